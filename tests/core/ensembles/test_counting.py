import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tailrace.ensembles import counting, series
from tailrace.events.windows import Windows

# Few values, so that peaks often tie.
values = st.lists(st.integers(-4, 4), min_size=1, max_size=40)
levels = st.integers(-4, 3)


def padded(values, room):
    return np.pad(np.array([values], float), ((0, 0), (room, room)), constant_values=-9)


def run_of(means):
    return counting.along_runs(means, 0, 1)._replace(weight=np.ones(means.size))


@given(values, st.integers(1, 6), levels)
def test_peaks_count_each_horizon_that_passes_a_level_once(values, span, level):
    means = padded(values, 2 * span)
    counts = counting.event_weights(run_of(means), Windows(1, 1, span, 1), span)
    passing = sum(means[0, i : i + span + 1].max() > level for i in range(means.size - span))
    assert counts[means[0] > level].sum() == passing


@given(values, st.integers(1, 6))
def test_with_no_horizon_an_episode_is_the_first_highest_point_near_it(values, radius):
    means = padded(values, radius)
    counts = counting.event_weights(run_of(means), Windows(1, 1, None, 1), radius)[radius:-radius]
    tops = [means[0, i : i + 2 * radius + 1].argmax() == radius for i in range(len(values))]
    assert counts.tolist() == tops


@given(values, values, values, st.none() | st.integers(1, 6), levels)
def test_a_tree_counts_the_mean_of_its_paths(past, one, other, span, level):
    """Two futures share a past, and each has half of its weight."""
    windows, shared = Windows(1, 1, span, 1), len(past)
    margin = np.array([*past, *one, *other], float)
    previous = np.arange(margin.size) - 1
    previous[shared + len(one)] = shared - 1
    weight = np.where(np.arange(margin.size) < shared, 1, 0.5)
    tree = counting.Samples(previous, margin, weight, 0 * previous, 0 * previous)
    paths = [run_of(np.array([[*past, *future]], float)) for future in (one, other)]
    found, *each = (
        counting.event_weights(samples, windows, 3)[samples.margin > level].sum()
        for samples in (tree, *paths)
    )
    assert found == np.mean(each)


@given(values, st.integers(1, 6), levels)
def test_an_episode_ends_at_a_gap_longer_than_the_separation(values, separation, level):
    found = counting.episodes(run_of(np.array([values], float)), level, separation)
    times = np.flatnonzero(np.array(values) > level)
    groups = np.split(times, np.flatnonzero(np.diff(times) > separation) + 1)
    assert found.place.tolist() == times.tolist()
    assert found.rank.tolist() == [rank + 1 for each in groups for rank in range(each.size)]
    assert found.length.tolist() == [each.size for each in groups for _ in each]


@given(values, st.integers(1, 6))
def test_the_moving_mean_is_that_of_each_window(values, width):
    samples = padded(values, width)
    expected = np.convolve(samples[0], np.full(width, 1 / width), "valid")
    np.testing.assert_allclose(series.moving_mean(samples, width)[0], expected, atol=1e-12)
