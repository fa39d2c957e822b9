import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace.running.preparing.preparation import prepare
from tailrace.samplers import splitting
from tailrace.samplers.levels import RecordLevels
from tailrace.util.randomness import repeat_keys
from tests.support.jobs import OU, WALK, check_of, codes, errors_from, vary
from tests.support.simulators import Audited
from validation import exact

WALK_CHANCE = exact.committor(lambda x: -1, 0.5, 0.1, start=1, low=0.1, high=1.9)


def sample(job, repeats, simulator=None):
    study = prepare(job)
    simulator = simulator or study.model.simulator(lambda steps: None)
    return study.method.sample(simulator, study.compiled, repeat_keys(1, 0, repeats))


def test_the_quadratures_agree_with_published_values():
    assert pytest.approx(3.597e-4, rel=1e-3) == WALK_CHANCE  # Brehier et al. 2016, table 1
    assert exact.ou_maximum(3, 500) == pytest.approx(5.4596e-4, rel=1e-3)
    assert exact.ou_maximum(4.95, 500, stationary=True) == pytest.approx(2.0299e-10, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("replicas", "kill"), [(10, 1), (50, 20), (100, 90)])
def test_unbiased_when_levels_tie(replicas, kill):
    job = vary(WALK, method__replicas=replicas, method__kill=kill, stop__relative_error=0.01)
    assert errors_from(tailrace.run(job), WALK_CHANCE) < 3.5


@pytest.mark.slow
def test_that_check_catches_branching_at_the_level_rather_than_above_it(monkeypatch):
    drop_up_to = RecordLevels.drop_up_to

    def keep_survivors_states_at_the_level(records, levels):
        dropped = drop_up_to(records, np.nextafter(levels, -np.inf))
        doomed = records.top <= np.repeat(levels, records.top.size // levels.size)
        records._first[doomed], records._bottom[doomed] = -1, np.nan
        return dropped

    monkeypatch.setattr(RecordLevels, "drop_up_to", keep_survivors_states_at_the_level)
    assert errors_from(tailrace.run(vary(WALK, stop__relative_error=0.01)), WALK_CHANCE) > 7


def test_extinct_repeats_count_as_zero_and_stay_in_the_mean():
    job = vary(WALK, event__target="x > 1.4", method__replicas=2, stop={"repeats": 60_000})
    result = tailrace.run(job)
    assert errors_from(result, exact.committor(lambda x: -1, 0.5, 0.1, 1, 0.1, 1.4)) < 3.5
    assert result.probability.std_error < 0.02 * result.probability.estimate
    assert "extinction" in codes(result)
    repeats = sample(job, 200)
    assert (repeats.columns["extinct"] == (repeats.estimate == 0)).all()
    assert repeats.columns["extinct"].mean() > 0.2


@pytest.mark.parametrize("score", ["x - 0.2*t", "floor(4*x)", "abs(x)", "x > 2", "min(x, 1.5)"])
def test_unbiased_whatever_the_score(score):
    job = vary(OU, event__above=2.2, method__score=score, stop={"relative_error": 0.02})
    assert errors_from(tailrace.run(job), exact.ou_maximum(2.2, 500)) < 3.5


@pytest.mark.parametrize(("side", "sign"), [("above", 1), ("below", -1)])
@pytest.mark.parametrize(
    ("kind", "level", "weights"), [("final", 2.4, np.eye(40)[-1]), ("average", 1.6, [1 / 40] * 40)]
)
@pytest.mark.parametrize("score", [None, "x"])
def test_final_values_and_averages_match_the_gaussian_law(kind, level, weights, side, sign, score):
    event = {"kind": kind, "observable": "x", side: sign * level, "horizon": 2}
    job = vary(OU, model__dt=0.05, event=event, stop={"relative_error": 0.025})
    job["method"]["score"] = score
    assert errors_from(tailrace.run(job), exact.ou_linear(weights, level, 0.05)) < 3.5


@pytest.mark.slow
def test_a_moving_level_lets_splitting_climb_against_a_drift():
    job = vary(
        OU,
        model={"name": "brownian", "params": {"drift": -4, "sigma": 2**0.5}},
        event={"kind": "final", "observable": "x", "above": 1, "horizon": 1},
        method={"name": "ams", "replicas": 1000, "moving_level": "t"},
        stop={"relative_error": 0.03},
    )
    assert errors_from(tailrace.run(job), 2.0348e-4) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("start", [{"x": 0}, "stationary"])
def test_a_branch_inherits_its_window(start):
    job = vary(
        OU,
        model__dt=0.1,
        model__start=start,
        event={"kind": "maximum", "observable": "x", "above": 1.6, "horizon": 6, "window": 2},
        stop={"relative_error": 0.02},
    )
    generator, paths = np.random.default_rng(1), 400_000
    x = generator.normal(0, (start == "stationary") * (0.1 / 0.19) ** 0.5, paths)
    sums = [np.zeros(paths)]
    for _ in range(60):
        x = 0.9 * x + generator.normal(0, 0.1**0.5, paths)
        sums.append(sums[-1] + x)
    hits = (np.max([sums[n + 20] - sums[n] for n in range(41)], axis=0) > 1.6 * 20).sum()
    assert errors_from(tailrace.run(job), hits / paths, hits**0.5 / paths) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("event", [{"kind": "average"}, {"kind": "maximum", "window": 10}])
def test_a_long_mean_is_right_and_keeps_few_states(event):
    job = vary(OU, event={"observable": "x", "above": 1, "horizon": 10, **event})
    result = tailrace.run(vary(job, stop={"relative_error": 0.04}))
    assert errors_from(result, exact.ou_linear([1e-3] * 1000, 1, 0.01)) < 3.5
    simulator = Audited(prepare(job).model.simulator(lambda steps: None))
    sample(job, 1, simulator)
    assert simulator.peak < 60 * 100


@pytest.mark.slow
def test_events_that_grow_from_a_rare_stationary_start_are_not_missed():
    job = vary(
        OU,
        model__dt=0.05,
        model__start="stationary",
        event__above=4.5,
        event__horizon=0.5,
        method__replicas=500,
        stop={"repeats": 200},
    )
    chance = exact.ou_maximum(4.5, 10, dt=0.05, stationary=True)
    result = tailrace.run(job)
    assert errors_from(result, chance) < 3.5
    assert result.probability.std_error < 0.06 * chance
    # Without it, nearly all of the probability is carried by repeats too rare to be seen.
    assert np.median(sample(vary(job, method__run_in=0), 200).estimate) < 0.2 * chance


@pytest.mark.slow
def test_branches_of_a_deterministic_model_are_perturbed():
    job = {
        "seed": 1,
        "model": {"name": "lorenz63", "params": {"noise": 0}, "scheme": "rk4"},
        "event": {"kind": "maximum", "observable": "z", "above": 46, "horizon": 5},
        "method": {"name": "ams"},
        "stop": {"relative_error": 0.03},
    }
    split, direct = tailrace.run(job), tailrace.run(vary(job, method={"name": "mc"})).probability
    assert errors_from(split, direct.estimate, direct.std_error) < 3.5
    assert check_of(split, "perturbation").outcome == "not_tested"
    assert "extinction" not in codes(split)


@pytest.mark.parametrize(
    "job",
    [
        OU,
        WALK,
        vary(
            OU,
            model={"name": "lorenz63", "params": {"noise": 0}},
            event__above=19,
            method__perturbation=1e-3,
        ),
    ],
)
def test_only_states_that_can_be_branched_from_are_held(job):
    simulator = Audited(prepare(job).model.simulator(lambda steps: None))
    sample(job, 1, simulator)
    assert simulator.made > simulator.peak
    assert simulator.most_useless == 0
    assert simulator.states_held == 0


def test_the_weights_of_a_repeat_sum_to_one():
    paths = sample(WALK, 50).paths
    assert np.bincount(paths.repeat, paths.weight) == pytest.approx(np.ones(50))


@given(st.lists(st.sets(st.integers(0, 5), max_size=5), min_size=1, max_size=4))
def test_parents_are_drawn_evenly_from_the_survivors_of_the_same_repeat(retired_by_repeat):
    retired = [
        6 * i + place for i, places in enumerate(retired_by_repeat) for place in sorted(places)
    ]
    survivors = np.array([6 - len(places) for places in retired_by_repeat])
    evenly_spaced = (np.arange(60) + 0.5) / 60 * 2.0**64
    picks = np.array(
        [
            splitting.pick_survivors(
                np.array(retired, int), survivors, 6, np.full(len(retired), key)
            )
            for key in evenly_spaced.astype(np.uint64)
        ]
    )
    for child, parents in zip(retired, picks.T, strict=True):
        eligible = sorted(set(range(child - child % 6, child - child % 6 + 6)) - set(retired))
        assert sorted(parents) == sorted(eligible * (60 // len(eligible)))
