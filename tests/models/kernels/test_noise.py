import numpy as np
import pytest
from scipy import stats

from tailrace.running.preparing.preparation import prepare
from tailrace.util.randomness import GOLDEN, MIXERS, repeat_keys, scramble
from tailrace_models.kernels.box_muller import COARSE
from tailrace_models.kernels.noise import normals
from tests.support.simulators import traced

KEYS = repeat_keys(1, 0, 2000)


def by_libm(words):
    count = words >> np.uint64(33)
    fraction = np.where(count < COARSE, scramble.py_func(words) * 2.0**-64, 0.5)
    radius = np.sqrt(-2 * np.log((count + fraction) * 2.0**-31))
    return radius * np.exp(1j * np.pi * (words.astype(np.int32) * 2.0**-32 + words % np.uint64(2)))


def key_that_begins_with(word):
    for shift, factor in zip((31, 27, 30), (*MIXERS[::-1], 1), strict=True):
        word = (word ^ word >> shift ^ word >> 2 * shift) * pow(int(factor), -1, 2**64) % 2**64
    return (word - int(GOLDEN)) % 2**64


def test_the_series_agree_with_libm():
    exact = by_libm(scramble.py_func(KEYS[:, None] + GOLDEN * np.arange(1, 251, dtype=np.uint64)))
    error = abs(normals(KEYS, 500).view(complex) - exact)
    assert (error < 4e-7 * abs(exact) + 1e-7 / abs(exact)).all()


def test_the_far_tail_is_smooth_beyond_the_31_bits_of_the_radius():
    """Words whose first 31 bits are 0 come once in two thousand million, so they are made."""
    words = np.arange(100_000, dtype=np.uint64) * np.uint64(85_000)
    keys = np.array([key_that_begins_with(int(word)) for word in words[1:]], np.uint64)
    drawn = normals(keys, 2).view(complex)[:, 0]
    np.testing.assert_allclose(drawn, by_libm(words[1:]), rtol=4e-7)
    assert stats.kstest(abs(drawn) ** 2 / 2 - 31 * np.log(2), "expon").pvalue > 0.001


def test_draws_are_normal():
    assert stats.kstest(normals(KEYS, 1000).ravel(), "norm").pvalue > 0.001


def test_draws_are_independent_along_a_stream_and_between_streams():
    drawn = normals(KEYS, 1000)
    pairs = [(drawn[:, lag:], drawn[:, :-lag]) for lag in (1, 2, 3, 8)] + [(drawn[1:], drawn[:-1])]
    for a, b in pairs:
        for power in (1, 2):
            assert abs(np.corrcoef(a.ravel() ** power, b.ravel() ** power)[0, 1]) < 4 / a.size**0.5


@pytest.mark.slow
def test_the_tails_are_right_to_six_sigma():
    """Four thousand million draws, through the vector code: with alpha dt = 1, X_n is one draw."""
    model = {"name": "ou", "dt": 1}
    event = {"kind": "maximum", "observable": "abs(x)", "above": 0, "horizon": 1000}
    study = prepare({"model": model, "event": event, "method": {"name": "mc"}})
    simulator, sigmas = study.model.simulator(lambda steps: None), np.array([4, 4.5, 5, 5.5, 6])
    states, beyond = simulator.start(repeat_keys(0, 0, 100_000)).states, 0
    for seed in range(40):
        paths = simulator.advance(
            states, repeat_keys(seed, 0, 100_000), study.compiled.monitor, 1000
        )
        beyond += (paths.margin[:, None] > sigmas).sum(axis=0)
    expected = -4e6 * np.expm1(1000 * np.log1p(-2 * stats.norm.sf(sigmas)))
    assert (abs(beyond - expected) < 3.5 * expected**0.5).all()


@pytest.mark.parametrize("variables", ["a", "ab", "abc"])
def test_the_lanes_draw_each_keys_own_stream(variables):
    model = {
        "name": "equations",
        "drift": {each: f"-{each}" for each in variables},
        "noise": dict.fromkeys(variables, 1),
        "dt": 1,
        "start": dict.fromkeys(variables, 0),
    }
    trace, keys = traced(model, variables, steps=21, paths=70)
    np.testing.assert_allclose(
        trace[:, 1:].reshape(70, -1), normals(keys, 21 * len(variables)), atol=1e-14
    )
