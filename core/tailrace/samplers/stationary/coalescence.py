"""The variance of the log of a population's estimate, from how fast its lines of descent merge.

Each resampling adds about the chance that two paths, drawn by weight, descend from one path there
and from two just after. At the end of a small population's run all descend from one or two starts,
which hides how often that happened. So each resampling's part is read a fixed time after it,
as in Olsson and Douc (2019).
"""

import numpy as np

from tailrace.util.arrays import Floats, Ints

_LEAST_APART = 0.1  # with one line left, the variance is only known to be large


class Coalescence:
    def __init__(self, repeats: int, delay: float) -> None:
        self.variance, self._delay = np.zeros(repeats), delay
        self._open: list[tuple[int, Ints]] = []  # a resampling's time, and each path's place then

    def resample(self, time: int, weight: Floats, parents: Ints) -> None:
        """`weight` is what each path is expected to add to the estimate, as [repeat, replica]."""
        self._open.append((time, np.arange(weight.size)))
        while len(self._open) > 1 and time - self._open[0][0] >= self._delay:
            earlier, later = (_apart(weight, places) for _, places in self._open[:2])
            self.variance += np.log(later / earlier)
            del self._open[0]
        self.select(parents)

    def select(self, parents: Ints) -> None:
        self._open = [(then, places[parents]) for then, places in self._open]

    def finish(self, counted: Floats, ancestor: Ints) -> Floats:
        """`counted` is what each path adds. It is never less than the first ancestors show."""
        lagged = self.variance - np.log(_apart(counted, self._open[0][1]))
        repeat = np.arange(counted.size) // counted.shape[1]
        whole = -np.log(_apart(counted, repeat * (ancestor.max() + 1) + ancestor))
        variance: Floats = np.maximum(lagged, whole)
        return variance


def _apart(weight: Floats, label: Ints) -> Floats:
    """For each repeat, the chance that two paths drawn by weight have different labels."""
    shares = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
    together = np.bincount(label, shares.ravel())[label].reshape(shares.shape)
    apart: Floats = np.maximum(1 - (shares * together).sum(axis=1), _LEAST_APART)
    return apart
