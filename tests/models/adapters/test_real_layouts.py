"""Files named and laid out as real codes have them, run with no wrapper."""

import datetime
import struct
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace.simulation.dates import Clock
from tailrace_models.adapters.perturbations import FilePerturbation
from tailrace_models.adapters.placeholders import Placeholders, fill
from tests.support.jobs import codes, vary
from tests.support.programs import write_model

# Each layout defines `load`, `save` and `report`. x gains 1 a step, and a little noise.
PROGRAM = """
import glob, os, random, sys
steps, rng, words = int(sys.argv[1]), random.Random(sys.argv[2]), sys.argv[3:]
def read(name):
    return [float(each) for each in open(name).read().split()]
def write(name, text, mode="w"):
    os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
    with open(name, mode) as file:
        file.write(text)
def table(rows):
    return "time,x\\n" + "".join(f"{n:g},{x!r}\\n" for n, x in rows)
def load():
    return read("state")
def save(n, x):
    write("state", f"{n} {x!r}")
def report(rows):
    write("out", table(rows))
%s
n, x = load() if steps else (0, 0.0)
rows = []
for _ in range(steps):
    n, x = n + 1, x + 1 + rng.uniform(-1e-3, 1e-3)
    rows.append((n, x))
save(n, x)
if steps:
    report(rows)
"""
DAILY = {"units": {"time": "day"}, "calendar": "360_day", "start_date": "0001-02-20"}
BY_DATE = """
def load():
    return read("r." + words[0])
def save(n, x):
    write("r." + words[1], f"{n} {x!r}")
"""
DATED = DAILY | {"words": ["{date}", "{end_date:%Y-%m-%d}"], "state": ["r.*"]}
LAYOUTS = {
    "restarts named by date": (BY_DATE, DATED | {"discard_old": ["r.*"]}),
    "a file for each day": (
        "def report(rows):\n    for row in rows: write(f'h.{row[0]:.0f}', table([row]))",
        {"output": "h.*"},
    ),
    "output named by its step": (
        "def report(rows): write(f'h.{rows[-1][0]:06.0f}', table(rows))",
        {"output": "h.{end_step:06d}"},
    ),
    "appended output": (
        "def report(rows): write('out', table(rows)[7:], 'a')\n"
        "if not steps: write('out', table([(0, 0.0)]))",
        {"state": ["state", "out"]},
    ),
    "inner iterations": (
        "def report(rows): write('out', table((n, x + k) for n, x in rows for k in (9, 5, 0)))",
        {},
    ),
    "a folder that joins another": (
        "def load(): return read('IN/grid') and read('IN/sea')\n"
        "def save(n, x): write('OUT/sea', f'{n} {x!r}')\n"
        "if not steps: write('IN/grid', '1')",
        {"state": ["IN"], "rename": {"OUT": "IN"}},
    ),
    "a file for each rank": (
        "def load(): return read('in_0') + read('in_1')\n"
        "def save(*parts):\n"
        "    for rank in (0, 1): write(f'run_{parts[0]:.0f}_{rank}', repr(parts[rank]))",
        {"state": ["in_*"], "rename": {"run_*_*": "in_*"}},
    ),
    "told its step": ("assert not steps or load()[0] == int(words[0])", {"words": ["{step}"]}),
}
JOB = {
    "seed": 1,
    "model": {"name": "own"},
    "event": {"kind": "final", "observable": "x", "above": 0, "horizon": 25},
    "method": {"name": "mc", "replicas": 1},
}


def run(models, code, keys, job=JOB):
    keys = dict(keys)
    program, words = [sys.executable, "-SI", "{model_dir}/sim"], keys.pop("words", [])
    declared = {"adapter": "command", "dt": 1, "segment_steps": 10, "observables": ["x"]}
    declared |= {"state": ["state"], "output": "out", "start": [*program, 0, "{seed}", *words]}
    declared |= {"advance": [*program, "{steps}", "{seed}", *words]}
    write_model(models / "own", declared | keys, sim=PROGRAM % code)
    return tailrace.run(job)


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_step_has_its_own_row(models, name):
    result = run(models, *LAYOUTS[name])
    assert result.paths.sample[0].values["x"][1:] == pytest.approx(range(1, 26), abs=0.03)
    assert "failed" not in {each.outcome for each in result.checks}
    assert "state_grows" not in codes(result)


def test_a_glob_leaves_linked_inputs_alone(models):
    (inputs := models / "own/inputs").mkdir(parents=True)
    (inputs / "grid.csv").write_text("time,x\n1,7\n")
    keys = {"links": ["inputs"], "output": "*/*.csv", "spinup": 20}
    result = run(models, "def report(rows): write('history/a.csv', table(rows))", keys)
    assert result.paths.sample[0].level == pytest.approx(45, abs=0.05)
    assert (inputs / "grid.csv").exists()


def test_restarts_that_pile_up_are_named_with_the_cure(models):
    [warning] = [w for w in run(models, BY_DATE, DATED).warnings if w.code == "state_grows"]
    assert "r.0001-02-30" in warning.message
    assert "discard_old" in warning.message


@pytest.mark.slow
def test_a_state_keeps_its_date_through_a_spin_up_and_a_perturbation(models):
    """The program and its perturbation both fail unless they are told their restart's date."""
    kick = ["sh", "-c", "test -f r.{date}"]
    keys = DATED | {"discard_old": ["r.*"], "perturb": kick, "perturbation": 0.1, "spinup": 10}
    method = {"name": "gpa", "tilt": 300, "replicas": 4, "interval": 10}
    result = run(models, BY_DATE, keys, vary(JOB, method=method))
    assert result.paths.sample[0].values["x"][-1] == pytest.approx(35, abs=0.04)


@pytest.mark.parametrize(
    ("code", "keys", "words"),
    [
        ("", {"output": "history.*"}, r"wrote no history\.\*"),
        (
            "def report(rows):\n    for name in 'ab': write('out.' + name, table(rows))",
            {"output": "out.*"},
            "same times",
        ),
        (
            "def save(n, x):\n    for name in 'ab': write('new.' + name, f'{n} {x}')",
            {"rename": {"new.*": "state"}},
            "2 files that match",
        ),
    ],
)
def test_a_glob_that_matches_nothing_or_too_much_is_named(models, code, keys, words):
    with pytest.raises(tailrace.JobFailed, match=words):
        run(models, code, keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (DAILY | {"start_date": "0001-01-31"}, "360_day has no 0001-01-31"),
        (DAILY | {"start_date": "June"}, "written as 2000-01-31"),
        (DAILY | {"calendar": "mayan"}, "not a CF one"),
        (DAILY | {"units": {"time": "month"}}, "unit of its time"),
        ({"calendar": "noleap"}, "start_date: is missing"),
        ({"words": ["{date:%Y}"]}, "needs the model's start_date"),
        (DAILY | {"output": "{date:04d}"}, "format such as %Y"),
        ({"rename": {"a": "b*"}}, "more stars"),
    ],
)
def test_a_date_or_a_format_that_makes_no_sense_is_refused(models, keys, words):
    with pytest.raises(tailrace.JobRefused, match=words):
        run(models, "", keys)


def test_only_a_format_makes_a_colon_part_of_a_placeholder(tmp_path):
    values = Placeholders(tmp_path, 0.5, {}, {}).values(steps=4, age=6)
    text = "{time:d} {dt:.3e} {step:05d} {dt: 0.5} {steps: {steps}} {seed:7} {date}"
    assert fill(text, values) == "3 5.000e-01 00006 {dt: 0.5} {steps: 4} {seed:7} {date}"


@given(st.integers(0, 10**7), st.sampled_from([1, 24, 32, 72, 96, 1440]))
def test_a_date_is_never_a_second_short(age, steps_a_day):
    date = Clock.of("1990-03-01", "standard", 1 / steps_a_day, "days").date_at(age % (10**5))
    exact = datetime.datetime(1990, 3, 1) + datetime.timedelta(
        seconds=age % (10**5) * 86_400 // steps_a_day
    )
    assert date.isoformat() == exact.isoformat()


def test_a_perturbation_moves_each_ranks_file_in_its_own_way(tmp_path):
    for rank in range(2):
        (tmp_path / f"in_{rank}").write_bytes(struct.pack("d", 1))
    FilePerturbation(format="binary", file="in_*").apply(tmp_path, 1, 0.1)
    moved = [np.fromfile(tmp_path / f"in_{rank}")[0] for rank in range(2)]
    assert moved == pytest.approx(1 + 0.1 * np.random.RandomState(1).standard_normal(2))
