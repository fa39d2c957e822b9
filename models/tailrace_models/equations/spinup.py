"""Measuring how long a model takes to forget where it began.

An ensemble is sampled after n, 2n, 4n, ... steps. It has settled over a stretch if, for every
variable and for its distance from the mean, the ensemble average has not moved and the two ends
are uncorrelated. The spin-up is the time by which two stretches in a row have settled:
four times what it took to get within a fifth of a standard deviation.
"""

import math
from collections.abc import Callable

import numpy as np

from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed

PILOT_REPLICAS = 512
MEMORIES_IN_SPINUP = 4  # its length over that of the first stretch that settled
_FIRST_LOOK = 16
_LAST_LOOK = 2**20
_TOLERANCE = 4.5 / math.sqrt(PILOT_REPLICAS)


def steps_to_settle(run_to: Callable[[int], Floats]) -> int:
    """`run_to(step)` advances the ensemble and returns its variables, a row for each replica."""
    step, settled = _FIRST_LOOK, 0
    before = run_to(step)
    scale = abs(before).max(axis=0)
    while step < _LAST_LOOK:
        step *= 2
        after = run_to(step)
        scale = np.maximum(scale, abs(after).max(axis=0))
        at_rest = (abs(after - before) <= 1e-12 * scale).all(axis=0)
        settled = settled + 1 if _forgot(before[:, ~at_rest], after[:, ~at_rest]) else 0
        if settled == 2:
            return step
        before = after
    raise JobFailed(
        f"The model had not reached a stationary state after {_LAST_LOOK:,} steps: it drifts, "
        "cycles, or switches very rarely between regimes. Give model.start, or choose the length "
        "and origin of the spin-up with model.spinup and model.spinup_from."
    )


def _forgot(before: Floats, after: Floats) -> bool:
    a, b = (np.hstack([each, abs(each - each.mean(axis=0))]) for each in (before, after))
    unmoved = abs((b - a).mean(axis=0)) <= _TOLERANCE * (b - a).std(axis=0)
    covariance = ((a - a.mean(axis=0)) * (b - b.mean(axis=0))).mean(axis=0)
    unrelated = abs(covariance) <= _TOLERANCE * a.std(axis=0) * b.std(axis=0)
    return bool((unmoved & unrelated).all())
