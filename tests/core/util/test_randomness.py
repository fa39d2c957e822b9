import numpy as np
from scipy import stats

from tailrace.util.randomness import Purpose, derive, repeat_keys, replica_keys, scramble, uniforms


def test_the_hash_is_splitmix64():
    """Its published first output for the seed 1234567."""
    assert (
        scramble.py_func(np.array([1234567 + 0x9E3779B97F4A7C15], np.uint64)) == 6457827717110365317
    )


def test_no_two_places_share_a_key():
    replicas = np.concatenate([replica_keys(repeat_keys(seed, 0, 100), 100) for seed in range(10)])
    keys = np.concatenate([replicas, *(derive(replicas, purpose) for purpose in Purpose)])
    assert np.unique(keys).size == keys.size


def test_a_repeat_has_the_same_key_in_any_batch():
    assert (repeat_keys(5, 7, 3) == repeat_keys(5, 0, 20)[7:10]).all()


def test_neighbouring_seeds_and_repeats_give_independent_uniforms():
    draws = np.array([uniforms(repeat_keys(seed, 0, 1000)) for seed in range(1000)])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    for a, b in [(draws[1:], draws[:-1]), (draws[:, 1:], draws[:, :-1]), (draws, draws.T)]:
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.006
