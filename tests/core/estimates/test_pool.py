import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace.estimates.batch import Batch, rows_from
from tailrace.estimates.curves import tabulate
from tailrace.estimates.maxima import MOST_BINS, Maxima
from tailrace.estimates.pool import Pool

MARGINS = st.floats(-1e6, 1e6, width=32) | st.sampled_from(
    [0.0, 0.5, -np.inf, np.inf, 1e-100, -1e100]
)
REPEATS = st.lists(st.lists(MARGINS, min_size=1, max_size=5), min_size=1, max_size=8)


def rows_of(repeats):
    repeat = np.array([i for i, paths in enumerate(repeats) for _ in paths])
    weight = 1 / np.bincount(repeat)[repeat]
    curves = tabulate(len(repeats), repeat, weight, np.concatenate(repeats))
    estimate, steps = 1 / (3 + np.arange(len(repeats))), np.ones(len(repeats), int)
    columns = {"estimate": estimate, "steps": steps, "spinup_steps": steps}
    columns |= {"plain": estimate, "log:z": np.column_stack([estimate, -700 / estimate])}
    return rows_from({**columns, "curve:level": curves.as_column()})


@pytest.mark.slow
@given(REPEATS, st.lists(st.integers(0, 8)))
def test_the_pool_is_the_same_to_the_bit_however_repeats_are_batched(repeats, cuts):
    rows, pool = rows_of(repeats), Pool()
    for part in np.split(rows, sorted(cuts)):
        stored = Batch.from_bytes(Batch(0, part).to_bytes())
        pool = Pool.model_validate_json(pool.plus(stored.rows).model_dump_json())
    assert pool == Pool().plus(rows)


@given(REPEATS)
def test_the_pooled_curve_is_exact_at_its_points(repeats):
    curve = Pool().plus(rows_of(repeats)).curves["level"]
    expected = sum((np.array(paths)[:, None] > curve.margins).mean(axis=0) for paths in repeats)
    assert curve.total == pytest.approx(expected)
    assert curve.margins[0] < curve.low <= curve.high <= curve.margins[-1]


@pytest.mark.slow
@given(st.integers(0, 99), st.integers(1, 3000), st.lists(st.integers(0, 3000), max_size=4))
def test_block_maxima_stay_few_and_near_their_values_however_batched(seed, count, cuts):
    values, batched = np.random.default_rng(seed).standard_cauchy(count), Maxima()
    for part in np.split(values, sorted(cuts)):
        batched = Maxima.model_validate_json(batched.plus(part).model_dump_json())
    assert batched == Maxima().plus(values)
    assert len(batched.counts) <= MOST_BINS
    errors = np.repeat(batched.values, batched.counts) - np.sort(values)
    assert abs(errors).max() <= batched.width / 2
    assert (batched.width == 0) == (count <= MOST_BINS)
