"""A parsed formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tailrace.formulas.operations import CONDITIONS, OPERATIONS


@dataclass(frozen=True)
class Formula:
    """A number, a name, or one of `OPERATIONS` applied to other formulas."""

    op: str
    args: tuple[Formula, ...] = ()
    value: float = 0.0
    name: str = ""

    @cached_property
    def _hash(self) -> int:
        return hash((self.op, self.args, self.value, self.name))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def names(self) -> frozenset[str]:
        if self.op == "name":
            return frozenset([self.name])
        return frozenset().union(*[arg.names for arg in self.args])

    @cached_property
    def size(self) -> int:
        return 1 + sum([arg.size for arg in self.args])

    @property
    def is_condition(self) -> bool:
        return self.op in CONDITIONS

    def substitute(self, parts: Mapping[str, Formula]) -> Formula:
        if self.names.isdisjoint(parts):
            return self
        if self.op == "name":
            return parts[self.name]
        return Formula(self.op, tuple([arg.substitute(parts) for arg in self.args]))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The formula's value in floating point, element by element if `values` holds arrays."""
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _evaluate(self, values: Mapping[str, Any]) -> Any:
        if self.op == "number":
            return np.float64(self.value)
        if self.op == "name":
            return np.asarray(values[self.name], dtype=np.float64)
        return OPERATIONS[self.op](*[arg._evaluate(values) for arg in self.args])

    def constant_parts(self, constants: Mapping[str, float]) -> list[Formula]:
        """The largest parts of the formula that depend on nothing but `constants`."""
        if self.names <= constants.keys():
            return [self]
        return [part for arg in self.args for part in arg.constant_parts(constants)]


def number(value: float) -> Formula:
    return Formula("number", value=float(value))


def total(terms: list[Formula]) -> Formula:
    """Summed in halves, so that the formula stays shallow at any size."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return Formula("+", (total(terms[:half]), total(terms[half:])))


def name(text: str) -> Formula:
    return Formula("name", name=text)
