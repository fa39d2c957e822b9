"""Block maxima, in a form whose size is bounded.

A few are kept as they are. Beyond that they are counted in bins, whose width is the smallest power
of two that fills few enough. Such bins nest, so the counts do not depend on the batching.
"""

from __future__ import annotations

import bisect

import numpy as np
from pydantic import BaseModel, ConfigDict

from tailrace.util.arrays import LARGEST, Floats

MOST_BINS = 512


class Maxima(BaseModel):
    model_config = ConfigDict(frozen=True)

    width: float = 0.0
    lower_ends: tuple[float, ...] = ()
    counts: tuple[int, ...] = ()

    @property
    def values(self) -> Floats:
        return np.add(self.lower_ends, self.width / 2)

    def plus(self, maxima: Floats) -> Maxima:
        new = _binned(maxima.ravel().clip(-LARGEST, LARGEST), self.width)
        values, width = np.concatenate([self.lower_ends, new]), self.width
        if np.unique(values).size > MOST_BINS:
            widths = np.ldexp(1.0, np.arange(-480, 500))
            widths = widths[widths > width]
            first = bisect.bisect(
                widths, False, key=lambda each: np.unique(_binned(values, each)).size <= MOST_BINS
            )
            width = float(widths[first])
        ends, bins = np.unique(_binned(values, width), return_inverse=True)
        counts = np.bincount(bins, np.concatenate([self.counts, np.ones(new.size)]))
        return Maxima(
            width=width, lower_ends=tuple(ends), counts=tuple(counts.astype(int).tolist())
        )


def _binned(values: Floats, width: float) -> Floats:
    return np.floor(values / width) * width + 0.0 if width else values + 0.0  # no minus zero
