import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace.estimates.batch import ROW, Batch
from tailrace.estimates.curves import margins, tabulate
from tailrace.estimates.pool import Pool

MARGINS = st.floats(-1e6, 1e6, width=32) | st.sampled_from(
    [0.0, 0.5, -np.inf, np.inf, 1e-100, -1e100]
)
REPEATS = st.lists(st.lists(MARGINS, min_size=1, max_size=5), min_size=1, max_size=8)


def rows_of(repeats):
    repeat = np.array([i for i, paths in enumerate(repeats) for _ in paths])
    weight = 1 / np.bincount(repeat)[repeat]
    rows = np.zeros(len(repeats), ROW)
    rows["estimate"] = 1 / (3 + np.arange(len(repeats)))
    rows["low"], rows["high"], rows["exceedance"] = tabulate(
        len(repeats), repeat, weight, np.concatenate(repeats)
    )
    return rows


@given(REPEATS, st.lists(st.integers(0, 8)))
def test_the_pool_is_the_same_to_the_bit_however_repeats_are_batched(repeats, cuts):
    rows, pool = rows_of(repeats), Pool()
    for part in np.split(rows, sorted(cuts)):
        stored = Batch.from_bytes(Batch(0, part).to_bytes())
        pool = Pool.model_validate_json(pool.plus(stored.rows).model_dump_json())
    assert pool == Pool().plus(rows)


@given(REPEATS)
def test_the_pooled_curve_is_exact_at_its_points(repeats):
    pool = Pool().plus(rows_of(repeats))
    points = margins(pool.low, pool.high)
    expected = sum((np.array(paths)[:, None] > points).mean(axis=0) for paths in repeats)
    assert pool.curve_total == pytest.approx(expected)
    assert points[0] < pool.low <= pool.high <= points[-1]
