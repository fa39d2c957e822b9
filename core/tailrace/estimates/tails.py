"""The tail of ordinary runs, counted and fitted: what a user would have had without branches."""

import numpy as np

from tailrace.estimates.pool import CurveSums
from tailrace.util.arrays import Floats

_TAIL, _FEWEST = 0.02, 30  # the share of the curve that is fitted, and its independent windows


def counted_tail(
    sums: CurveSums, repeats: int, margins: Floats, independent: float
) -> tuple[Floats, Floats]:
    """Give the count at those margins, and a generalized Pareto law's; 0 where either has none."""
    own, beyond = sums.margins, np.array(sums.total) / repeats
    count = np.interp(margins, own, beyond, right=0)
    first = int(np.argmax(beyond <= beyond.max() * min(max(_TAIL, _FEWEST / independent), 0.25)))
    if np.count_nonzero(beyond[first:]) < 3:
        return count, 0 * count
    # The integrals of the tail and of its square are the first two L-moments in another form.
    tail, excess = beyond[first:] / beyond[first], margins - own[first]
    mean, least = (np.trapezoid(tail**power, own[first:]) for power in (1, 2))
    shape = (mean - 2 * least) / (mean - least) or 1e-9
    left = np.maximum(1 + shape * excess.clip(0) / (mean * (1 - shape)), 1e-300)
    with np.errstate(under="ignore"):
        fit = beyond[first] * left ** (-1 / shape)
    return count, np.where((excess >= 0) & (left > 1e-300), fit, 0.0)
