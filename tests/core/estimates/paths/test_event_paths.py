import numpy as np
import pytest

import tailrace
from tailrace.estimates.paths import rebuilding
from tailrace.estimates.paths.composite import event_paths
from tailrace.estimates.pool import Pool
from tailrace.running.concluding.conclusion import conclude
from tailrace.running.preparing.preparation import prepare
from tailrace.running.sampling.repeats import run_repeats
from tailrace.running.sampling.stopping import Allowance, absorb
from tests.support.jobs import AVERAGE, FINAL, OU, WALK, codes, vary
from tests.support.simulators import Audited
from validation import exact

CHAOTIC = vary(
    OU,
    model={"name": "lorenz63", "params": {"sigma": 10, "r": 28, "b": 2.667, "noise": 0}},
    event={"kind": "final", "observable": "z", "above": 42, "horizon": 4},
    method={"name": "ams", "replicas": 30, "perturbation": 0.1},
    stop={"repeats": 3},
)
WINDOW = vary(OU, model__start="stationary", event__window=1, event__above=2, event__horizon=1.2)


def pooled(study, cuts):
    pool = Pool()
    for first, end in zip([0, *cuts], cuts, strict=False):
        batch = run_repeats(
            study, range(first, end), Allowance(10**12), lambda steps: None, pool.path_statistics
        )
        pool = absorb(study, pool, batch).pool
    return pool


@pytest.mark.parametrize(
    ("job", "series"),
    [
        (vary(OU, event__horizon=1, event__above=2), "x"),
        (vary(OU, event__horizon=1, event__above=None, event__below=-2), "x"),
        (vary(OU, event__horizon=1, event__above=1.5, method={"name": "mc"}), "x"),
        (vary(WALK, stop={"repeats": 50}), "x"),
        (vary(WALK, stop={"repeats": 50}, method__variant="no_extinction"), "x"),
        (WINDOW, "moving mean"),
        (vary(AVERAGE, method__tilt=[0.5, 1]), "running mean"),
        (FINAL, "x"),
        (CHAOTIC, "z"),
        (vary(CHAOTIC, method={"name": "gpa", "replicas": 600, "tilt": 0.1}, event__above=35), "z"),
    ],
    ids=["ams", "below", "mc", "ties", "redrawn", "window", "gktl", "gpa", "kicks", "gpa kicks"],
)
def test_a_rebuilt_path_is_the_one_that_was_sampled(job, series):
    result = tailrace.run(job)
    paths, event = result.paths, job["event"]
    sign, now = -1 if "below" in event else 1, paths.time.index(0)
    level = event.get("above", event.get("below", 1.9))
    assert len(paths.sample) > 20
    assert sum(path.weight for path in paths.sample) == pytest.approx(1)
    for path in paths.sample:
        values = sign * np.array(path.values[series], float)
        assert values[now] >= sign * level
        if event["kind"] in ("final", "average"):
            assert sign * values[now] == pytest.approx(path.level, abs=1e-3)
        else:
            assert sign * np.nanmax(values) == pytest.approx(path.level, abs=1e-3)
            assert not (values[:now] > sign * level + 1e-4).any()


@pytest.mark.parametrize(
    "method",
    [{"name": "ams", "replicas": 50}, {"name": "gpa", "tilt": 4, "interval": 0.2}, {"name": "mc"}],
    ids=["ams", "gpa", "mc"],
)
def test_the_composite_is_the_exact_one_given_the_event(method):
    job = vary(FINAL, method=method, stop={"repeats": 600}, paths={"keep": 1000})
    band = tailrace.run(job).paths.composite["x"]
    mean, spread = np.transpose(
        [exact.ou_given_linear(step, np.arange(20) == 19, 2, 0.1) for step in range(1, 21)]
    )
    # Unweighted, the tilted paths would end 0.2 too high: thirty of these errors.
    assert (abs(band.mean[1:] - mean) < 4 * spread / 1000**0.5).all()
    assert band.spread[1:] == pytest.approx(spread, rel=0.15)


def test_the_sample_does_not_depend_on_the_batches_and_stays_bounded():
    study = prepare(vary(FINAL, stop={"repeats": 37}, paths={"keep": 7}))
    whole = pooled(study, [64])
    assert whole == pooled(study, [1, 2, 9, 30, 100]) == pooled(study, [36, 37])
    assert len(whole.path_statistics.candidates) == 8


def test_long_paths_are_rebuilt_in_pieces_thinned_and_leave_no_state(monkeypatch):
    study = prepare(vary(OU, event__horizon=20, stop={"repeats": 2}, paths={"keep": 5}))
    path_statistics, simulator = (
        pooled(study, [2]).path_statistics,
        study.model.simulator(lambda steps: None),
    )
    whole, steps = event_paths(study, path_statistics, simulator, 5)
    monkeypatch.setattr(rebuilding, "TRACED_AT_ONCE", 300)
    audited = Audited(simulator)
    assert event_paths(study, path_statistics, audited, 5) == (whole, steps)
    assert steps == 5 * 2000
    assert 100 < len(whole.time) <= 256
    assert not audited.scores


def test_a_path_that_cannot_be_rebuilt_costs_only_the_paths():
    pool = pooled(prepare(OU), [20])
    changed = prepare(vary(OU, model__params__sigma=0.5))
    result = conclude(changed, pool, "repeats", 0, lambda steps: None)
    assert result.paths is None
    assert "paths_not_rebuilt" in codes(result)
    assert result.probability == tailrace.run(OU).probability


def test_paths_can_be_left_out_or_follow_any_formula():
    assert tailrace.run(vary(OU, paths={"keep": 0})).paths is None
    paths = tailrace.run(vary(FINAL, paths={"observables": ["x + 288", "sqrt(x - 1)"]})).paths
    shifted, root = (np.array(each, float) for each in paths.sample[0].values.values())
    assert shifted[0] == 288
    assert (np.isnan(root) == (shifted < 289)).all()


@pytest.mark.parametrize("method", [{"name": "ams"}, {**FINAL["method"], "tilt": 4}])
def test_in_the_genealogy_relatives_are_one_path_until_they_part(method):
    job = vary(FINAL, method={**method, "replicas": 80}, stop={"repeats": 1})
    fine = "sin(1e5*x)"  # shows the digits that a kept path rounds away
    result = tailrace.run(vary(job, paths={"observables": [fine]}))
    branches = result.genealogy.branches
    by_level = {path.level: np.array(path.values[fine]) for path in result.paths.sample}
    assert len(branches) == result.genealogy.hits == len(result.paths.sample)
    assert sum(each.parent is not None for each in branches) > 5
    for place, branch in enumerate(branches):
        shared = [
            np.append(by_level[branch.level] == by_level[other.level], False).argmin() - 1
            for other in branches[:place]
        ]
        assert round(branch.start / 0.1) == max(shared, default=0)
        assert branch.parent is None or shared[branch.parent] == max(shared)
