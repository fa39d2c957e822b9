import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace.estimates.intervals import binomial, skewed
from tailrace.running.attribution.ratios import ratio

COUNTS = st.integers(0, 500)


@given(COUNTS, COUNTS)
def test_swapping_the_worlds_inverts_the_interval(first, second):
    one, other = binomial(first, 1000), binomial(second, 1000)
    there, back = ratio(one, other), ratio(other, one)
    assert there.low == pytest.approx(1 / back.high if back.high else 0)
    assert there.low <= (there.estimate or there.low) <= (there.high or np.inf)


@pytest.mark.parametrize(("changed", "reference"), [(300, 200), (40, 4), (1, 30)])
def test_the_interval_of_two_counts_holds_19_times_in_20_and_is_not_idle(changed, reference):
    counts = np.random.default_rng(1).poisson([changed, reference], (2000, 2))
    found = [ratio(binomial(a, 1e6), binomial(b, 1e6)) for a, b in counts]
    held = np.mean([each.low <= changed / reference <= (each.high or np.inf) for each in found])
    assert 0.945 <= held <= (0.965 if changed > 100 else 0.999)


def test_the_skews_of_two_like_worlds_cancel():
    """Each world is the mean of 35 log-normal repeats, with the upper end that `steer` gives."""
    repeats = np.random.default_rng(1).lognormal(0, 0.3, (2000, 2, 35)) / 1000
    worlds = [[skewed(r.mean(), r.std(ddof=1) / 35**0.5, 35, 4) for r in two] for two in repeats]

    def held(skews_cancel):
        return np.mean([(r := ratio(*two, skews_cancel)).low <= 1 <= r.high for two in worlds])

    assert 0.94 <= held(True) <= 0.97 < held(False)
