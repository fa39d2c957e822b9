"""An archive of many files, with restarts that are named by date, as the control run."""

import runpy
import sys

import cftime
import netCDF4
import numpy as np
import pytest

import tailrace
from tailrace.simulation.controls import open_control
from tailrace.util.errors import JobRefused
from tests.support.jobs import codes, vary
from tests.support.programs import EXAMPLES, as_checked, write_model
from tests.support.seasons import write_toy

YEARS, FIRST = 24, 1981
DATES = [
    cftime.num2date(day, "days since 2001-01-01", "noleap").strftime("%m-%d") for day in range(365)
]
SUMMER = {"kind": "average", "observable": "tas", "above": 21.5, "during": "JJA"}


@pytest.fixture(scope="module")
def history():
    """The state on each 1 January, and the rows as [year, day, observable]."""
    toy = runpy.run_path(str(EXAMPLES / "toy_climate" / "climate.py"))["Climate"](0.0)
    states, rows = [toy.start(np.random.default_rng(1))], []
    for _ in range(YEARS):
        state, own = toy.advance(states[-1], None, 365)
        states.append(state)
        rows.append(own)
    return states[:-1], np.array(rows)


@pytest.fixture
def job(models, tmp_path, history):
    write_toy(models)
    for year, state in enumerate(history[0], FIRST):
        np.save(tmp_path / f"b.e21.r.{year}-01-01-00000.npy", state)
    existing = {
        "restarts": f"{tmp_path}/*.r.*",
        "table": f"{tmp_path}/*.h1.*",
        "dates": "r.%Y-%m-%d",
    }
    return {"kind": "control", "model": {"name": "toy_climate"}, "existing": existing}


def write_tables(folder, rows, days=range(365), late=0):
    for year, own in enumerate(rows, FIRST):
        lines = (f"{year}-{DATES[day + late]},{own[day, 0]:.6f},{own[day, 1]:.6f}" for day in days)
        (folder / f"b.h1.{year}.csv").write_text("\n".join(["date,tas,soil", *lines]))


def write_netcdf(folder, rows, offset, bounds=False, calendar="noleap"):
    for year, own in enumerate(rows, FIRST):
        with netCDF4.Dataset(folder / f"b.h1.{year}.nc", "w") as file:
            file.createDimension("time", None)
            time = file.createVariable("time", "f8", "time")
            time.units, time.calendar = "days since 1850-01-01", calendar
            days = 365 * (year - 1850) + np.arange(365)
            time[:] = days + offset
            if bounds:
                file.createDimension("two", 2)
                time.bounds = "time_bnds"
                file.createVariable("time_bnds", "f8", ("time", "two"))[:] = days[:, None] + [0, 1]
            for place, name in enumerate(("tas", "soil")):
                file.createVariable(name, "f4", "time")[:] = own[:, place]


@pytest.mark.parametrize(
    "write",
    [
        write_tables,
        lambda *given: write_tables(*given, range(151, 243)),
        lambda *given: write_tables(*given, range(151, 243), late=1),
        lambda *given: write_netcdf(*given, 0),
        lambda *given: write_netcdf(*given, 0.5),
        lambda *given: write_netcdf(*given, 1, bounds=True),
    ],
    ids=["dates", "summers", "summers-by-their-ends", "starts", "middles", "bounds"],
)
def test_each_row_is_put_on_its_day_however_the_files_name_it(job, tmp_path, history, write):
    write(tmp_path, history[1])
    result = tailrace.run(job)
    assert (result.starts, result.warnings) == (YEARS, [])
    control = open_control(result.id, None)
    assert control.clock.date_at(int(control.ages[0])).isoformat() == f"{FIRST}-01-01T00:00:00"
    stored = control.column("tas")[0, control.header.kept[0] :]
    assert control.header.kept[0] % 5 == 0
    summers = [stored[365 * year :][151:243] for year in range(YEARS)]
    assert summers == pytest.approx(history[1][:, 151:243, 0], abs=1e-4)


@pytest.mark.slow
def test_branches_grow_off_an_archive_of_summers_whose_states_are_made_again(
    job, tmp_path, history
):
    write_tables(tmp_path, history[1], range(151, 243))
    model = job["model"] | {"control": tailrace.run(job).id}
    asked = {"seed": 1, "model": model, "event": SUMMER, "stop": {"total_steps": 9000}}
    result = tailrace.run(asked | {"paths": {"keep": 3}})
    assert result.choice.method.statistics.control_repeats
    assert result.choice.method.statistics.branch_share
    summers = history[1][:, 151:243, 0].mean(axis=1)
    for at in result.control.curve:
        assert at.probability == pytest.approx((summers > at.level + 1e-5).mean())
        assert at.return_time == pytest.approx(365 / at.probability)
    assert result.curve[-1].level > summers.max()
    assert result.ordinary.length >= 365 * (YEARS - 1)
    with pytest.raises(JobRefused, match="no rows for some of the event's days"):
        tailrace.run(vary(asked, event__anomaly=True, event__during="MAM"))


def test_an_archive_that_does_not_repeat_says_so_and_gives_no_trunk(job, tmp_path, history):
    write_tables(tmp_path, history[1][::-1])
    control = tailrace.run(job)
    assert "control_not_repeated" in codes(control)
    model = job["model"] | {"control": control.id}
    result = tailrace.run(
        {"seed": 1, "model": model, "event": SUMMER, "stop": {"total_steps": 15_000}}
    )
    assert result.choice.method.statistics.control_repeats == 0
    assert "did not repeat its rows" in result.choice.sentence


@pytest.mark.parametrize(
    ("changes", "extra", "words"),
    [
        ({"restarts": "*.rest"}, None, r"\*.rest matches nothing"),
        ({"table": "*.h2.*"}, None, r"\*.h2.\* matches nothing"),
        ({"dates": None}, None, "dates: is missing, and the model has seasons"),
        ({"dates": "%Y%m%d"}, None, "finds no date in b.e21"),
        ({"dates": "%j"}, None, "give %Y"),
        ({}, "c.e21.r.1985-01-01-00000.npy", "matches too much.*have the same date"),
        ({}, "b.e21.r.1984-02-29-00000.npy", "noleap has no 1984-02-29"),
        ({}, "c.h1.1985.csv", "matches too much.*differ at 1985-01-03"),
    ],
)
def test_an_archive_that_is_not_one_run_is_refused_with_the_cause(
    job, tmp_path, history, changes, extra, words
):
    write_tables(tmp_path, history[1][:6])
    if extra:
        (tmp_path / extra).write_text(
            "date,tas,soil\n" + "".join(f"1985-01-0{n},{n},2\n" for n in range(1, 9))
        )
    whole = {key: f"{tmp_path}/{each}" if key != "dates" else each for key, each in changes.items()}
    with pytest.raises(JobRefused, match=words):
        tailrace.run(vary(job, existing=job["existing"] | whole))


def test_files_in_another_calendar_are_refused(job, tmp_path, history):
    write_netcdf(tmp_path, history[1][:2], 0.5, calendar="360_day")
    with pytest.raises(JobRefused, match="its calendar is 360_day, and the model's noleap"):
        tailrace.run(job)


# A step is a month. Its restart is named by its date, so a wrong date finds no file.
_MONTHLY = """
import sys
verb, seed, steps, now, later = sys.argv[1:]
x = 0.1 + int(seed) % 1000 / 1250 if verb == "init" else float(open(f"r.{now}").read())
x, rows = x + 1e-3 * (int(seed) % 100 - 50) / 50 * x * (1 - x) * (verb == "kick"), []
for _ in range(int(steps)):
    rows.append(repr(x := 3.9 * x * (1 - x)))
open(f"r.{later}", "w").write(repr(x))
open("out", "w").write("\\n".join(["x", *rows]))
"""


@pytest.mark.slow
def test_a_program_is_told_the_right_date_on_every_branch_off_a_control_run(models):
    def words(verb, steps=0):
        dates = "{date:%Y%m}", "{end_date:%Y%m}"
        return [sys.executable, "-SI", "{model_dir}/sim", verb, "{seed}", steps, *dates]

    declared = {"adapter": "command", "dt": 30, "segment_steps": 2, "observables": ["x"]}
    declared |= {
        "start": words("init"),
        "advance": words("run", "{steps}"),
        "perturb": words("kick"),
    }
    declared |= {
        "state": ["r.*"],
        "discard_old": ["r.*"],
        "output": "out",
        "units": {"time": "day"},
    }
    declared |= {"calendar": "360_day", "start_date": "0001-01-01", "stationary": "yearly"}
    as_checked(write_model(models / "monthly", declared | {"spinup": 360}, sim=_MONTHLY))
    made = {"kind": "control", "seed": 1, "model": {"name": "monthly"}, "runs": 1}
    model = {
        "name": "monthly",
        "control": tailrace.run(made | {"length": 360 * 14, "keep_every": 360}).id,
    }
    event = {"kind": "average", "observable": "x", "above": 0.7, "during": "Mar-Oct"}
    statistics = {"memory": 2, "divergence": 4, "agreement": 2, "depth": 5, "branch_share": 0.8}
    method = {"name": "cloning", "replicas": 40, "perturbation": 0.001}
    method["statistics"] = statistics | {"control_repeats": 1}
    result = tailrace.run({"seed": 1, "model": model, "event": event, "method": method})
    assert result.ordinary.length == 360 * 14
    assert result.cost.steps > 50  # which are all branches, and the states that they needed
    direct = tailrace.run(
        {"seed": 1, "model": model, "event": event, "method": {"name": "mc", "replicas": 3}}
    )
    assert direct.cost.spinup_steps == 0
