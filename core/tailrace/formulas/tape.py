"""Part of a graph, laid out for one compiled interpreter, so that no model needs compiling.

Nodes of the same depth and operation stand together, so a field's sites run as one tight loop.
"""

# ruff: noqa: E701

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from tailrace.formulas.graph import CHAIN, Graph, Node
from tailrace.util.arrays import Floats, Ints
from tailrace.util.jit import allocation_free, inlined

_CODES = [
    *["+", "*", "-", "/", "negative", CHAIN, "sqrt", "exp", "log", "**", "abs", "sign", "min"],
    *["max", "where", ">", ">=", "<", "<=", "==", "!=", "and", "or", "not", "log10", "sin", "cos"],
    *["tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "floor", "ceil", "atan2", "hypot"],
    "mod",
]


class Tape:
    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        depth = dict.fromkeys(inputs, 0)
        for node in graph.needed_for(outputs):
            depth[node] = max([depth[arg] + 1 for arg in graph.nodes[node][1]], default=0)

        def layer(node: Node) -> tuple[int, int]:
            return depth[node], _CODES.index(graph.nodes[node][0])

        numbers = [node for node in depth if node in graph.numbers]
        worked = sorted((node for node in depth if depth[node]), key=layer)
        slot = {node: place for place, node in enumerate([*inputs, *numbers, *worked])}
        self._values = np.zeros(len(slot))
        self._values[len(inputs) : len(inputs) + len(numbers)] = [graph.numbers[n] for n in numbers]
        self._args = np.zeros((3, len(slot)), np.uint32)
        for node in worked:
            for place, arg in enumerate(graph.nodes[node][1]):
                self._args[place, slot[node]] = slot[arg]
        runs = [(code, [*nodes]) for (_, code), nodes in groupby(worked, layer)]
        spans = [(code, slot[nodes[0]], slot[nodes[-1]] + 1) for code, nodes in runs]
        self._runs = np.array(spans, np.int64).reshape(-1, 3)
        self._outputs = np.array([slot[node] for node in outputs], np.int64)
        self._inputs = len(inputs)

    @property
    def size(self) -> int:
        return self._values.size

    def __call__(self, *columns: Floats, carry: Floats | None = None) -> Floats:
        """The outputs for each row of inputs.

        With `carry`, the first inputs are not among the columns: they are the first outputs of
        the row before, or `carry` for the first row.
        """
        rows = np.ascontiguousarray(np.column_stack(columns), float)
        carried = 0 if carry is None else carry.size
        assert carried + rows.shape[1] == self._inputs
        self._values[:carried] = 0.0 if carry is None else carry
        results = np.empty((len(rows), self._outputs.size))
        _scan(self._runs, self._args, self._values, self._outputs, carried, rows, results)
        return results

    def at(self, *parts: Floats) -> Floats:
        """The outputs for one row of inputs, which is given in parts."""
        row, results = np.concatenate(parts)[None], np.empty((1, self._outputs.size))
        assert row.size == self._inputs
        _scan(self._runs, self._args, self._values, self._outputs, 0, row, results)
        return results.ravel()


@allocation_free
def _scan(
    runs: Ints, args: Any, v: Floats, outputs: Ints, carried: int, rows: Floats, results: Floats
) -> None:
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            v[carried + i] = rows[row, i]
        for run in range(len(runs)):
            code, span = runs[run, 0], range(np.uint64(runs[run, 1]), np.uint64(runs[run, 2]))
            if code == 0:
                for i in span:
                    v[i] = v[args[0, i]] + v[args[1, i]]
            elif code == 1:
                for i in span:
                    v[i] = v[args[0, i]] * v[args[1, i]]
            elif code == 2:
                for i in span:
                    v[i] = v[args[0, i]] - v[args[1, i]]
            else:
                for i in span:
                    v[i] = _other(code, v[args[0, i]], v[args[1, i]], v[args[2, i]])
        for i in range(outputs.size):
            results[row, i] = v[outputs[i]]
        for i in range(carried):
            v[i] = results[row, i]


@inlined
def _other(code: int, a: Any, b: Any, c: Any) -> Any:
    """In the order of `_CODES`, and as in `operations`."""
    # fmt: off
    match code:
        case 3: return a / b
        case 4: return -a
        case 5: return 0.0 if a == 0 or b == 0 else a * b
        case 6: return np.sqrt(a)
        case 7: return np.exp(a)
        case 8: return np.log(a)
        case 9: return a**b
        case 10: return abs(a)
        case 11: return np.sign(a)
        case 12: return np.minimum(a, b)
        case 13: return np.maximum(a, b)
        case 14: return a if a != a else c if a == 0 else b
        case 15: return _truth(a > b, a, b)
        case 16: return _truth(a >= b, a, b)
        case 17: return _truth(a < b, a, b)
        case 18: return _truth(a <= b, a, b)
        case 19: return _truth(a == b, a, b)
        case 20: return _truth(a != b, a, b)
        case 21: return 0.0 if a == 0 else a * b
        case 22: return b if a == 0 else a
        case 23: return 1.0 - a
        case 24: return np.log10(a)
        case 25: return np.sin(a)
        case 26: return np.cos(a)
        case 27: return np.tan(a)
        case 28: return np.arcsin(a)
        case 29: return np.arccos(a)
        case 30: return np.arctan(a)
        case 31: return np.sinh(a)
        case 32: return np.cosh(a)
        case 33: return np.tanh(a)
        case 34: return np.floor(a)
        case 35: return np.ceil(a)
        case 36: return np.arctan2(a, b)
        case 37: return np.hypot(a, b)
    # fmt: on
    return np.mod(a, b)  # 38, the last code


@inlined
def _truth(holds: bool, a: float, b: float) -> float:
    return np.nan if a != a or b != b else 1.0 * holds
