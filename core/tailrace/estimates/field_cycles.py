"""A field's ordinary mean for each day of the year, smoothed, and its error.

It is fitted to *pieces*: means over parts of the year, each with the mean of its harmonic terms.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tailrace.schema.grids import Field, Fields, unpacked
from tailrace.simulation.controls import CYCLE, CYCLE_TERMS, Control
from tailrace.util.arrays import Floats
from tailrace.util.harmonics import inverse_of, terms_at

_PARTS = 24  # of a year, into which a control run's frames are averaged
_BLOCKS = 32  # of a control run, for the error


class Pieces(NamedTuple):
    """Of one group. Groups are independent of each other."""

    group: int
    weights: Floats
    terms: Floats  # [piece, term]
    values: Floats  # [piece, ...]


def years_of(first: int, steps: int, frames: int, year: float) -> Floats:
    """Give the dates of a segment's frames, which begins at that age, as shares of a year."""
    return (first + steps * np.arange(1, frames + 1) / frames) / year


class PartsOfTheYear:
    """Sums the frames of a control run's chunk."""

    def __init__(self, year: float) -> None:
        self._year, self._terms = year, dict[str, Floats]()
        self._sums = Fields()

    def add(self, first: int, steps: int, frames: Fields) -> None:
        for name, (values, grid) in frames.items():
            years = years_of(first, steps, len(values), self._year)
            part, terms = (years % 1 * _PARTS).astype(int) % _PARTS, terms_at(years)
            if name not in self._sums:
                self._sums[name] = Field(np.zeros((_PARTS, *values.shape[1:])), grid)
                self._terms[name] = np.zeros((_PARTS, terms.shape[1]))
            np.add.at(self._sums[name].values, part, values)
            np.add.at(self._terms[name], part, terms)

    def means(self) -> tuple[Fields, dict[str, Floats]]:
        """Give those of the parts that have frames, and the sums of their terms."""
        seen = {name: terms[:, 0] > 0 for name, terms in self._terms.items()}
        means = {
            name: Field((sums[seen[name]].T / self._terms[name][seen[name], 0]).T, grid)
            for name, (sums, grid) in self._sums.items()
        }
        return means, {name: terms[seen[name]] for name, terms in self._terms.items()}


def pieces_of(control: Control, name: str) -> Iterator[Pieces]:
    blocks = -(-_BLOCKS // len(control.chunks))
    for run, own in enumerate(control.chunks):
        for chunk in own:
            with np.load(chunk.folder / CYCLE_TERMS) as stored:
                sums = stored[f"of {name}"]
            group = blocks * run + blocks * chunk.first // own[-1].end
            values = unpacked(chunk.folder / CYCLE)[name].values
            yield Pieces(group, sums[:, 0], sums / sums[:, :1], values)


class FieldCycle:
    def __init__(self, pieces: Callable[[], Iterator[Pieces]]) -> None:
        """The pieces come group by group. They are read twice, so that few are held at once."""
        self._pieces, moments, weights, terms = pieces, np.zeros(()), [], []
        for each in pieces():
            moments = moments + np.tensordot(each.terms.T * each.weights, each.values, 1)
            weights.append(each.weights)
            terms.append(each.terms)
        self._inverse = inverse_of(np.vstack(terms), np.concatenate(weights))
        self._coefficients = np.tensordot(self._inverse, moments, 1)

    def at(self, terms: Floats) -> Floats:
        """From [slot, term], which may be means over several dates."""
        return np.tensordot(terms, self._coefficients, 1)

    def error_at(self, terms: Floats) -> Floats:
        """Each group moves the mean by what its own residuals add to the fit."""
        squares, pull, latest, count = np.zeros(()), np.zeros(()), None, 0
        for each in self._pieces():
            if each.group != latest:
                squares, pull, latest, count = squares + pull**2, 0 * pull, each.group, count + 1
            levers = terms @ self._inverse @ (each.terms.T * each.weights)
            pull = pull + np.tensordot(levers, each.values - self.at(each.terms), 1)
        scale = count / (count - 1) if count > 1 else np.nan
        return np.asarray(np.sqrt((squares + pull**2) * scale))
