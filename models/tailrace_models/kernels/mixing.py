"""Noise that is correlated in space: each variable's normal is a mixture of shared ones."""

from functools import cache
from typing import Any

from tailrace.util.jit import tied_to_sources
from tailrace_models.kernels.layout import BLOCK, LANES
from tailrace_models.kernels.packs import VOCABULARY, WIDTH, load, spread, store
from tailrace_models.kernels.pointers import DOUBLES, addressable

add, multiply = VOCABULARY["add"], VOCABULARY["multiply"]


@tied_to_sources
def _mix(x: Any, normals: Any, monitor: Any, c: Any, lanes: int) -> None:
    """`c` is the matrix's shape, then the matrix. The shared normals first move to the end."""
    variables, sources = int(c[0]), int(c[1])
    moved = BLOCK * variables * LANES
    for i in range(BLOCK * sources * LANES - 1, -1, -1):
        normals[moved + i] = normals[i]
    for b in range(BLOCK):
        for i in range(variables):
            for j in range(0, LANES, WIDTH):
                mixed = spread(0.0)
                for source in range(sources):
                    shared = load(normals, moved + (b * sources + source) * LANES + j)
                    mixed = add(mixed, multiply(spread(c[2 + i * sources + source]), shared))
                store(normals, (b * variables + i) * LANES + j, mixed)


@cache
def mixer() -> Any:
    return addressable(_mix, *[DOUBLES] * 4)
