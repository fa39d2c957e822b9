"""The allow-list: all that a formula can do, and what each operation means.

A condition is 1 or 0, or NaN when it compares a NaN, so that `sqrt(x) > 2` at a negative x is
noticed rather than read as false.
"""

from collections.abc import Callable
from typing import Any

import numpy as np


def _comparison(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
}

CONDITIONS: dict[str, Callable[..., Any]] = {
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "and": lambda a, b: np.where(a == 0, 0.0, a * b),
    "or": lambda a, b: np.where(a == 0, b, a),
    "not": lambda a: 1.0 - a,
}

# Each function with the number of arguments it takes.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "abs": (1, np.abs),
    "sqrt": (1, np.sqrt),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "log10": (1, np.log10),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "asin": (1, np.arcsin),
    "acos": (1, np.arccos),
    "atan": (1, np.arctan),
    "sinh": (1, np.sinh),
    "cosh": (1, np.cosh),
    "tanh": (1, np.tanh),
    "sign": (1, np.sign),
    "floor": (1, np.floor),
    "ceil": (1, np.ceil),
    "atan2": (2, np.arctan2),
    "hypot": (2, np.hypot),
    "mod": (2, np.mod),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test == 0, b, a))),
}

OPERATIONS = ARITHMETIC | CONDITIONS | {name: call for name, (_, call) in FUNCTIONS.items()}
