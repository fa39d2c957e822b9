"""Formulas as lines of kernel source.

None of the user's text reaches the source: names become row numbers and numbers become entries of
an array of constants. So one kernel also serves every value of the params and of the level.
"""

from collections.abc import Callable, Mapping

from tailrace.formulas import Formula

_LARGEST_UNROLLED_POWER = 16

# Conditions are 1, 0 or NaN, as in `tailrace.formulas.operations`. What is missing here is a NumPy
# function of the same name.
_SOURCE = {
    **{op: f"{{0}} {op} {{1}}" for op in ("+", "-", "*", "/", "**")},
    **{
        op: f"np.nan if ({{0}} != {{0}}) | ({{1}} != {{1}}) else np.float64({{0}} {op} {{1}})"
        for op in (">", ">=", "<", "<=", "==", "!=")
    },
    "negative": "-{0}",
    "and": "0.0 if {0} == 0 else {0} * {1}",
    "or": "{1} if {0} == 0 else {0}",
    "not": "1.0 - {0}",
    "where": "{2} if {0} == 0 else {1} if {0} == {0} else {0}",
    "min": "{0} if ({0} < {1}) | ({0} != {0}) else {1}",
    "max": "{0} if ({0} > {1}) | ({0} != {0}) else {1}",
    "abs": "abs({0})",
    **{op: f"np.arc{op[1:]}({{0}})" for op in ("asin", "acos", "atan")},
    "atan2": "np.arctan2({0}, {1})",
}


class Constants:
    """The values that a kernel reads from its array `c`."""

    def __init__(self, params: Mapping[str, float]) -> None:
        self.params = params
        self.values: list[float] = []
        self._slots: dict[Formula, str] = {}

    def slot(self, formula: Formula) -> str:
        if formula not in self._slots:
            self._slots[formula] = f"c{len(self.values)}"
            self.values.append(float(formula.evaluate(self.params)))
        return self._slots[formula]

    def loads(self) -> list[str]:
        return [f"c{i} = c[{i}]" for i in range(len(self.values))]


class Body:
    """The statements that work out formulas for one lane. Shared parts are worked out once."""

    def __init__(
        self, constants: Constants, read: Callable[[str], str], defined: Mapping[str, Formula]
    ) -> None:
        self.lines: list[str] = []
        self._constants, self._read, self._defined = constants, read, defined
        self._known: dict[Formula, str] = {}

    def value(self, formula: Formula) -> str:
        """The local variable that holds the formula's value."""
        if formula.names <= self._constants.params.keys():
            return self._constants.slot(formula)
        if formula not in self._known:
            expression = self._expression(formula)
            self._known[formula] = f"v{len(self.lines)}"
            self.lines.append(f"{self._known[formula]} = {expression}")
        return self._known[formula]

    def _expression(self, formula: Formula) -> str:
        if formula.name in self._defined:
            return self.value(self._defined[formula.name])
        if formula.op == "name":
            return self._read(formula.name)
        if formula.op == "**" and (power := _small_whole_power(formula.args[1])):
            product = " * ".join([self.value(formula.args[0])] * abs(power))
            return product if power > 0 else f"1.0 / ({product})"
        args = [self.value(arg) for arg in formula.args]
        if formula.op in _SOURCE:
            return _SOURCE[formula.op].format(*args)
        return f"np.{formula.op}({', '.join(args)})"


def _small_whole_power(exponent: Formula) -> int:
    """The exponent, if it is written out and worth multiplying out; otherwise 0."""
    if exponent.names:
        return 0
    value = float(exponent.evaluate({}))
    return int(value) if value.is_integer() and abs(value) <= _LARGEST_UNROLLED_POWER else 0


def nest(header: str, lines: list[str]) -> list[str]:
    return [header, *(f"    {line}" for line in lines)]


def in_lanes(lines: list[str]) -> list[str]:
    return nest("for j in range(lanes):", lines)
