"""One repeat's ensemble as it is kept: the rows of all its members, with their weights.

The weighted sum of any function of a row's past estimates that function's mean. That holds at each
step if the members run to a horizon, and over all steps together if they are long runs.
"""

from __future__ import annotations

import io
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.util.arrays import NONE, Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Tree:
    """A member comes after the one that it left, and has only the rows since then."""

    names: NDArray[np.str_]
    every: int  # steps from one row to the next
    values: Floats  # [row, observable]
    weight: Floats  # of each row, in units
    unit: float  # what a row of an ordinary run weighs
    family: Ints  # of each row. Families are nearly independent
    # For each member:
    rows: Ints
    step: Ints  # of its first row
    after: Ints  # the row before that, or NONE
    age: Ints  # of its run, at step 0
    is_ordinary: Flags  # whether it is one of all the paths that nothing selected or perturbed
    is_control: Flags
    run: Ints  # from whose starts it can be made again
    leg_count: Ints
    legs: NDArray[Any]  # the members' own, one after another, as `sample.LEG`s
    starts: NDArray[Any]  # likewise, in the order of their runs and then of their steps
    start_run: Ints

    @cached_property
    def first(self) -> Ints:
        """The first row of each member."""
        return np.append(0, self.rows[:-1].cumsum())

    @cached_property
    def member(self) -> Ints:
        """Of each row."""
        return np.arange(self.rows.size).repeat(self.rows)

    @cached_property
    def steps(self) -> Ints:
        """At the end of each row."""
        since = np.arange(self.weight.size) - self.first[self.member]
        return self.step[self.member] + self.every * since

    @cached_property
    def previous(self) -> Ints:
        found = np.arange(self.weight.size) - 1
        found[self.first] = self.after
        return found

    @cached_property
    def root(self) -> Ints:
        """For each row: the last of its past, itself included, in a member that left no other."""
        left = self.after.copy()
        while (deeper := (left != NONE) & (self.after[self.member[left]] != NONE)).any():
            left[deeper] = self.after[self.member[left[deeper]]]
        return np.where(left[self.member] == NONE, np.arange(self.weight.size), left[self.member])

    @cached_property
    def _first_leg(self) -> Ints:
        return np.append(0, self.leg_count[:-1].cumsum())

    def column(self, name: str) -> Floats:
        return self.values[:, self.names.tolist().index(name)]

    def legs_of(self, member: int) -> NDArray[Any]:
        """Give its legs, after those that it shares with its ancestors."""
        own = self.legs[self._first_leg[member] :][: self.leg_count[member]]
        if self.after[member] == NONE:
            return own
        earlier = self.legs_of(self.member[self.after[member]])
        return np.append(earlier[earlier["step"] < self.steps[self.after[member]]], own)

    def starts_of(self, member: int) -> NDArray[Any]:
        first, last = np.searchsorted(self.start_run, self.run[member] + np.arange(2))
        return self.starts[first:last]

    def to_bytes(self) -> bytes:
        file = io.BytesIO()
        np.savez(file, **{each.name: getattr(self, each.name) for each in fields(self)})
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Tree:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            return cls(**{name: stored[name][()] for name in stored})
