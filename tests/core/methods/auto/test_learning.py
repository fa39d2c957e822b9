import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

from tailrace.formulas import parse
from tailrace.methods.auto import survey
from tailrace.methods.auto.backward import Goal, fit_backwards
from tailrace.methods.auto.committor import Moves, committor_formula
from tailrace.samplers.basis import spanning
from tailrace.samplers.resampling import resample_sparingly
from tailrace.samplers.steering import Observation


@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(2, 12), st.sampled_from([0.2, 1]))
def test_a_path_hands_on_its_weight_on_average_whatever_its_share(seed, size, count, unevenness):
    random, draws = np.random.default_rng(seed), 20_000
    weight, share = random.random(size) + 0.01, np.exp(unevenness * random.normal(size=size))
    rows = [np.tile(each, (draws, 1)) for each in (weight, share, random.permutation(size))]
    parents, weights = resample_sparingly(*rows, count, (np.arange(draws) + 0.5) / draws)
    assert np.bincount(parents.ravel() % size, weights.ravel()) / draws == pytest.approx(
        weight, rel=0.05
    )
    assert (parents // size == np.arange(draws)[:, None]).all()


def walks(paths, steps, keep=1.0, seed=1):
    """x loses 1 - keep of itself at each step, and gains a standard normal."""
    random, x, rows = np.random.default_rng(seed), np.zeros(paths), []
    for _ in range(steps):
        rows.append(x := keep * x + random.normal(size=paths))
    return np.array(rows)


@pytest.mark.parametrize("correct", [False, True])
def test_the_score_of_a_random_walk_is_its_exact_quantile(correct):
    everyone, level = np.arange(20_000), 4.0
    looks = [
        Observation(x[:, None] - level, np.ones(x.size), np.zeros(x.size, bool), everyone)
        for x in walks(everyone.size, 9)
    ]
    basis = spanning(looks[-1].inputs, 3 * correct, 0)
    fit = fit_backwards([looks], basis, Goal(1.0, [False] * 9), correct)
    gap = np.linspace(-5, 0, 6)
    for place in (3, 6):
        found = basis.weighted(gap[:, None], fit.weights[place])
        assert found == pytest.approx(gap / np.sqrt(8 - place + 1), abs=0.12)


def test_the_survey_finds_the_correlation_time_and_the_observable_that_drives_the_event():
    idle, driver = (walks(400, 90, np.exp(-1 / 5), seed) for seed in (1, 2))
    driven = np.vstack([np.zeros((2, 400)), driver[:-2]])
    looks = [
        Observation(np.column_stack(each), None, np.zeros(400, bool), np.arange(400))
        for each in zip(driven, idle, 288 + driver, driven, strict=True)
    ]
    values = survey.anomalies(looks)
    assert survey.correlation_steps(values[..., 1], 10) == pytest.approx(50, rel=0.1)
    assert survey.telling(values, 1, 3) == [1]


def test_a_learned_committor_ranks_two_routes_by_their_true_chances():
    """From the middle, drifting back: out to x = -1 is as likely as out to x = 2."""
    random = np.random.default_rng(1)
    x = random.uniform(-1, 2, 100_000)
    after = x + np.where(x > 0, -0.04, 0.08) + 0.15 * random.normal(size=x.size)
    hit, failed = (after > 2) | (after < -1), (after * x < 0)
    formula = committor_formula(
        Moves(x[:, None] + 288, after[:, None] + 288, hit, failed), ["T"], 0
    )
    at = np.array([-0.52, -0.36, -0.2, 0.25, 0.56, 0.88])
    score = parse(formula, "", ["T"], {}).evaluate({"T": at + 288})
    assert spearmanr(score, np.where(at > 0, at, -2 * at)).statistic > 0.9
