"""A second question to the runs of a first."""

import gc
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tailrace
from tailrace.ensembles import recounting
from tailrace.ensembles.files import files_of
from tailrace.events import keeping
from tailrace.util.errors import JobRefused
from tests.support import gridded
from tests.support.jobs import codes, errors_from, vary
from tests.support.programs import as_checked, write_model
from tests.support.seasons import red_mean, write_red
from validation import ensembles, exact
from validation.runner import run_here


def event(kind, horizon=3, **keys):
    return {"kind": kind, "observable": "x", "horizon": horizon, **keys}


STEADY = {"name": "ou", "dt": 0.1, "start": "stationary"}
HIGH_MEAN = event("average", above=1.2)
FIRST = {
    "seed": 1,
    "model": STEADY,
    "event": HIGH_MEAN,
    "method": {"name": "mc", "replicas": 200},
    "stop": {"repeats": 2},
    "paths": {"ensemble": True, "keep": 0},
}
METHODS = {
    "mc": {"replicas": 10_000},
    "ams": {"replicas": 1500},
    "gktl": {"replicas": 3000, "tilt": 0.8},
    "auto": {},
    "ergodic": {},
    "cloning": {"replicas": 1000},
}


def ask(source, asked, **more):
    return tailrace.run({"ensemble": source.id, "event": asked, **more})


@pytest.fixture(scope="module", params=METHODS)
def first(request):
    job = vary(FIRST, method={"name": request.param, **METHODS[request.param]})
    return tailrace.run(vary(job, stop__repeats=8) if request.param == "auto" else job)


def test_the_first_event_gets_the_first_answer_with_no_steps(first):
    again = ask(first, HIGH_MEAN)
    # Long runs lose other rows at their starts.
    close = 0.05 if again.source.method in ("ergodic", "cloning") else 1e-9
    assert again.probability.estimate == pytest.approx(first.probability.estimate, rel=close)
    assert again.cost.steps == again.cost.spinup_steps == again.cost.replayed_steps == 0
    assert "no steps" in str(again)
    assert again.job.model.name == "ou"
    assert tailrace.run(again.job).probability == again.probability


@pytest.mark.parametrize(
    ("asked", "truth"),
    [
        (event("maximum", above=2.2), exact.ou_maximum(2.2, 30, 0.1, stationary=True)),
        (event("final", 2, above=1.6), exact.ou_stationary(1.6, 0.1)),
        (event("average", 1.5, above=1.4), exact.ou_stationary_average(1.4, 15, 0.1)),
    ],
)
def test_another_event_holds_its_exact_value(first, asked, truth):
    found = ask(first, asked)
    assert abs(errors_from(found, truth)) < 3
    assert found.probability.std_error < 0.2 * truth
    assert len(found.curve) > 10


def test_the_dataset_gives_the_same_answer_by_its_weights_alone(first):
    runs, asked = first.ensemble(), event("final", above=1.6)
    hits = runs.weight * (runs.x > 1.6)
    is_long = ask(first, asked).source.method in ("ergodic", "cloning")
    own = float(hits.sum() if is_long else hits.sel(time=3).sum())
    assert own == pytest.approx(
        ask(first, asked).probability.estimate, rel=0.02 if is_long else 1e-9
    )

    # A member is its parent until it leaves it, and has its own weight only from then on.
    x, parent = runs.x.values, runs.parent.values
    children = np.flatnonzero(parent >= 0)
    assert bool(children.size) == (first.job.method.name not in ("mc", "ergodic"))
    shared = runs.time.values <= runs.branch_time.values[children, None] + 1e-9
    np.testing.assert_array_equal(x[children][shared], x[parent[children]][shared])
    assert (runs.tree.values[children] == runs.tree.values[parent[children]]).all()


def test_an_event_that_a_tilt_led_away_from_gets_only_a_bound():
    tilted = tailrace.run(vary(FIRST, method={"name": "gktl", "replicas": 300, "tilt": 2}))
    found, truth = ask(tilted, event("final", below=0)), 0.5
    assert found.probability.estimate is None
    assert found.probability.low < truth < found.probability.high
    assert "says_little" in codes(found)
    assert "Only a bound" in str(found)
    # The weights alone would have been far too low.
    runs = tilted.ensemble().sel(time=3)
    assert float((runs.weight * (runs.x < 0)).sum()) < truth / 3


def test_a_bound_from_a_few_hits_is_no_higher_than_a_count_in_the_ordinary_runs_allows():
    first = tailrace.run(vary(FIRST, method={"name": "ams", "replicas": 200}, stop={"repeats": 1}))
    runs = first.ensemble()
    lowest = np.sort(runs.x.sel(time=3).values[runs.parent.values < 0])[:2]
    found = ask(first, event("final", below=float(lowest.mean())))
    assert "says_little" in codes(found)
    assert found.probability.high == pytest.approx(stats.beta.ppf(0.975, 2, 199), rel=0.01)


@pytest.mark.slow
def test_intervals_hold_for_related_and_unrelated_events():
    found = [*ensembles.outcomes("`gktl`", run_here, range(501, 541))]
    assert min(held.mean() for _, held, _ in found) >= 0.85
    assert np.mean([held for _, held, _ in found]) >= 0.93
    estimated = {label: (ratios > 0).mean() for label, _, ratios in found}
    assert estimated["a shorter mean of x"] > 0.5
    assert estimated["the final y, unrelated"] < 0.1


def test_a_control_run_is_an_ensemble_with_return_times_and_levels():
    control = tailrace.run({"kind": "control", "seed": 1, "model": STEADY, "length": 60_000})
    wait = ask(control, event("maximum", None, above=2.5)).return_time
    truth = exact.ou_return_time(2.5, 0.1)
    assert wait.low < truth < wait.high < 1.5 * truth
    level = ask(control, event("maximum", None, return_period=truth)).return_level
    assert level.low < 2.5 < level.high < 2.65
    runs = control.ensemble()
    assert dict(runs.sizes) == {"member": 8, "time": 75_001}
    assert float((runs.weight * runs.x).sum()) == pytest.approx(
        control.observables["x"].mean.estimate, abs=1e-9
    )


def test_another_season_is_counted_on_its_own_days(models):
    write_red(models)
    july = {"kind": "average", "observable": "x", "above": 1.1, "during": "July"}
    job = {"seed": 1, "model": {"name": "red"}, "event": july, "stop": {"total_steps": 150_000}}
    first = tailrace.run(job)
    assert ask(first, july).probability.estimate == pytest.approx(first.probability.estimate)
    later = ask(first, july | {"during": ["07-11", "08-09"], "above": 0.9})
    assert abs(errors_from(later, red_mean(0.9, 30))) < 3
    assert later.return_time.estimate == pytest.approx(365.2425 / later.probability.estimate, 1e-3)

    # The model says on which day each row began.
    def chance_of_the_day(day):
        asked = {"kind": "maximum", "observable": f"-abs(day - {day})", "above": -0.5}
        return ask(first, asked | {"during": "DJF"}).probability.estimate

    assert chance_of_the_day(1201) == chance_of_the_day(228) == pytest.approx(1)
    assert chance_of_the_day(1130) == chance_of_the_day(301) == 0
    assert 0 < chance_of_the_day(229) <= 0.25  # each run begins just after a leap year


@pytest.mark.parametrize("costly", [False, True])
def test_maps_of_another_event_come_from_running_its_paths_again(costly):
    job = {
        "seed": 1,
        "model": {} if costly else gridded.CHAIN,
        "event": event("average", gridded.STEPS * gridded.DT, observable="x2", above=0.8),
        "method": {"name": "gktl", "replicas": 600, "tilt": 0.7, "interval": 5 * gridded.DT},
        "stop": {"repeats": 1},
        "paths": {"keep": 0, "ensemble": None if costly else True},
    }
    first = tailrace.run(job, model=gridded.Chain if costly else None)
    asked = job["event"] | {"kind": "final", "above": 1.2}
    found = ask(first, asked, paths={"fields": ["x"], "keep": 3})
    maps = found.to_xarray()
    gap = maps.x_event.values.ravel() - 300 * costly - gridded.given_the_event("final", 1.2)[-1]
    assert (abs(gap) < 4 * maps.x_event_error.values.ravel()).all()
    assert maps.x_event_error.max() < 0.25
    assert all(path.values["x2"][-1] > 1.2 for path in found.paths.sample)
    assert found.cost.steps == 0 < found.cost.replayed_steps


def test_a_model_that_has_changed_gives_the_answer_but_no_maps(models):
    source = Path(gridded.__file__).read_text()
    declared = {"adapter": "python", "source": "own.py:Weather"}
    as_checked(folder := write_model(models / "weather", declared, **{"own.py": source}))
    first = tailrace.run(vary(gridded.HEAT_WAVE, paths=None))
    (folder / "own.py").write_text(source.replace("0.8 * state +", "0.1 * state +"))
    found = ask(first, gridded.HEAT_WAVE["event"], paths={"fields": ["heat"]})
    assert found.probability.estimate == pytest.approx(first.probability.estimate)
    assert found.fields is None
    assert "maps_not_made" in codes(found)
    assert found.model_fingerprint == first.model_fingerprint


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ensemble": "abc"}, "ensemble: there is no ensemble with this id"),
        ({"event__horizon": 4}, "event.horizon: must end by 3"),
        ({"event": event("maximum", None, above=1)}, "event.horizon: must end by 3"),
        ({"event__observable": "y"}, "event.observable"),
        ({"model": {"name": "lorenz96"}}, "model: is that of the ensemble, ou"),
        ({"stop": {"repeats": 1}}, "stop: has no use with an ensemble"),
        ({"paths": {"means": {"a": "x"}}}, "paths.means: cannot be had"),
    ],
)
def test_what_an_ensemble_cannot_answer_is_refused(changes, message):
    first = tailrace.run(FIRST)
    with pytest.raises(JobRefused, match=message):
        tailrace.run(vary({"ensemble": first.id, "event": HIGH_MEAN}, **changes))


def test_an_observable_that_was_not_kept_is_refused():
    control = tailrace.run(gridded.CONTROL | {"observables": ["energy"], "length": 40})
    with pytest.raises(JobRefused, match="the ensemble did not keep x1"):
        ask(control, gridded.RING["event"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stop__repeats": 10**5}, "over the limit of 2 GB"),
        ({"method__replicas": 10**6}, "over the limit"),
        ({"method": None, "stop": {"steps": 10**9}}, "over the limit"),
        ({"method": {"name": "gev"}}, "cannot be kept for the method gev"),
        ({"event": {"kind": "transition", "target": "x > 1", "horizon": 1}}, "for a transition"),
    ],
)
def test_an_ensemble_that_cannot_be_kept_is_refused_before_the_job_runs(changes, message):
    with pytest.raises(JobRefused, match=f"paths.ensemble: .*{message}"):
        tailrace.run(vary(FIRST, **changes))


def test_one_of_unknown_size_is_cut_short_with_a_warning(monkeypatch):
    monkeypatch.setattr(keeping, "MAX_NUMBERS", 100_000)
    first = tailrace.run(vary(FIRST, stop={"relative_error": 0.1}))
    assert "ensemble_cut_short" in codes(first)
    assert ask(first, HIGH_MEAN).source.repeats == 100_000 // (3 * 200 * 31) < first.repeats


def test_keeping_changes_no_digit_and_the_files_go_with_the_result():
    kept, plain = tailrace.run(FIRST), tailrace.run(vary(FIRST, paths__ensemble=None))
    assert kept.curve == plain.curve
    assert kept.cost.replayed_steps == plain.cost.replayed_steps + kept.cost.steps
    with pytest.raises(JobRefused, match="a cheap model keeps one only with"):
        plain.ensemble()
    assert (folder := files_of(kept.id).folder).is_dir()
    del kept
    gc.collect()
    assert not folder.exists()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 6), min_size=1, max_size=8), st.integers(1, 9), st.integers(0, 99))
def test_a_window_reaches_back_through_any_ancestors(sizes, width, seed):
    random, firsts = np.random.default_rng(seed), np.cumsum([0, *sizes[:-1]])
    previous = np.arange(sum(sizes)) - 1
    previous[firsts] = [random.integers(-1, first) for first in firsts]
    values = random.integers(0, 5, previous.size).astype(float)
    links = values, previous, firsts.repeat(sizes), np.full(previous.size, width)
    means, least = recounting._means(*links), recounting._least(*links)
    for row in range(previous.size):
        past = [row]
        while len(past) < width and previous[past[-1]] >= 0:
            past.append(previous[past[-1]])
        window = values[past] if len(past) == width else np.array([-math.inf])
        assert (means[row], least[row]) == pytest.approx((window.mean(), window.min()))


def test_a_compound_event_and_a_spell_agree_with_a_count_in_the_dataset():
    model = ensembles.STUDIES["`ams`"].job["model"]
    first = tailrace.run(vary(FIRST, model=model, method__replicas=2000))
    runs = first.ensemble().isel(time=slice(1, None))
    both = event("final", above=0.5, also=[{"observable": "y", "below": -0.5}])
    found = ask(first, both)
    end = runs.sel(time=3)
    assert found.probability.estimate == pytest.approx(
        float(((end.x > 0.5) & (end.y < -0.5)).mean())
    )
    assert abs(errors_from(found, exact.ou_final(0.5, 30, 0.1) ** 2)) < 3
    spells = (runs.x.rolling(time=8).min() > 0.7).any("time")
    found = ask(first, event("maximum", above=0.7, lasting=0.8))
    assert found.probability.estimate == pytest.approx(float(spells.mean()))
