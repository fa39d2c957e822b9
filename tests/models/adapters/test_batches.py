"""Classes that advance many members in one call."""

import inspect
import json
import re
import signal
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace.schema.documents import read_file
from tailrace.simulation.checking.checks import check_model
from tailrace.simulation.controls import open_control
from tailrace.simulation.segments import checkpoints, runner
from tailrace.simulation.segments.computing import kind_of
from tailrace.simulation.segments.segment import Segment
from tests.support.jobs import check_of, digits, errors_from, undisturbed, vary
from tests.support.processes import TAILRACE, Background, command, wait_for
from tests.support.programs import EXAMPLES, as_checked, copy_example, write_model
from validation import exact

Air = namedtuple("Air", "x steps")
FINAL = {"kind": "final", "observable": "x", "above": 1, "horizon": 2}
JOB = {"seed": 1, "model": {"name": "ou"}, "event": FINAL, "method": {"name": "mc", "replicas": 20}}
METHODS = [
    {"name": "mc", "replicas": 20},
    {"name": "gktl", "replicas": 20, "tilt": 1, "interval": 0.5},
    {"name": "gpa", "replicas": 20, "tilt": 1, "interval": 0.5},
    {"name": "ams", "replicas": 20, "kill": 8},
    {"name": "cloning"},
    {"name": "auto"},
]


class Single:
    dt, segment_steps, observables, fields = 0.1, 5, ("x",), ("both",)
    stationary, spinup = True, 1

    def start(self, rng):
        return {"air": Air(rng.normal(size=2) * 0.72, np.int64(0)), "sea": None}

    def advance(self, state, rng, steps):
        x, rows = state["air"].x, []
        for noise in rng.normal(size=(steps, 2)):
            rows.append((x := 0.9 * x + 0.1**0.5 * noise)[0])
        return {"air": Air(x, state["air"].steps + steps), "sea": None}, {"x": rows}

    def observe(self, state):
        return {"x": state["air"].x[0]}

    def observe_fields(self, state):
        return {"both": state["air"].x}


class Batched(Single):
    batch = 8

    def advance(self, states, rngs, steps):
        x, rows = states["air"].x, np.empty((len(rngs), steps))
        noise = np.array([rng.normal(size=(steps, 2)) for rng in rngs])
        for step in range(steps):
            x *= 0.9  # in place, which must not reach the state that other copies share
            x += 0.1**0.5 * noise[:, step]
            rows[:, step] = x[:, 0]
        after = {"sea": None, "air": Air(x, states["air"].steps + steps)}
        return self.spoiled(after, {"x": rows})

    def spoiled(self, states, seen):
        return states, seen


class AllInBatches(Batched):
    padded = True

    def start(self, rngs):
        x = np.array([rng.normal(size=2) * 0.72 for rng in rngs])
        return {"air": Air(x, np.zeros(len(rngs), np.int64)), "sea": None}

    def observe(self, states):
        return {"x": states["air"].x[:, 0]}

    def observe_fields(self, states):
        return {"both": states["air"].x}


def install(models, kind=Batched, spoiling="pass"):
    source = "import os, time\nimport numpy as np\nfrom collections import namedtuple\n"
    source += 'Air = namedtuple("Air", "x steps")\n'
    source += "".join(map(inspect.getsource, (Single, Batched)))
    source += f"class Own({kind.__name__}):\n    def spoiled(self, states, seen):\n"
    source += f"        {spoiling}\n        return states, seen\n"
    declared = {"adapter": "python", "source": "sim.py:Own"}
    return write_model(models / "mine", declared, **{"sim.py": source})


def answer(result):
    found = digits(result)
    return [found[key] for key in ("probability", "curve", "paths", "repeats")]


def mine(job, **more):
    return vary(job, model={"name": "mine", **more})


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method["name"])
def test_every_sampler_gives_the_answer_and_the_map_of_one_member_at_a_time(method):
    job = vary(JOB, model=None, method=method, paths={"fields": ["both"]})
    job["event"]["kind"] = "average" if method["name"] == "gktl" else "final"
    if method["name"] in ("cloning", "auto"):
        job = vary(job, event__above=1.8, stop={"total_steps": 12_000})
    alone, *together = (tailrace.run(job, model=each) for each in (Single, Batched, AllInBatches))
    assert alone.probability.estimate > 0
    for each in together:
        assert answer(each) == answer(alone)
        assert each.to_xarray().both_event.equals(alone.to_xarray().both_event)
        assert check_of(each, "batch").outcome == "passed"


@pytest.mark.slow
def test_cloning_in_batches_gives_the_exact_probability():
    class FromZero(Batched):
        batch, stationary, spinup = 64, False, 0

        def start(self, rng):
            return {"air": Air(np.zeros(2), 0), "sea": None}

    method = {"name": "gpa", "replicas": 6000, "tilt": 2.5, "interval": 0.5}
    result = tailrace.run(vary(JOB, model=None, method=method, event__above=2), model=FromZero)
    assert errors_from(result, exact.ou_final(2, 20, 0.1)) < 3.5
    assert result.probability.std_error < 0.2 * result.probability.estimate


def test_batches_are_full_and_no_state_is_written(monkeypatch, no_first_check):
    sizes = []

    class Counted(Batched):
        def spoiled(self, states, seen):
            sizes.append(len(seen["x"]))
            return states, seen

    monkeypatch.setattr(np, "savez", None)
    tailrace.run(vary(JOB, model=None, paths={"ensemble": False}), model=Counted)
    # 20 starts of two segments each, and then 80 segments.
    assert sizes == [8, 8, 8, 8, 4, 4, *[8] * 10]


@given(st.lists(st.tuples(st.booleans(), st.integers(1, 2), st.integers(0, 9)), min_size=1))
def test_some_batch_is_always_due_and_its_segments_are_alike(described):
    wanted = [
        Segment(parent="p" if follows else None, key=key, steps=steps, age=age)
        for key, (follows, steps, age) in enumerate(described)
    ]
    due = runner.due_batches(wanted, 3)
    keys = [each.key for batch in due for each in batch]
    assert 0 < len(keys) == len({*keys})
    assert all(len(batch) <= 3 and len({*map(kind_of, batch)}) == 1 for batch in due)
    assert len(due) == 1 or all(len(batch) == 3 for batch in due if batch[0].parent)


@pytest.mark.slow
def test_a_control_run_and_its_branches_do_not_depend_on_the_batch_or_the_process(
    models, job_file, monkeypatch
):
    control = {"length": 300, "runs": 10, "keep_every": 5}
    job = vary(mine(JOB, control=control), method={"name": "cloning"}, event__above=2.2)
    job["stop"] = {"steps": 6000}
    job["paths"] = {"fields": ["both"]}
    install(models, Single)
    made = tailrace.run({"kind": "control", "seed": 1, "model": {"name": "mine"}, **control})
    expected = answer(result := tailrace.run(job))
    assert result.choice.method.statistics.branch_share
    install(models)
    again = tailrace.run({"kind": "control", "seed": 1, "model": {"name": "mine"}, **control})
    rows = [open_control(each.id, None).column("x") for each in (made, again)]
    assert np.array_equal(*rows)
    monkeypatch.setattr(runner, "_MOST_BYTES_IN_MEMORY", 0)  # so that states come back from files
    assert answer(tailrace.run(job)) == expected
    assert answer(json.loads(command("run", job_file(job), "--json").stdout)) == expected


def test_a_control_run_has_enough_runs_to_fill_a_batch(models):
    folder = install(models)
    write_model(folder, read_file(folder / "model.yaml") | {"batch": 24})
    made = {"kind": "control", "model": {"name": "mine"}, "fields": [], "keep_every": 50}
    assert [tailrace.run(made | {"length": each}).job.runs for each in (100, 480)] == [10, 24]


@pytest.mark.parametrize(
    ("spoiling", "message"),
    [
        (
            "seen['x'] = seen['x'].T",
            r"x as \[member, step\], of the shape \(8, 5\), and not \(5, 8",
        ),
        ("seen = {'y': seen['x']}", "a dict of observables that has x"),
        ("states = states['air'].x[:1]", "states of the shapes that it was given"),
        ("return seen", "must return two things"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_batch_of_the_wrong_shape_is_named_with_its_member_and_step(models, spoiling, message):
    as_checked(install(models, spoiling=f"if states['air'].steps[0] == 20: {spoiling}"))
    failure = undisturbed(mine(JOB))
    assert re.search(message, failure)
    assert re.search(r"batch of 8, whose member 0 had the seed \d+ and was at its step 15", failure)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoiling", "message"),
    [
        (
            "seen['x'][(states['air'].steps == 30) & (states['air'].x[:, 0] > 1), 2] = np.nan",
            r"x was nan in member \d of a batch of \d, which had the seed \d+, at its step 28",
        ),
        ("seen['x'] = seen['x'][: 1 if states['air'].steps.max() == 30 else 8]", "batch of 8"),
    ],
)
def test_a_failure_loses_no_finished_work(models, job_file, tmp_path, spoiling, message):
    install(models)
    expected, calls, go = answer(tailrace.run(mine(JOB))), tmp_path / "calls", tmp_path / "go"
    counting = f"open({str(calls)!r}, 'a').write('.' * len(seen['x']))\n        "
    as_checked(
        install(models, spoiling=f"{counting}if not os.path.exists({str(go)!r}): {spoiling}")
    )
    assert re.search(message, undisturbed(mine(JOB)))
    failed = command("run", job_file(mine(JOB)), "--workers=1")
    assert re.search(message, " ".join(failed.stderr.split()))
    go.touch()
    calls.write_text("")
    [job] = json.loads(command("list", "--json").stdout)
    assert answer(json.loads(command("resume", job["id"], "--json").stdout)) == expected
    assert len(calls.read_text()) <= 40  # of 120, with a second run of those that had failed


@pytest.mark.slow
def test_a_killed_job_goes_on_from_its_checkpoints(models, job_file, tmp_path):
    job = vary(mine(JOB), method=METHODS[2], event__horizon=20)
    install(models)
    expected, calls = answer(tailrace.run(job)), tmp_path / "calls"
    slow = f"time.sleep(0.04); open({str(calls)!r}, 'a').write('.' * len(seen['x']))"
    as_checked(install(models, spoiling=slow))
    with Background([TAILRACE, "run", job_file(job), "--workers=1"]) as run:
        wait_for(lambda: calls.exists() and len(calls.read_text()) > 650)
        run.popen.send_signal(signal.SIGKILL)
    calls.write_text("")
    [stored] = json.loads(command("list", "--json").stdout)
    resumed = command("resume", stored["id"], "--json")
    assert answer(json.loads(resumed.stdout)) == expected
    assert len(calls.read_text()) < 700  # of 840


@pytest.mark.parametrize(
    ("spoiling", "is_fatal"),
    [
        ("seen['x'] -= seen['x'].mean(axis=0) / 2", True),
        ("seen['x'] += 1e-7 * len(seen['x'])", False),
    ],
)
def test_a_class_whose_members_feel_their_batch_is_found_out(models, spoiling, is_fatal):
    install(models, spoiling=spoiling)
    [found] = (each for each in check_model("mine") if each.check == "batch")
    assert (found.verdict, found.is_fatal) == ("failed", is_fatal)
    assert ("would give a wrong answer" in str(undisturbed(mine(JOB)))) == is_fatal


@pytest.mark.slow
def test_the_example_in_jax_keeps_its_own_arrays_and_agrees_with_the_equations(models, monkeypatch):
    jax = pytest.importorskip("jax", reason="needs JAX: pip install '.[jax]'")
    copy_example(models, "jax_ring")
    assert {each.verdict for each in check_model("jax_ring", 30)} == {"ok"}
    written, save = [], checkpoints.save_arrays
    monkeypatch.setattr(checkpoints, "save_arrays", lambda *a: (written.append(a[0]), save(*a)))
    control = {"length": 1600, "runs": 64, "keep_every": 12.6, "fields": []}
    job = vary(read_file(EXAMPLES / "jax_ring" / "job.yaml"), model__control=control)
    result = tailrace.run(vary(job, event__above=11.7, stop={"steps": 32_000}))
    assert len(written) == 128
    assert all(isinstance(each, jax.Array) for arrays in written for each in arrays.values())
    assert result.choice.method.statistics.branch_share
    model = {"name": "lorenz96", "params": {"sites": 40}, "dt": 0.05}
    direct = vary(job, model=model, event__above=11.7, method={"name": "ergodic"})
    truth = tailrace.run(direct | {"stop": {"relative_error": 0.1}}).probability
    assert 1 / 3 < result.probability.estimate / truth.estimate < 3
