import numpy as np
import pytest
from scipy import stats

from tailrace.series.extremes.bootstrap import plausible_laws
from tailrace.series.extremes.gev import Gev, fit_gev
from tailrace.series.extremes.lmoments import gev_by_lmoments
from tailrace.series.extremes.newton import refit

HUNDRED_YEARS = -np.log(-np.log(0.99))


def test_newtons_fits_of_many_samples_are_the_careful_ones():
    samples = stats.genextreme.rvs(-0.15, size=(6, 50), random_state=1)
    quick = refit(samples, Gev(0.0, 1.0, np.full(6, 0.15)), of_maxima=True)
    careful = [fit_gev(sample).best for sample in samples]
    np.testing.assert_allclose(np.transpose(quick), careful, atol=5e-3)


@pytest.mark.parametrize("method", ["mle", "lmoments"])
@pytest.mark.slow
def test_intervals_reach_high_enough(method):
    """The plain percentile bootstrap falls short of the true level one time in ten."""
    samples = np.sort(stats.genextreme.rvs(-0.1, size=(160, 30), random_state=1))
    fits = gev_by_lmoments(samples)
    if method == "mle":
        fits = refit(samples, Gev(0.0, 1.0, np.full(160, 0.1)), of_maxima=True)
    truth, ranks = stats.genextreme.ppf(0.99, -0.1), []
    for seed, fit in enumerate(zip(*fits, strict=True)):
        laws = plausible_laws(Gev(*fit), 30, True, method, 200, seed)
        ranks.append(np.mean(laws.level(HUNDRED_YEARS) < truth))
    assert np.mean(np.array(ranks) > 0.975) < 0.06
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
