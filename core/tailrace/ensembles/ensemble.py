"""An ensemble: a tree of simulated segments, held as a column for each of their properties."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.ensembles.counting import Samples
from tailrace.ensembles.series import together
from tailrace.events.windows import Windows
from tailrace.util.arrays import NONE, Flags, Floats, Ints, Keys
from tailrace.util.jit import compiled

_OF_SEASONS = "begins", "opens", "closes", "reopens"


class Ensemble:
    """A segment is known by its place, which comes after its parent's.

    A spell or an event of several conditions also has a *part* for each condition: a plain mean,
    with its own sums and margins, which a score can forecast. In a spell, that is of the shortfall.
    """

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
    # With seasons, as steps: the first of its run's record; the ends of the season that is under
    # way or to come at its first sample; and the opening of the next, which its last may be in.
    begins: Ints
    opens: Ints
    closes: Ints
    reopens: Ints
    observed: Floats  # as [segment, row, observable], of those that the job keeps

    def __init__(self, windows: Windows, length: int, observed: tuple[int, int] = (0, 0)) -> None:
        self.windows, self.length, self.size = windows, length, 0
        self._inherited = ("family", "fold", "origin", *_OF_SEASONS * bool(windows.seasons))
        whole = ("parent", "step", "path", "state", *self._inherited)
        count = 0 if windows.is_plain else windows.conditions
        self._parts = [(f"sums {n}" if n else "sums", f"margins {n}") for n in range(count)]
        of_parts = [
            *(name for names in self._parts for name in names),
            *["rows"] * windows.is_spell,
        ]
        self._columns: dict[str, NDArray[Any]] = {
            **{name: np.empty(0, np.int64) for name in whole},
            **{name: np.empty(0, np.uint64) for name in ("noise", "kick")},
            **{name: np.empty((0, length)) for name in ("sums", "margins", *of_parts)},
            "counted": np.empty(0, bool),
            "score": np.empty(0),
            "observed": np.empty((0, *observed)),
        }
        self._resize(0)

    @property
    def steps(self) -> int:
        """Those of one segment."""
        return self.length * self.windows.stride

    @property
    def parts(self) -> list["Ensemble"]:
        """Views that show one condition each, and that last until a segment is added."""
        views = [copy.copy(self) for _ in self._parts]
        for view, names in zip(views, self._parts, strict=True):
            view.sums, view.margins = (self._columns[name][: self.size] for name in names)
        return views or [self]

    def of_parts(self, samples: Floats) -> list[Floats]:
        each = [samples] if samples.ndim == 2 else [*np.moveaxis(samples, 2, 0)]
        return [np.minimum(own, 0) for own in each] if self.windows.is_spell else each

    def add_runs(self, samples: Floats, **columns: Any) -> Ints:
        """Add ordinary runs, given as [run, sample]. Returns their places as [run, segment]."""
        runs, width = len(samples), self.windows.width
        places = self._new(runs * samples.shape[1] // self.length).reshape(runs, -1)
        self.parent[places] = np.where(np.arange(places.shape[1]), places - 1, NONE)
        self._fill(places, {"kick": 0, **columns})
        for part, own in zip(self.parts, self.of_parts(samples), strict=True):
            sums, margins = own.cumsum(axis=1), np.full(own.shape, -np.inf)
            margins[:, width:] = (sums[:, width:] - sums[:, :-width]) / width
            margins[:, width - 1 : width] = sums[:, width - 1 : width] / width
            part.sums[places.ravel()] = sums.reshape(-1, self.length)
            part.margins[places.ravel()] = margins.reshape(-1, self.length)
            part._keep_to_seasons(places.ravel())
        self._join_parts(places.ravel(), samples)
        return places

    def add(self, parents: Ints, samples: Floats, **columns: Any) -> Ints:
        """Add a segment after each parent."""
        new, width = self._new(parents.size), self.windows.width
        inherited = {name: getattr(self, name)[parents] for name in self._inherited}
        self._fill(new, {"parent": parents, "step": self.step[parents] + self.steps} | inherited)
        self._fill(new, columns)
        for part, own in zip(self.parts, self.of_parts(samples), strict=True):
            part.sums[new] = part.sums[parents, -1:] + own.cumsum(axis=1)
            earlier = part.sums_before(new, width + np.arange(self.length))[:, ::-1]
            part.margins[new] = (part.sums[new] - earlier) / width
            part._keep_to_seasons(new)
        self._join_parts(new, samples)
        return new

    def _join_parts(self, places: Ints, samples: Floats) -> None:
        if self.windows.is_spell:
            self._columns["rows"][places] = together(samples).reshape(-1, self.length)
            least = _least_before(self.parent, self._columns["rows"], places, self.windows.width)
            self.margins[places] = least
            self._keep_to_seasons(places)
        elif self._parts:
            self.margins[places] = together(np.stack([p.margins[places] for p in self.parts], 2))

    def _keep_to_seasons(self, places: Ints) -> None:
        """Give a margin only to the windows that decide a season."""
        if (seasons := self.windows.seasons) is None:
            return
        stride, width = self.windows.stride, self.windows.width * self.windows.stride
        steps, closes = self._sample_steps(places), self.closes[places, None]
        counts = steps == closes
        if self.windows.span:
            counts = (steps >= self.opens[places, None] + width) & (steps <= closes)
            counts |= steps >= self.reopens[places, None] + width
        self.margins[places] = np.where(counts, self.margins[places], -np.inf)
        if seasons.is_one_window:
            row, sample = np.nonzero(counts)
            last = places[row]
            lengths = (self.closes[last] - self.opens[last]) // stride
            before = self.sums_before(last, (self.length - 1 - sample + lengths)[:, None])
            self.margins[last, sample] = (self.sums[last, sample] - before[:, 0]) / lengths

    def _sample_steps(self, places: Ints) -> Ints:
        return self.step[places, None] - self.windows.stride * np.arange(self.length)[::-1]

    def is_last(self, places: Ints) -> Flags:
        """Whether each closes its season, which no branch outlives."""
        if self.windows.seasons is None:
            return np.zeros(places.size, bool)
        return self.step[places] >= self.closes[places]

    def before(self, places: Ints) -> Ints:
        """Find the parent of each, unless that belongs to an earlier season."""
        parents = np.where(places == NONE, NONE, self.parent[places])
        return np.where(self.is_last(parents), NONE, parents)

    def score_before(self, places: Ints) -> Floats:
        """A season begins below every level."""
        parents = self.before(places)
        return np.where(parents == NONE, -np.inf, self.score[parents])

    def add_twins(self, places: Ints, **columns: Any) -> Ints:
        new = self._new(places.size)
        self._fill(new, {name: column[places] for name, column in self._columns.items()} | columns)
        return new

    def keep(self, first: int, places: Ints) -> None:
        """Of the segments from `first` on, keep only those, in that order."""
        moved = np.append(np.arange(self.size), NONE)  # a run's first has no parent
        moved[places] = first + np.arange(places.size)
        for column in self._columns.values():
            column[first : first + places.size] = column[places]
        self._resize(first + places.size)
        self.parent[first:] = moved[self.parent[first:]]

    def sums_before(self, places: Ints, backs: Ints) -> Floats:
        """Find the running sum so many samples before each one's end.

        `backs` is one row for all of them, or a row for each. It must not fall along a row.
        """
        rows = np.ascontiguousarray(np.atleast_2d(backs))
        return _sums_before(self.parent, self.sums, places, rows)

    def samples(self, weight: Floats) -> Samples:
        """`weight` is that of each sample of a segment."""
        previous = np.arange(self.margins.size).reshape(-1, self.length) - 1
        previous[:, 0] = np.where(self.parent == NONE, NONE, (self.parent + 1) * self.length - 1)
        path, family = (each.repeat(self.length) for each in (self.path, self.family))
        weight = weight.repeat(self.length)
        if self.windows.seasons:  # whose first window has no past to be compared with
            width = self.windows.width * self.windows.stride
            steps = self._sample_steps(np.arange(self.size)) - width
            previous[(steps == self.opens[:, None]) | (steps == self.reopens[:, None])] = NONE
            weight = weight * np.isfinite(self.margins.ravel())
        return Samples(previous.ravel(), self.margins.ravel(), weight, path, family)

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
    found, length = np.zeros((places.size, backs.shape[1])), sums.shape[1]
    for row in range(places.size):
        place, last, own = places[row], length - 1, backs[min(row, len(backs) - 1)]
        for column in range(own.size):
            while place != NONE and own[column] > last:
                place, last = parent[place], last + length
            if place != NONE:
                found[row, column] = sums[place, last - own[column]]
    return found


@compiled
def _least_before(parent: Ints, rows: Floats, places: Ints, width: int) -> Floats:
    """Give the least of each window that ends in those segments. One with no past is no spell."""
    length = rows.shape[1]
    found, past = np.empty((places.size, length)), np.empty(width + length - 1)
    for row in range(places.size):
        place, sample = places[row], length - 1
        for back in range(past.size):
            past[back] = -np.inf if place == NONE else rows[place, sample]
            sample -= 1
            if sample < 0 and place != NONE:
                place, sample = parent[place], length - 1
        for back in range(length):
            found[row, length - 1 - back] = past[back : back + width].min()
    return found
