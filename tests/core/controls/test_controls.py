"""Control runs, and what they give to later jobs."""

from itertools import accumulate

import numpy as np
import pytest
import xarray as xr

import tailrace
from tailrace.controls import statistics
from tailrace.output.renderers import charts_of
from tailrace.simulation.controls import open_control
from tests.support.gridded import HEAT_WAVE, WEATHER
from tests.support.jobs import codes, errors_from, vary
from tests.support.programs import write_map, write_model
from validation import exact

OU = {"name": "ou", "dt": 0.1, "start": "stationary", "units": {"time": "hour", "x": "m"}}
CHAOS = {"name": "lorenz96", "params": {"sites": 12}, "dt": 0.05}
ENERGY = {
    "seed": 1,
    "event": {"kind": "average", "observable": "energy", "above": 11, "horizon": 5},
    "stop": {"total_steps": 400_000},
    "paths": {"keep": 0},
}


def control(model, length, **more):
    return tailrace.run({"kind": "control", "seed": 1, "model": model, "length": length} | more)


@pytest.fixture(scope="module")
def of_ou():
    return control(OU, 100_000, keep_every=100)


@pytest.fixture(scope="module")
def of_chaos():
    return control(CHAOS, 40_000, runs=32, keep_every=10, observables=["energy"])


def on(made, job, **changes):
    model = made.job.model.model_dump(exclude={"spinup"}) | {"control": made.id}
    return vary(job | {"model": model}, **changes)


def refusal_of(job):
    with pytest.raises(tailrace.JobRefused) as refused:
        tailrace.run(job)
    return refused.value.problems[0]


def test_a_control_has_the_models_climate(of_ou):
    climate = of_ou.observables["x"]
    assert climate.mean.std_error == pytest.approx((1 / 100_000) ** 0.5, rel=0.4)
    assert abs(climate.mean.estimate) < 3 * climate.mean.std_error
    assert climate.spread == pytest.approx((1 / 1.9) ** 0.5, rel=0.01)
    assert (of_ou.length, of_ou.starts, of_ou.cost.steps) == (100_000, 1000, 10**6)
    assert of_ou.warnings == []
    assert "100,000 hours, in 8 runs" in str(of_ou)


def test_its_curve_is_exact_and_is_drawn_with_the_jobs(of_ou):
    event = {"kind": "maximum", "observable": "x", "above": 2.3, "horizon": 10}
    job = {"seed": 1, "event": event, "method": {"name": "ams"}, "stop": {"repeats": 2}}
    result = tailrace.run(on(of_ou, job))
    truth = exact.ou_maximum(2.3, 100, 0.1, stationary=True)
    assert errors_from(result.control, truth) < 3
    assert result.control.probability.std_error < 0.1 * truth
    assert (result.cost.control_steps, result.job.model.control_length) == (10**6, 100_000)
    assert "control run" in [each.name for each in charts_of(result)["curve"].series]
    assert result.to_xarray().control_curve_return_time.units == "hour"


def test_a_job_counts_its_control_whole_as_a_question_to_it_does():
    made = control(OU, 2000, runs=1, keep_every=100)
    rows = open_control(made.id, None).column("x")[0]
    event = {"kind": "maximum", "observable": "x", "above": 2.2, "horizon": 10}
    job = {"seed": 1, "event": event, "method": {"name": "mc"}, "stop": {"repeats": 1}}
    counted = tailrace.run(on(made, job)).control
    asked = tailrace.run({"ensemble": made.id, "event": event})
    spans = np.lib.stride_tricks.sliding_window_view(rows, 101).max(axis=1)
    assert counted.probability.estimate == pytest.approx((spans > 2.2).mean(), rel=1e-9)
    assert (counted.probability, counted.curve) == (asked.probability, asked.curve)


def test_a_series_job_reads_it_in_the_models_units(of_ou):
    job = {"data": {"control": of_ou.id}, "fit": {"block": 500}, "return_periods": [5000]}
    result = tailrace.run(job)
    assert (result.data.count, result.data.unit, result.period_unit) == (10**6, "m", "hours")
    [at] = result.return_levels
    waits = [10 / exact.ou_maximum(each, 100, 0.1, stationary=True) for each in (at.low, at.high)]
    assert waits[0] < 5000 < waits[1]
    assert " m (95%: " in str(result)
    assert refusal_of(vary(job, data__column="y")).field == "data.column"
    assert refusal_of(vary(job, data__separator=";")).field == "data.separator"


@pytest.mark.slow
def test_it_spares_the_pilot_its_ordinary_runs(of_chaos):
    job = ENERGY | {"method": {"name": "cloning"}}
    alone, served = tailrace.run(job | {"model": CHAOS}), tailrace.run(on(of_chaos, job))
    assert served.choice.steps < alone.choice.steps - 10_000
    direct = served.control.probability
    assert served.choice.method.statistics.depth == pytest.approx(-np.log(direct.estimate), abs=0.1)
    assert (served.perturbation, served.warnings) == (
        None,
        [],
    )  # so common an event is only counted
    assert errors_from(served, direct.estimate, direct.std_error) < 3
    assert served.probability.std_error < 0.3 * served.probability.estimate


@pytest.mark.slow
def test_few_paths_start_from_its_states_and_many_are_spun_up(of_chaos):
    job = on(of_chaos, ENERGY, event__above=10, method={"name": "mc", "replicas": 1000})
    few, many = (tailrace.run(vary(job, stop={"repeats": count})) for count in (1, 5))
    assert (few.cost.spinup_steps, few.job.model.spinup) == (0, 0)
    assert many.cost.spinup_steps > 0
    assert errors_from(few, many.probability.estimate, many.probability.std_error) < 3
    assert codes(few) == codes(many) == set()
    forced = tailrace.run(vary(job, model__spinup=0, stop={"repeats": 5}))
    assert codes(forced) == {"few_starts"}
    assert refusal_of(on(of_chaos, ENERGY, model__spinup=0)).field == "model.spinup"


def test_a_control_of_another_world_is_refused(of_ou):
    job = on(of_ou, {"event": {"kind": "final", "observable": "x", "above": 2, "horizon": 1}})
    for change, field, words in [
        ({"model__params": {"alpha": 2}}, "model.control", "has alpha 1.0, and this job 2.0"),
        ({"model__dt": 0.01}, "model.control", "has dt 0.1"),
        ({"model__start": {"x": 0}}, "model.control", "stationary"),
        ({"model__control": "abc"}, "model.control", "no control run"),
        ({"model__control": "../x"}, "model.control", ""),
        ({"model__control_length": 2e5}, "model.control_length", "at most 100000"),
    ]:
        problem = refusal_of(vary(job, **change))
        assert (problem.field, words in problem.message) == (field, True)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"model__start": {"x": 0}}, "model.start"),
        ({"length": None}, "length"),
        ({"length": 1e12}, "length"),
        ({"observables": ["y"]}, "observables"),
        ({"fields": ["y"]}, "fields"),
        ({"existing": {"restarts": "a", "table": "b"}}, "existing"),
    ],
)
def test_a_bad_control_is_refused(change, field):
    job = vary({"kind": "control", "model": OU, "length": 10}, **change)
    assert refusal_of(job).field == field


def test_runs_that_have_not_settled_are_noticed():
    values = np.random.default_rng(1).normal(size=(4, 1000))
    assert statistics._drift("x", values, 1) == []
    [warning] = statistics._drift("x", values + 0.6 * np.exp(-np.arange(1000) / 60), 1)
    assert warning.code == "control_drifts"


def test_a_program_gets_its_starts_and_its_climatology(models):
    write_model(models / "weather", WEATHER)
    made = control({"name": "weather"}, 640, runs=2)
    assert made.starts == 160
    result = tailrace.run(on(made, HEAT_WAVE, stop__repeats=1))
    assert result.cost.spinup_steps == 0
    ours, theirs = result.to_xarray(), made.to_xarray()
    assert (ours.heat_climatology == theirs.heat_climatology).all()
    apart = (theirs.heat_climatology - 280) / theirs.heat_climatology_error
    assert 0.75 < (apart**2).mean() ** 0.5 < 1.3


@pytest.fixture
def own(models, tmp_path):
    """A user's control run of the logistic map, all of whose states are alike."""
    write_map(models, stationary=True, spinup=10)
    (tmp_path / "restarts").mkdir()
    for place in range(12):
        np.array([0.3]).tofile(tmp_path / "restarts" / f"year{place}.bin")
    values = [*accumulate(range(999), lambda x, _: 3.9 * x * (1 - x), initial=0.3)]
    rows = "".join(f"{step},{value!r}\n" for step, value in enumerate(values))
    (tmp_path / "series.csv").write_text(f"time,x\n{rows}")
    (tmp_path / "job.yaml").write_text(
        "{kind: control, model: {name: map}, existing: {restarts: restarts, table: series.csv}}"
    )
    return tmp_path, values


def test_a_users_own_run_can_be_registered(own):
    folder, values = own
    made = tailrace.run(folder / "job.yaml")
    assert (made.length, made.starts) == (1000, 12)
    assert open_control(made.id, None).column("x").tolist() == [values]
    event = {"kind": "final", "observable": "x", "above": 0, "horizon": 10}
    job = on(made, {"event": event, "method": {"name": "mc", "replicas": 2}})
    assert [path.level for path in tailrace.run(job).paths.sample] == [values[10]] * 2


def test_a_table_can_be_netcdf_or_hold_a_stretch_that_was_run_again(own, models):
    folder, values = own
    rows = [*enumerate([0.0] * 700), *enumerate(values)]
    rows = rows[700:800] + rows[100:700] + rows[800:]
    lines = "".join(f"{step},{step}.0,{value!r}\n" for step, value in rows)
    (folder / "series.csv").write_text(f'"Time_Iter", "Cur_Time", "x"\n{lines}')
    assert open_control(tailrace.run(folder / "job.yaml").id, None).column("x").tolist() == [values]
    time = "time", 24.0 * np.arange(1000), {"units": "hours since 2000-01-01"}
    xr.Dataset({"x": ("time", values)}, {"time": time}).to_netcdf(folder / "series.csv")
    assert "declare the model's units.time" in refusal_of(folder / "job.yaml").message
    write_map(models, stationary=True, spinup=10, units={"time": "days"})
    assert open_control(tailrace.run(folder / "job.yaml").id, None).column("x").tolist() == [values]


@pytest.mark.parametrize(
    ("file", "content", "field", "words"),
    [
        ("series.csv", "time,x\n0,1\n5,2\n10,3\n", "existing.table", "a row every 1"),
        ("series.csv", "Step,x\n1,1\n2,2\n3,3\n7,4\n", "existing.table", "goes from 3 to 7"),
        ("series.csv", "t,x\n1,1\n2,2\n1,3\n2,4\n", "existing.table", "goes from 2 to 1"),
        ("series.csv", "time,y\n0,1\n1,2\n", "existing.table", "x"),
        ("restarts/year3.bin", "", "existing.restarts", "year3.bin is empty"),
    ],
)
def test_a_run_that_does_not_fit_the_model_is_refused(own, file, content, field, words):
    (own[0] / file).write_text(content)
    problem = refusal_of(own[0] / "job.yaml")
    assert (problem.field, words in problem.message) == (field, True)


def test_nothing_is_printed_that_the_control_contradicts(of_chaos):
    def run(perturbation):
        method = {"name": "gktl", "tilt": 0.3, "perturbation": perturbation}
        job = on(of_chaos, ENERGY, method=method, event__curve_from=10)
        return tailrace.run(vary(job, stop__total_steps=600_000))

    sound, biased = run(0.05), run(2.5)
    assert "disagrees_with_control" in codes(biased) - codes(sound)
    assert len(sound.curve) > 10
    counted = np.array([(at.level, at.probability) for at in biased.control.curve])
    assert biased.probability.estimate < 3 * biased.control.probability.estimate
    for point in biased.curve:
        if point.level <= counted[-1, 0]:
            assert 1 / 3 < point.probability / np.interp(point.level, *counted.T) < 3
