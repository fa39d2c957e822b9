"""Branches off ordinary runs: the control run as the trunk, the budget, the score and redraws."""

import sys
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace.output.renderers import charts_of
from tailrace.samplers.branching import copies, sampler
from tailrace.samplers.branching.observing import Observer
from tailrace.samplers.scores.forecast import Forecast
from tests.support.chaos import CAT_JOB, LORENZ96, RAIN, CatMap, Rain, cat_chance
from tests.support.jobs import codes, digits, errors_from, vary
from tests.support.programs import write_map, write_model
from validation import exact
from validation.chaos import CASES

OU = {"name": "ou", "dt": 0.1, "start": "stationary"}
MEAN = {
    "seed": 1,
    "model": OU,
    "event": {"kind": "average", "observable": "x", "above": 1.2, "horizon": 10},
    "method": {"name": "cloning"},
    "stop": {"total_steps": 100_000},
    "paths": {"keep": 0},
}
TRUTH = exact.ou_stationary_average(1.2, 100, 0.1)
TOLERANCE = 0.14  # three times the error of the mean of 50 small jobs
SHORT = vary(LORENZ96, event__above=12.3, event__horizon=2.4, stop={"total_steps": 120_000})
SHORT_CHANCE, SHORT_WORK = 9.63e-6, 1.77e6  # from unperturbed runs of 6.4e9 steps


def control(model, length, seed=1, **more):
    job = {"kind": "control", "seed": seed, "model": model, "length": length}
    return tailrace.run(job | more)


def on(made, job, **changes):
    return vary(job, model__control=made.id, **changes)


@pytest.fixture
def _classes(models):
    for name, made in (("rain", Rain), ("cat", CatMap)):
        source = f"{sys.modules[made.__module__].__file__}:{made.__name__}"
        write_model(models / name, {"adapter": "python", "source": source})


@pytest.fixture
def scores(monkeypatch):
    """The forecasts that scored the repeats."""
    seen, grow = [], sampler.grow

    def noting(trunk, observer, score, *rest):
        seen.append(score)
        return grow(trunk, observer, score, *rest)

    monkeypatch.setattr("tailrace.samplers.branching.repeat.grow", noting)
    return seen


def small_jobs(repeats):
    """Their mean over the truth, and the share of their budgets that they spent."""
    method = tailrace.run(MEAN).choice.method.model_dump() | {"replicas": 1000, "runs": 4}
    result = tailrace.run(vary(MEAN, method=method, stop={"repeats": repeats}))
    budget = repeats * 1000 * (100 + method["statistics"]["memory"])
    return result.probability.estimate / TRUTH, result.cost.steps / budget


@pytest.mark.slow
def test_small_jobs_are_unbiased_and_spend_their_budgets_without_passing_them():
    mean, spent = small_jobs(50)
    assert mean == pytest.approx(1, abs=TOLERANCE)
    assert 0.95 < spent <= 1


@pytest.mark.slow
def test_that_check_catches_copies_that_are_cut_off(monkeypatch):
    advance = copies.Copies._advance

    def cutting(self, *given):
        advance(self, *given)
        self._alive &= self._since < 4

    monkeypatch.setattr(copies.Copies, "_advance", cutting)
    assert small_jobs(20)[0] < 1 - TOLERANCE


def test_a_level_whose_copies_would_pass_the_budget_is_given_up_whole(monkeypatch):
    monkeypatch.setattr(sampler, "_copies", lambda affordable, *_: int(5 * affordable))
    result = tailrace.run(vary(MEAN, event__above=0.8))
    counted = {at.level: at.probability for at in result.ordinary.count}
    assert result.repeats == 1
    assert result.cost.steps + result.cost.spinup_steps <= 100_000
    assert [at.probability for at in result.curve] == pytest.approx(
        [counted[at.level] for at in result.curve]
    )


@given(st.floats(0, 1e6), st.integers(1, 10**5), st.floats(0, 100))
def test_no_level_asks_for_more_copies_than_are_affordable(affordable, crossings, levels):
    assert 0 <= sampler._copies(affordable, crossings, levels) <= affordable


@pytest.mark.slow
def test_a_window_of_six_doublings_gains_twelve_times_with_intervals_that_hold():
    results = [tailrace.run(vary(SHORT, seed=seed)) for seed in range(1, 31)]
    ratios = np.array([each.probability.estimate for each in results]) / SHORT_CHANCE
    assert SHORT_WORK / 120_000 / np.mean((ratios - 1) ** 2) > 12
    assert np.mean(abs(np.log2(ratios + 1e-9)) < 1) >= 0.45
    assert sum(r.probability.low < SHORT_CHANCE < r.probability.high for r in results) >= 27


def test_a_control_run_counts_in_the_answer_and_its_states_are_made_again():
    made = control(OU, 20_000, runs=2, keep_every=30)
    result = tailrace.run(on(made, MEAN, paths={"keep": 5}, stop={"total_steps": 250_000}))
    counted = {at.level: at.probability for at in result.control.curve}
    common = [at for at in result.curve if at.level in counted and 0.05 < at.probability < 0.3]
    assert (result.ordinary.length, result.cost.spinup_steps) == (20_000, 0)
    assert len(common) > 3
    for at in common:  # another run of this length would differ by 5% or so
        assert at.probability == pytest.approx(counted[at.level], rel=0.03)
    assert errors_from(result, TRUTH) < 3
    assert result.probability.std_error < 0.4 * TRUTH
    inside = np.array(result.paths.time) > -10 + 1e-9
    for path in result.paths.sample:
        assert np.mean(np.array(path.values["x"])[inside]) == pytest.approx(path.level, abs=1e-3)


@pytest.mark.slow
def test_more_repeats_off_one_control_run_do_not_hide_its_own_error():
    job = vary(MEAN, event__above=0.9, stop={"repeats": 1})
    method = tailrace.run(job).choice.method.model_dump() | {"replicas": 200, "runs": 1}
    method["statistics"] |= {"control_repeats": 8, "branch_share": 0.9}
    truth, found = exact.ou_stationary_average(0.9, 100, 0.1), []
    for seed in range(50):
        made = control(OU, 800, seed, runs=1, keep_every=1)
        # With one seed, the branches of all these jobs would have the same noise.
        own = on(made, job, seed=100 + seed, method=method, stop={"repeats": 8})
        found.append(tailrace.run(own).probability)
    spread = np.std([each.estimate for each in found], ddof=1)
    # By the repeats alone, the error would be under half of that spread.
    assert np.mean([each.std_error**2 for each in found]) ** 0.5 > 0.7 * spread
    assert sum(each.low < truth < each.high for each in found) >= 45


def test_only_the_long_runs_count_as_starts_that_are_taken_from_a_control():
    model = {"name": "equations", "drift": {"x": "-x"}, "noise": {"x": 1}, "spinup": 10}
    made = control(OU | model, 2000, runs=1, keep_every=10)
    job = vary(MEAN, model=OU | model | {"spinup": 0}, method__runs=4, event__above=0.9)
    result = tailrace.run(on(made, job))
    assert result.choice.method.replicas > made.starts
    assert "few_starts" not in codes(result)


def test_extending_a_job_only_adds_to_it():
    method = tailrace.run(MEAN).choice.method.model_dump() | {"replicas": 200}
    one, three = (tailrace.run(vary(MEAN, method=method, stop={"repeats": n})) for n in (1, 3))
    assert three.convergence[0].probability == one.probability.estimate > 0


@pytest.mark.usefixtures("_classes")
def test_the_digits_do_not_depend_on_the_order_in_which_segments_come_back(monkeypatch):
    job = vary(CAT_JOB, model={"name": "cat"}, stop={"total_steps": 12_000}, paths={"keep": 3})
    in_step, ready, random = tailrace.run(job), Observer.ready, np.random.default_rng(1)

    def some(self, states, *rest):
        found = ready(self, states, *rest)
        return found & (np.cumsum(found) <= random.integers(1, 4))

    monkeypatch.setattr(Observer, "ready", some)
    assert in_step.choice.method.statistics.branch_share > 0
    assert digits(tailrace.run(job)) == digits(in_step)


@pytest.mark.slow
@pytest.mark.usefixtures("_classes")
def test_a_program_without_noise_grows_off_its_control_run(tmp_path):
    made = control({"name": "cat"}, 24_000, runs=2, keep_every=120)
    job = vary(CAT_JOB, model={"name": "cat"}, paths={"keep": 4, "restarts": 1})
    result = tailrace.run(on(made, job, stop={"total_steps": 24_000}), restarts=tmp_path / "kept")
    inside = np.array(result.paths.time) > -48
    assert result.choice.method.statistics.control_repeats
    assert result.probability.low < cat_chance()[0] < result.probability.high
    assert result.probability.high < 20 * result.probability.low
    assert len(result.restarts) == 1
    for path in result.paths.sample:
        assert np.mean(np.array(path.values["wave"])[inside]) == pytest.approx(path.level, abs=1e-3)


@pytest.mark.usefixtures("_classes")
@pytest.mark.parametrize("with_a_control", [False, True], ids=["named", "kept by the control"])
def test_a_field_that_foretells_the_event_is_learned(with_a_control, scores):
    job = vary(RAIN, method__predictors=["cloud"])
    if with_a_control:
        job = on(control({"name": "rain"}, 900, runs=1, keep_every=25), RAIN)
    result, plain = tailrace.run(job), tailrace.run(vary(RAIN, method__predictors=["idle"]))
    assert all(isinstance(each, Forecast) for each in scores)
    with_field, without = (abs(each.weights[:, each.lags.size :]).max() for each in scores)
    assert with_field > 5 * without
    assert "cloud" in result.choice.method.predictors
    assert plain.choice.method.predictors == ["idle"]
    cloud = result.to_xarray().cloud_composite.values[0]
    assert np.corrcoef(cloud, Rain.pattern)[0, 1] > 0.98


@pytest.mark.parametrize(
    ("predictors", "words"), [(["enrgy"], "energy"), (["x"], "did not keep x")]
)
def test_a_predictor_must_be_one_that_the_model_and_its_control_have(predictors, words):
    made = control(LORENZ96["model"], 100, observables=["energy"])
    with pytest.raises(tailrace.JobRefused, match=words):
        tailrace.run(on(made, LORENZ96, method={"name": "auto", "predictors": predictors}))


@pytest.mark.slow
@pytest.mark.parametrize("is_its_own", [True, False], ids=["its own states", "other states"])
def test_a_registered_run_is_the_trunk_if_its_restarts_repeat_its_rows(
    is_its_own, models, tmp_path
):
    write_map(models, stationary=True, spinup=10)
    values = [*accumulate(range(1203), lambda x, _: 3.9 * x * (1 - x), initial=0.3)]
    (tmp_path / "restarts").mkdir()
    for year, step in enumerate(range(3, 1200, 20)):
        state = values[step] if is_its_own else 0.31 + year / 1000
        np.array([state]).tofile(tmp_path / "restarts" / f"year{year}.bin")
    (tmp_path / "rows.csv").write_text("x\n" + "".join(f"{x:.6f}\n" for x in values[1:]))
    existing = {"restarts": str(tmp_path / "restarts"), "table": str(tmp_path / "rows.csv")}
    made = tailrace.run({"kind": "control", "model": {"name": "map"}, "existing": existing})
    job = {
        "seed": 1,
        "model": {"name": "map", "control": made.id},
        "event": {"kind": "average", "observable": "x", "above": 0.66, "horizon": 20},
        "stop": {"total_steps": 1200},
        "paths": {"keep": 0},
    }
    result = tailrace.run(vary(job, method={"name": "cloning", "perturbation": 0.001}))
    statistics = result.choice.method.statistics
    assert statistics.restarts == ((3, 20) if is_its_own else None)
    assert (result.ordinary.length > 1200) == is_its_own
    assert result.repeats == 1


def test_the_curve_is_drawn_beside_the_count_and_the_fit_of_the_ordinary_runs():
    result = tailrace.run(vary(MEAN, stop={"total_steps": 400_000}))
    drawn = {each.name: each for each in charts_of(result)["curve"].series}
    assert max(drawn["ordinary runs, counted"].x) < max(drawn["estimate"].x)
    assert drawn["ordinary runs, Pareto fit"].style == "dashed"
    for points in (result.ordinary.count, result.ordinary.fit):
        at = min(points, key=lambda each: abs(each.level - 0.75))
        truth = exact.ou_stationary_average(at.level, 100, 0.1)
        assert at.probability == pytest.approx(truth, rel=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "event", "level", "error"),
    [
        (
            "high energy",
            {"observable": "energy", "window": 10, "return_period": 166_800},
            10.9,
            0.1,
        ),
        ("regimes", {"observable": "psi1", "window": 200, "return_period": 2e6}, 0.1357, 0.015),
    ],
)
def test_branches_reach_a_return_period_however_short_the_pilot_aimed(name, event, level, error):
    jobs = (CASES[name].job(seed) | {"event": {"kind": "maximum", **event}} for seed in range(1, 7))
    found = [tailrace.run(each).return_level.estimate for each in jobs]
    assert found == pytest.approx([level] * 6, abs=error)


def test_a_return_period_beyond_the_curve_is_said_to_be_so():
    event = {"kind": "maximum", "observable": "energy", "window": 2, "return_period": 1e30}
    result = tailrace.run(vary(SHORT, event=event, stop={"total_steps": 24_000}))
    assert result.return_level.estimate is None
    assert "does not reach this return period" in str(result)


def test_a_job_that_misses_its_level_has_a_curve_as_far_as_its_ordinary_runs_went():
    result = tailrace.run(vary(SHORT, event__above=15, stop={"total_steps": 24_000}))
    assert "no_hits" in codes(result)
    assert result.curve[-1].level == pytest.approx(result.ordinary.count[-1].level, abs=0.15)
    assert result.curve[-1].high > 10 * result.curve[-1].low


def test_an_answer_from_one_family_is_bounded_by_the_commoner_levels():
    results = [
        tailrace.run(vary(SHORT, seed=seed, stop={"total_steps": 24_000})) for seed in range(1, 9)
    ]
    rough = [each for each in results if (each.probability.std_error or 0) > SHORT_CHANCE]
    assert rough
    for result in rough:
        highs = [at.high for at in result.curve if at.level < 12.3]
        assert highs == sorted(highs, reverse=True)
        assert SHORT_CHANCE < result.probability.high <= 3 * highs[-1]


@pytest.mark.slow
def test_a_noisy_path_is_scored_too_often_to_leap_to_the_event():
    """Scored at every other step, these answers are out by 40% or more."""
    model = {"name": "ou", "dt": 0.1, "start": "stationary"}
    job = {"model": model, "event": {"kind": "maximum", "observable": "x", "above": 3.5}}
    results = [tailrace.run(job | {"seed": n, "stop": {"total_steps": 1e5}}) for n in range(1, 17)]
    ratios = exact.ou_return_time(3.5, 0.1) / np.array([r.return_time.estimate for r in results])
    assert np.mean((ratios - 1) ** 2) < 0.25**2
