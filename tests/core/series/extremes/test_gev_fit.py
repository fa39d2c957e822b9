import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from tailrace.series.extremes.gev import Gev, fit_gev
from tailrace.series.extremes.likelihood import NoFit


def draw(shape, count=200, seed=1):
    return stats.genextreme(-shape, 3, 2).rvs(count, random_state=seed)


@given(st.floats(-0.9, 2) | st.sampled_from([0, 1e-300, -1e-13]), st.floats(-8, 60))
def test_the_law_is_scipys_and_smooth_through_shape_zero(shape, x):
    law, reference = Gev(3, 2, shape), stats.genextreme(-shape * (abs(shape) > 1e-200), 3, 2)
    with np.errstate(all="ignore"):
        assert law.exceedance(x) == pytest.approx(reference.sf(x), rel=1e-7, abs=1e-300)
        assert np.exp(law.log_density(x)) == pytest.approx(reference.pdf(x), rel=1e-6, abs=1e-200)


@pytest.mark.parametrize("shape", [-0.4, 0, 0.3, 1.5])
def test_the_fit_is_at_least_as_likely_as_scipys_from_the_truth(shape):
    values = draw(shape)
    best, (c, location, scale) = (
        fit_gev(values).best,
        stats.genextreme.fit(values, -shape, loc=3, scale=2),
    )
    assert best == pytest.approx((location, scale, -c), abs=2e-3)
    assert (
        best.log_density(values).sum()
        > stats.genextreme(c, location, scale).logpdf(values).sum() - 1e-6
    )


@settings(max_examples=15)
@given(st.floats(-1e6, 1e6), st.integers(-4, 12))
def test_units_and_offsets_do_not_matter(offset, power):
    values, unit = draw(0.1, 60), 10.0**power
    plain, moved = fit_gev(values).best, fit_gev(offset + unit * values).best
    back = ((moved.location - offset) / unit, moved.scale / unit, moved.shape)
    assert back == pytest.approx(plain, abs=1e-4)


def test_counts_stand_for_repeated_values():
    values = draw(0).round(1)
    assert fit_gev(*np.unique(values, return_counts=True)).best == pytest.approx(
        fit_gev(values).best, abs=1e-5
    )


@pytest.mark.parametrize("shape", [-0.1, 0.2])
def test_the_interval_ends_where_the_profile_likelihood_has_fallen_by_1_92(shape):
    values, x = draw(shape, 80), stats.genextreme(-shape, 3, 2).isf(0.005)
    fit = fit_gev(values)

    def profile(chance):
        def misfit(point):
            location = x - stats.genextreme(-point[1], 0, point[0]).isf(chance)
            return min(stats.genextreme.nnlf((-point[1], location, point[0]), values), 1e9)

        return -optimize.minimize(misfit, (fit.best.scale, 0.0), method="Nelder-Mead").fun

    top = fit.best.log_density(values).sum()
    ends = [end for end in fit.interval(lambda law: law.exceedance(x)) if end > 0]
    assert ends
    assert [top - profile(end) for end in ends] == pytest.approx([1.921] * len(ends), abs=0.02)


@pytest.mark.slow
def test_standard_errors_match_the_spread_between_samples():
    fits = [fit_gev(draw(0.1, seed=seed)) for seed in range(100)]
    errors = [fit.std_error(lambda law: law.shape) for fit in fits]
    assert np.mean(errors) == pytest.approx(np.std([fit.best.shape for fit in fits]), rel=0.2)


@pytest.mark.parametrize(
    "values",
    [
        [1.0] * 50,
        [1.0, 2.0] * 25,
        [1, 2, 3, 4, np.inf],
        -(np.random.default_rng(1).random(200) ** 3),
    ],
)
def test_data_that_fix_no_law_are_refused(values):
    with pytest.raises(NoFit):
        fit_gev(np.array(values))
