import numpy as np
import pytest

import tailrace
from tests.support.chaos import CAT_JOB, LORENZ96, CatMap
from tests.support.jobs import AVERAGE, FINAL, OU, codes, vary
from validation import exact

COMMON = vary(CAT_JOB, event__above=0.1, event__horizon=12)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"stop__total_steps": 150},
        {"event": {"kind": "maximum", "observable": "wave", "window": 12, "above": 0.4}},
        {"method": {"name": "mc"}},
        {"method": {"name": "ams"}, "paths": {"keep": 5, "restarts": 1}},
        {"method": {"name": "gktl", "tilt": 0.2}, "paths": {"keep": 5, "restarts": 2}},
        {"method": {"name": "cloning"}, "paths": {"restarts": 1}, "stop__total_steps": 6000},
    ],
    ids=["auto", "tiny", "no horizon", "mc", "ams", "gktl", "cloning"],
)
def test_total_steps_holds_every_step_that_a_program_takes(changes, tmp_path, monkeypatch):
    job = vary(vary(COMMON, stop={"total_steps": 1500}), **changes)
    monkeypatch.setattr(CatMap, "steps_taken", 0)
    result = tailrace.run(job, model=CatMap, restarts=tmp_path / "restarts")
    cost, total = result.cost, job["stop"]["total_steps"]
    assert total / 2 < CatMap.steps_taken - cost.check_steps <= total
    assert cost.steps + cost.spinup_steps + cost.replayed_steps <= total
    assert (result.stopped_by, result.repeats > 0) == ("total_steps", True)
    assert len(result.restarts) == job["paths"].get("restarts", 0)


@pytest.mark.slow
def test_it_holds_the_replay_of_kept_paths_too():
    result = tailrace.run(vary(LORENZ96, stop={"total_steps": 300_000}, paths=None))
    cost = result.cost
    assert 280_000 < cost.steps + cost.spinup_steps + cost.replayed_steps <= 300_000
    assert result.paths.sample


@pytest.mark.parametrize("job", [FINAL, AVERAGE], ids=["final", "average"])
def test_with_no_spin_up_and_no_paths_it_is_the_same_as_steps(job):
    one, other = (
        tailrace.run(vary(job, stop={rule: 200_000}, paths={"keep": 0}))
        for rule in ("steps", "total_steps")
    )
    assert one.probability == other.probability


def test_a_single_repeat_is_sized_so_that_it_ends_inside_the_budget():
    job = vary(OU, model__dt=0.1, model__start="stationary", event__above=3.5, method=None)
    job = vary(job, stop={"repeats": 1, "steps": 500_000}, paths={"keep": 0})
    chances = [tailrace.run(vary(job, seed=seed)).probability for seed in range(1, 13)]
    truth = exact.ou_maximum(3.5, 50, 0.1, stationary=True)
    assert all(each.estimate and each.low for each in chances)
    assert sum(each.low < truth < each.high for each in chances) >= 10


@pytest.mark.slow
def test_two_hundred_paths_beat_as_many_direct_ones():
    job = vary(FINAL, event__above=1.75, method=None, stop={"steps": 4000}, paths={"keep": 0})
    results = [tailrace.run(vary(job, seed=seed)) for seed in range(1, 61)]
    truth = exact.ou_final(1.75, 20, 0.1)
    error = np.mean([(each.probability.estimate / truth - 1) ** 2 for each in results])
    assert error < (1 - truth) / truth / 200 / 3
    assert sum(each.probability.low < truth < each.probability.high for each in results) >= 54
    assert not any("no_interval" in codes(each) for each in results)
