"""Normal numbers addressed by key and index, made without a branch or a call to libm.

Normals 2n and 2n + 1 of a key come from words 2n and 2n + 1 of its SplitMix64 sequence by the
Box-Muller transform. The logarithm, sine and cosine are series good to about 1e-14, because a
library call would stop the loop from being vectorised. The tails reach 8.49 standard deviations.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from tailrace.arrays import Floats, Keys
from tailrace.jit import compiled, inlined, tied_to_sources
from tailrace.randomness import GOLDEN, scramble
from tailrace_models.kernels.layout import BLOCK, LANES
from tailrace_models.kernels.pointers import DOUBLES, WORDS, addressable

_ONE = np.uint64(0x3FF << 52)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_TO_52 = np.uint64(0x433 << 52)
_FRACTION = np.uint64(2**52 - 1)
_LOG_2 = math.log(2)

# Highest power first, in the square of the argument.
_ATANH = tuple(1 / (2 * n + 1) for n in reversed(range(8)))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(7)))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(8)))


@intrinsic
def _fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fma(*args)

    return types.float64(types.float64, types.float64, types.float64), generate


@inlined
def _series(coefficients: tuple[float, ...], square: float) -> float:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = _fma(value, square, coefficient)
    return value


@inlined
def _as_float(bits: Any) -> Any:
    return np.uint64(bits).view(np.float64)


@inlined
def _log(x: float) -> Any:
    # Split x into a power of two and a factor between sqrt(1/2) and sqrt(2).
    shifted = np.float64(x).view(np.uint64) + (_ONE - _ROOT_HALF)
    power = _as_float((shifted >> np.uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023)
    factor = _as_float((shifted & _FRACTION) + _ROOT_HALF)
    ratio = (factor - 1) / (factor + 1)
    return _fma(power, _LOG_2, 2 * ratio * _series(_ATANH, ratio * ratio))


@inlined
def _pair(key: np.uint64, index: np.uint64) -> tuple[float, float]:
    counter = key + GOLDEN * (index + index)
    first, second = scramble(counter + GOLDEN), scramble(counter + GOLDEN + GOLDEN)
    radius = np.sqrt(-2 * _log(2 - _as_float((first >> np.uint64(12)) | _ONE)))
    # An angle within an eighth of a turn of 0; two spare bits move it to any of the four quarters.
    angle = (_as_float((second >> np.uint64(12)) | _ONE) - 1.5) * (math.pi / 2)
    cosine, sine = _series(_COSINE, angle * angle), angle * _series(_SINE, angle * angle)
    radius = -radius if second & np.uint64(1) else radius
    swap = second & np.uint64(2)
    return radius * (sine if swap else cosine), radius * (cosine if swap else sine)


@tied_to_sources
def _fill(normals: Any, streams: Any, spare: Any, lanes: int) -> None:
    """Fill a block's rows. `streams` is each lane's key, its next index, and the draws per step.

    A lane whose next index is odd uses each pair's second half one row later, through `spare`,
    which is NaN in a lane just loaded.
    """
    one = np.uint64(1)
    for j in range(lanes):
        if np.isnan(spare[j]):
            spare[j] = _pair(streams[j], streams[LANES + j] >> one)[1]
    for row in range(np.int64(streams[2 * LANES]) * (BLOCK // 2)):
        for j in range(lanes):
            index = streams[LANES + j]
            first, second = _pair(streams[j], ((index + one) >> one) + np.uint64(row))
            left_over, odd = spare[j], index & one
            normals[2 * row * LANES + j] = left_over if odd else first
            normals[2 * row * LANES + LANES + j] = first if odd else second
            spare[j] = second


@cache
def block_filler() -> Any:
    return addressable(_fill, DOUBLES, WORDS, DOUBLES)


@compiled
def normals(keys: Keys, count: int) -> Floats:
    """The first `count` normals of each key, a row for each."""
    drawn = np.empty((keys.size, count))
    for i in range(keys.size):
        for n in range(count):
            drawn[i, n] = _pair(keys[i], np.uint64(n // 2))[n % 2]
    return drawn
