"""Formulas as one graph of shared operations, which can be differentiated exactly.

Derivatives are taken in reverse mode, and are nodes like any other. A gradient therefore costs a
few times what the formula does, however many variables there are, and can be taken again.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from tailrace.formulas import Formula, compose
from tailrace.formulas.operations import OPERATIONS

Node = int

# A product that is 0 if either side is: an untaken branch may have an infinite slope.
CHAIN = "chain"

# The derivative of y = op(a, b, c) in each argument. It is 0 for the operations left out.
_SLOPES: dict[str, tuple[str, ...]] = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    CHAIN: ("b", "a"),
    "/": ("1/b", "-y/b"),
    "**": ("b*a**(b - 1)", "y*log(a)"),
    "negative": ("-1",),
    "abs": ("sign(a)",),
    "sqrt": ("0.5/y",),
    "exp": ("y",),
    "log": ("1/a",),
    "log10": ("1/(a*log(10))",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1 + y*y",),
    "asin": ("1/sqrt(1 - a*a)",),
    "acos": ("-1/sqrt(1 - a*a)",),
    "atan": ("1/(1 + a*a)",),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("1 - y*y",),
    "atan2": ("b/(a*a + b*b)", "-a/(a*a + b*b)"),
    "hypot": ("where(y == 0, 0, a/y)", "where(y == 0, 0, b/y)"),
    "mod": ("1", "-floor(a/b)"),
    "min": ("a <= b", "a > b"),
    "max": ("a >= b", "a < b"),
    "where": ("0", "a != 0", "a == 0"),
}
_LARGEST_UNROLLED_POWER = 16

_template = cache(compose)


class Graph:
    """A node comes after its arguments, so the nodes can be evaluated in order."""

    def __init__(self, params: Mapping[str, float]) -> None:
        self.nodes: list[tuple[str, tuple[Node, ...]]] = []
        self.numbers: dict[Node, float] = {}
        self._params = params
        self._known: dict[tuple[str, tuple[Node, ...]] | float, Node] = {}
        self.zero, self.one = self.number(0), self.number(1)

    def inputs(self, count: int) -> list[Node]:
        self.nodes += [("input", ())] * count
        return list(range(len(self.nodes) - count, len(self.nodes)))

    def number(self, value: float) -> Node:
        if (value := float(value)) not in self._known:
            self._known[value], self.numbers[len(self.nodes)] = len(self.nodes), value
            self.nodes.append(("number", ()))
        return self._known[value]

    def apply(self, op: str, *args: Node) -> Node:
        if (simpler := self._simplified(op, args)) is not None:
            return simpler
        key = op, tuple(sorted(args)) if op in ("+", "*") else args
        if key not in self._known:
            self._known[key] = len(self.nodes)
            self.nodes.append(key)
        return self._known[key]

    def add(self, formula: Formula, names: Mapping[str, Node]) -> Node:
        """Names that are not given are params."""
        if formula.op == "number":
            return self.number(formula.value)
        if formula.op != "name":
            return self.apply(formula.op, *[self.add(arg, names) for arg in formula.args])
        known = names.get(formula.name)
        return self.number(self._params[formula.name]) if known is None else known

    def compose(self, template: str, **parts: Node) -> Node:
        return self.add(_template(template), parts)

    def total(self, terms: Sequence[Node]) -> Node:
        if len(terms) <= 1:
            return terms[0] if terms else self.zero
        half = len(terms) // 2
        return self.apply("+", self.total(terms[:half]), self.total(terms[half:]))

    def dot(self, left: Sequence[Node], right: Sequence[Node]) -> Node:
        return self.total([self.apply("*", *pair) for pair in zip(left, right, strict=True)])

    def needed_for(self, outputs: Sequence[Node]) -> list[Node]:
        """The nodes that `outputs` depend on, in the order of evaluation."""
        found, waiting = set(outputs), list(outputs)
        while waiting:
            new = [arg for arg in self.nodes[waiting.pop()][1] if arg not in found]
            found.update(new)
            waiting += new
        return sorted(found)

    def gradient(self, output: Node, inputs: Sequence[Node]) -> list[Node]:
        terms, slopes = {output: [self.one]}, {}
        for node in reversed(self.needed_for([output])):
            slope = slopes[node] = self.total(terms.pop(node, []))
            op, args = self.nodes[node]
            parts = dict(zip("abc", args, strict=False), y=node)
            for arg, rule in zip(args, _SLOPES.get(op, ()), strict=False):
                if arg not in self.numbers:
                    factor = self.compose(rule, **parts)
                    times = "*" if op == "*" or factor in self.numbers else CHAIN
                    terms.setdefault(arg, []).append(self.apply(times, slope, factor))
        return [slopes.get(each, self.zero) for each in inputs]

    def _simplified(self, op: str, args: tuple[Node, ...]) -> Node | None:
        a, b = args[0], args[-1]
        if op in ("*", CHAIN) and {a, b} & {self.zero, self.one}:
            return self.zero if self.zero in args else b if a == self.one else a
        if all(arg in self.numbers for arg in args):
            with np.errstate(all="ignore"):
                values = [np.float64(self.numbers[arg]) for arg in args]
                return self.number(OPERATIONS["*" if op == CHAIN else op](*values))
        if (op in ("+", "-") and b == self.zero) or (op == "+" and a == self.zero):
            return b if a == self.zero else a
        power = self.numbers.get(b, 0.5)
        if op == "**" and power.is_integer() and 0 <= power <= _LARGEST_UNROLLED_POWER:
            lower = self.apply("**", a, self.number(power - 1)) if power else self.one
            return self.apply("*", a, lower) if power else lower
        return None
