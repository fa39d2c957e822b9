"""An ensemble: a tree of simulated segments, held as a column for each of their properties."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.ensembles.counting import NONE, Samples
from tailrace.events.windows import Windows
from tailrace.util.arrays import Flags, Floats, Ints, Keys
from tailrace.util.jit import compiled


class Ensemble:
    """A segment is known by its place, which comes after its parent's."""

    parent: Ints
    step: Ints  # at its end
    path: Ints
    family: Ints  # the block of an ordinary run from which it grew
    fold: Ints  # the fit that scores it, which has not seen that block
    origin: Ints  # the start from which it can be run again, if there is one
    noise: Keys
    kick: Keys  # of the perturbation with which it began, or 0
    counted: Flags  # if not, it is only the past of others
    score: Floats
    state: Ints  # at its end, while that is held
    sums: Floats  # as [segment, sample]: of the samples on its path so far
    margins: Floats  # likewise: of the window that ends with each sample

    def __init__(self, windows: Windows, length: int) -> None:
        self.windows, self.length, self.size = windows, length, 0
        whole = ("parent", "step", "path", "family", "fold", "origin", "state")
        self._columns: dict[str, NDArray[Any]] = {
            **{name: np.empty(0, np.int64) for name in whole},
            **{name: np.empty(0, np.uint64) for name in ("noise", "kick")},
            **{name: np.empty((0, length)) for name in ("sums", "margins")},
            "counted": np.empty(0, bool),
            "score": np.empty(0),
        }
        self._resize(0)

    @property
    def steps(self) -> int:
        """Those of one segment."""
        return self.length * self.windows.stride

    def add_runs(self, samples: Floats, **columns: Any) -> Ints:
        """Add ordinary runs, given as [run, sample]. Returns their places as [run, segment]."""
        sums, width = samples.cumsum(axis=1), self.windows.width
        margins = np.full(sums.shape, -np.inf)
        margins[:, width:] = (sums[:, width:] - sums[:, :-width]) / width
        places = self._new(samples.size // self.length).reshape(len(samples), -1)
        self.parent[places] = np.where(np.arange(places.shape[1]), places - 1, NONE)
        self.sums[places.ravel()] = sums.reshape(-1, self.length)
        self.margins[places.ravel()] = margins.reshape(-1, self.length)
        self._fill(places, {"kick": 0, **columns})
        return places

    def add(self, parents: Ints, samples: Floats, **columns: Any) -> Ints:
        """Add a segment after each parent."""
        new, width = self._new(parents.size), self.windows.width
        inherited = {name: getattr(self, name)[parents] for name in ("family", "fold", "origin")}
        self._fill(new, {"parent": parents, "step": self.step[parents] + self.steps} | inherited)
        self.sums[new] = self.sums[parents, -1:] + samples.cumsum(axis=1)
        earlier = self.sums_before(new, width + np.arange(self.length))[:, ::-1]
        self.margins[new] = (self.sums[new] - earlier) / width
        self._fill(new, columns)
        return new

    def add_twins(self, places: Ints, **columns: Any) -> Ints:
        new = self._new(places.size)
        self._fill(new, {name: column[places] for name, column in self._columns.items()} | columns)
        return new

    def keep(self, first: int, places: Ints) -> None:
        """Of the segments from `first` on, keep only those, in that order."""
        moved = np.arange(self.size)
        moved[places] = first + np.arange(places.size)
        for column in self._columns.values():
            column[first : first + places.size] = column[places]
        self._resize(first + places.size)
        self.parent[first:] = moved[self.parent[first:]]

    def sums_before(self, places: Ints, backs: Ints) -> Floats:
        """Find the running sum so many samples before each one's end. `backs` must not fall."""
        return _sums_before(self.parent, self.sums, places, backs)

    def samples(self, weight: Floats) -> Samples:
        """`weight` is that of each sample of a segment."""
        previous = np.arange(self.margins.size).reshape(-1, self.length) - 1
        previous[:, 0] = np.where(self.parent == NONE, NONE, (self.parent + 1) * self.length - 1)
        path, family = (each.repeat(self.length) for each in (self.path, self.family))
        return Samples(
            previous.ravel(), self.margins.ravel(), weight.repeat(self.length), path, family
        )

    def _fill(self, places: Ints, columns: dict[str, Any]) -> None:
        for name, values in columns.items():
            self._columns[name][places] = values

    def _new(self, count: int) -> Ints:
        if self.size + count > len(self._columns["step"]):
            for name, column in self._columns.items():
                self._columns[name] = np.resize(
                    column, (2 * (self.size + count), *column.shape[1:])
                )
        self._resize(self.size + count)
        return np.arange(self.size - count, self.size)

    def _resize(self, size: int) -> None:
        self.size = size
        for name, column in self._columns.items():
            setattr(self, name, column[:size])


@compiled
def _sums_before(parent: Ints, sums: Floats, places: Ints, backs: Ints) -> Floats:
    found, length = np.zeros((places.size, backs.size)), sums.shape[1]
    for row in range(places.size):
        place, last = places[row], length - 1
        for column in range(backs.size):
            while place != NONE and backs[column] > last:
                place, last = parent[place], last + length
            if place != NONE:
                found[row, column] = sums[place, last - backs[column]]
    return found
