import pytest

import tailrace
from tests.support.jobs import FINAL, OU, codes, vary
from validation import exact

LORENZ = vary(
    OU,
    model={"name": "lorenz63", "params": {"sigma": 10, "r": 28, "b": 2.667, "noise": 0}},
    event={"kind": "final", "observable": "z", "above": 42, "horizon": 12},
    stop={"repeats": 3},
    paths={"keep": 0},
)


@pytest.mark.parametrize(
    "method",
    [
        {"name": "gpa", "replicas": 300, "tilt": 0.05},
        # Splitting branches late in the path, where the default of 0.001 is rightly reported.
        {"name": "ams", "replicas": 50, "run_in": 0, "perturbation": 0.1},
    ],
)
def test_clones_that_had_no_time_to_part_are_reported(method):
    assert "clones_never_parted" not in codes(tailrace.run(vary(LORENZ, method=method)))
    hasty = vary(LORENZ, method={**method, "perturbation": 1e-9}, event__horizon=0.2)
    assert "clones_never_parted" in codes(tailrace.run(vary(hasty, event__above=35)))


@pytest.mark.slow
def test_so_are_clones_whose_noise_never_reaches_the_observable():
    model = {"name": "equations", "drift": {"x": "-x", "y": "-y"}, "noise": {"x": "1"}}
    model |= {"start": "stationary", "spinup": 1, "dt": 0.1}
    noisy = vary(FINAL, model=model, event__above=1)
    assert "clones_never_parted" not in codes(tailrace.run(noisy))
    model["drift"] = {"x": "-x", "y": "x*(abs(y) < 0.01)"}  # y is fixed early in the spin-up
    model |= {"spinup": 8, "spinup_from": {"x": 0, "y": 0}}
    frozen = vary(noisy, model=model, event__observable="y", event__above=0.05)
    assert "clones_never_parted" in codes(tailrace.run(frozen))


@pytest.mark.slow
def test_twenty_repeats_of_a_long_mean_are_called_too_few_whenever_they_miss():
    """Few replicas and many seeds, so that some intervals do miss."""
    job = vary(
        OU,
        model={"name": "ou", "dt": 0.2},
        event={"kind": "average", "observable": "x", "above": 0.8, "horizon": 50},
        method__replicas=30,
        paths={"keep": 0},
    )
    truth, results = (
        exact.ou_average(0.8, 250, 0.2),
        [tailrace.run(vary(job, seed=n)) for n in range(60)],
    )
    missed = [each for each in results if (each.probability.high or 1) < truth]
    assert missed
    assert all(codes(each) & {"few_repeats", "heavy_tail"} for each in missed)
    assert not tailrace.run(vary(job, event__above=0.2)).warnings


@pytest.mark.slow
def test_a_short_horizon_is_reported_and_a_long_one_is_not():
    job = vary(OU, model__start="stationary", model__dt=0.1, stop={"repeats": 200})
    assert "short_horizon" not in codes(tailrace.run(job))
    [warning] = tailrace.run(vary(job, event__horizon=0.5)).warnings
    assert warning.code == "short_horizon"
    assert "an episode can last about 2" in warning.message
