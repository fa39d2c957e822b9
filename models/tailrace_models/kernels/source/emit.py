"""Formulas as lines of kernel source, in the vocabulary of `packs`.

None of the user's text reaches the source: names become row numbers and numbers become entries of
an array of constants. So one kernel also serves every value of the params and of the level.
"""

from collections.abc import Callable, Mapping
from functools import reduce

from tailrace.formulas import Formula, number
from tailrace_models.kernels.layout import BLOCK, LANES
from tailrace_models.kernels.packs import OPERATIONS, WIDTH

_LARGEST_UNROLLED_POWER = 16


class Constants:
    """The values that a kernel reads from its array `c`."""

    def __init__(self, params: Mapping[str, float]) -> None:
        self.params = params
        self.values: list[float] = []
        self._slots: dict[Formula, int] = {}

    def load(self, formula: Formula) -> str:
        if formula not in self._slots:
            self._slots[formula] = len(self.values)
            self.values.append(float(formula.evaluate(self.params)))
        return f"spread(c[{self._slots[formula]}])"


class Body:
    """The statements that work out formulas for one pack. Shared parts are worked out once.

    `read` gives the source for a name, unless it is a param or `defined` by another formula.
    """

    def __init__(
        self,
        constants: Constants,
        read: Callable[[str], str],
        defined: Mapping[str, Formula],
    ) -> None:
        self.lines: list[str] = []
        self._constants, self._read, self._defined = constants, read, defined
        self._known: dict[Formula, str] = {}

    def store(self, pointer: str, offset: str, formula: Formula) -> None:
        self.lines.append(f"store({pointer}, {offset} + j, {self.value(formula)})")

    def value(self, formula: Formula) -> str:
        """The local variable that holds the formula's value."""
        constant = formula.names <= self._constants.params.keys()
        if formula.name in self._defined:
            return self.value(self._defined[formula.name])
        if not constant and formula.op == "**" and (product := _multiplied_out(*formula.args)):
            return self.value(product)
        if formula not in self._known:
            if constant:
                expression = self._constants.load(formula)
            elif formula.op == "name":
                expression = self._read(formula.name)
            else:
                args = [self.value(arg) for arg in formula.args]
                expression = f"{OPERATIONS[formula.op][0]}({', '.join(args)})"
            self._known[formula] = f"v{len(self.lines)}"
            self.lines.append(f"{self._known[formula]} = {expression}")
        return self._known[formula]


def _multiplied_out(base: Formula, exponent: Formula) -> Formula | None:
    """A small whole power, written out in the formula, as products."""
    power = 0.0 if exponent.names else float(exponent.evaluate({}))
    if not (power.is_integer() and 0 < abs(power) <= _LARGEST_UNROLLED_POWER):
        return None
    product = reduce(lambda a, b: Formula("*", (a, b)), [base] * int(abs(power)))
    return product if power > 0 else Formula("/", (number(1), product))


def nest(header: str, lines: list[str]) -> list[str]:
    return [header, *(f"    {line}" for line in lines)]


def for_each_pack(lines: list[str]) -> list[str]:
    return nest(f"for j in range(0, {LANES}, {WIDTH}):", lines) if lines else []


def kernel_source(arguments: str, each_step: list[str]) -> str:
    steps = nest(f"for b in range({BLOCK}):", each_step)
    return "\n".join(nest(f"def kernel({arguments}, c, lanes):", steps))
