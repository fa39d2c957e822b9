import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tailrace.events.windows import Windows
from tailrace.ensembles import series

# Few values, so that peaks often tie.
values = st.lists(st.integers(-4, 4), min_size=1, max_size=40)
levels = st.integers(-4, 3)


def padded(values, room):
    return np.pad(np.array([values], float), ((0, 0), (room, room)), constant_values=-9)


@given(values, st.integers(1, 6), levels)
def test_peaks_count_each_horizon_that_passes_a_level_once(values, span, level):
    means = padded(values, 2 * span)
    counts = series.multiplicity(means, Windows(1, 1, span, 1), span)
    passing = sum(means[0, i : i + span + 1].max() > level for i in range(means.size - span))
    assert counts[means > level].sum() == passing


@given(values, st.integers(1, 6))
def test_with_no_horizon_an_episode_is_the_first_highest_point_near_it(values, radius):
    means = padded(values, radius)
    counts = series.multiplicity(means, Windows(1, 1, None, 1), radius)[0, radius:-radius]
    tops = [means[0, i : i + 2 * radius + 1].argmax() == radius for i in range(len(values))]
    assert counts.tolist() == tops


@given(values, st.integers(1, 6))
def test_the_moving_mean_is_that_of_each_window(values, width):
    samples = padded(values, width)
    expected = np.convolve(samples[0], np.full(width, 1 / width), "valid")
    np.testing.assert_allclose(series.moving_mean(samples, width)[0], expected, atol=1e-12)
