"""Gillespie's exact simulation of reactions, one jump at a time in each lane of a pack.

Waits have no memory, so each step can begin afresh. Its two normals only seed the uniforms that it
needs, which keeps every draw a function of the path's key and the step.
"""

import math
from typing import Any

import numpy as np

from tailrace.util.jit import inlined
from tailrace.util.randomness import GOLDEN, scramble
from tailrace_models.kernels.layout import BLOCK, LANES
from tailrace_models.kernels.packs import WIDTH

DRAWS = 2
MAX_JUMPS_PER_STEP = 10_000

# After the block's normals: the share of the step that is left, then each reaction's rate x dt.
LEFT = BLOCK * DRAWS * LANES
RATES = LEFT + LANES

_ROUNDING = 1e-9


@inlined
def _uniform(seed: np.uint64, index: int) -> float:
    return float(scramble(seed + GOLDEN * np.uint64(index + 1)) >> np.uint64(11)) * 2.0**-53


@inlined
def jump(x: Any, normals: Any, c: Any, b: int, first: int, state: int, count: int) -> bool:
    """Make jump `count` of step `b` in the pack from lane `first`; return whether any lane did.

    `c` begins with the shape of the matrix of changes, then the matrix. A rate that is negative
    or too high makes the state NaN.
    """
    reactions, variables, jumped = int(c[0]), int(c[1]), False
    for lane in range(first, first + WIDTH):
        if count == 0:
            normals[LEFT + lane] = 1.0
        if normals[LEFT + lane] < 0:
            continue
        total, sound = 0.0, count < 2 * MAX_JUMPS_PER_STEP
        for reaction in range(reactions):
            rate = normals[RATES + reaction * LANES + lane]
            total, sound = total + max(rate, 0.0), sound and rate > -_ROUNDING
        if not (sound and total < MAX_JUMPS_PER_STEP):
            x[state + lane], normals[LEFT + lane] = np.nan, -1.0
            continue
        seed = np.uint64(0)
        for draw in range(DRAWS):
            digits = np.int64(normals[(b * DRAWS + draw) * LANES + lane] * 2.0**58)
            seed = scramble(seed + np.uint64(digits))
        wait = -math.log(1.0 - _uniform(seed, 2 * count))
        if wait >= total * normals[LEFT + lane]:
            normals[LEFT + lane] = -1.0
            continue
        normals[LEFT + lane] = max(normals[LEFT + lane] - wait / total, 0.0)
        mark, reached, chosen = total * _uniform(seed, 2 * count + 1), 0.0, 0
        for reaction in range(reactions - 1):
            reached += max(normals[RATES + reaction * LANES + lane], 0.0)
            chosen += reached <= mark
        for i in range(variables):
            x[state + i * LANES + lane] += c[2 + chosen * variables + i]
        jumped = True
    return jumped
