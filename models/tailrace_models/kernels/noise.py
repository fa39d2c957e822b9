"""Normal numbers addressed by key and index: 2n and 2n + 1 come from word n of the key's stream."""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tailrace.util.arrays import Floats, Keys
from tailrace.util.jit import compiled, tied_to_sources
from tailrace_models.kernels.box_muller import BoxMuller
from tailrace_models.kernels.layout import BLOCK, LANES
from tailrace_models.kernels.packs import VOCABULARY, WIDTH, load, spread, store
from tailrace_models.kernels.pointers import DOUBLES, WORDS, addressable

_WIDTH = LANES  # wider than a register, so that the long chains of several overlap

add, multiply = VOCABULARY["add"], VOCABULARY["multiply"]


@intrinsic
def _fill_lanes(typing_context: Any, normals: Any, streams: Any, spare: Any, lane: Any) -> Any:
    """A lane whose next index is odd uses each pair's second half one row later.

    That goes through `spare`, which is NaN in a lane just loaded. Spin-up indices are negative.
    """

    def generate(context: Any, do: Any, signature: Any, args: Any) -> None:
        (normals, streams, spare, lane), draw = args, BoxMuller(do, _WIDTH)

        def row(pointer: Any, number: Any, kind: Any) -> Any:
            offset = do.add(do.mul(number, lane.type(LANES)), lane)
            return do.bitcast(do.gep(pointer, [offset]), kind.as_pointer())

        first_row, second_row, one = lane.type(0), lane.type(1), draw.word(1)
        key = do.load(row(streams, first_row, draw.words), align=8)
        index = do.load(row(streams, second_row, draw.words), align=8)
        odd = do.icmp_unsigned("!=", do.and_(index, one), draw.word(0))
        counter = cgutils.alloca_once_value(do, draw.counter(key, do.ashr(do.add(index, one), one)))
        pairs = do.mul(do.load(do.gep(streams, [lane.type(2 * LANES)])), lane.type(BLOCK // 2))

        def fill(arranged: Any) -> None:
            with cgutils.for_range(do, pairs) as loop:
                for half, values in enumerate(arranged(*draw.pair(do.load(counter)))):
                    place = do.add(do.add(loop.index, loop.index), lane.type(half))
                    do.store(do.fpext(values, draw.doubles), row(normals, place, draw.doubles), 8)
                do.store(draw.following(do.load(counter)), counter)

        with do.if_else(draw.anywhere(odd)) as (staggered, aligned):
            with aligned:
                fill(lambda first, second: (first, second))
            with staggered:
                kept = row(spare, first_row, draw.doubles)
                held = cgutils.alloca_once_value(
                    do, do.fptrunc(do.load(kept, align=8), draw.singles)
                )
                unknown = do.fcmp_unordered("uno", do.load(held), do.load(held))
                with do.if_then(draw.anywhere(do.and_(odd, unknown))):
                    do.store(draw.pair(draw.counter(key, do.ashr(index, one)))[1], held)

                def one_row_later(first: Any, second: Any) -> tuple[Any, Any]:
                    left_over = do.load(held)
                    do.store(second, held)
                    return do.select(odd, left_over, first), do.select(odd, first, second)

                fill(one_row_later)
                do.store(do.fpext(do.load(held), draw.doubles), kept, 8)

    return types.void(normals, streams, spare, types.int64), generate


@intrinsic
def _pair(typing_context: Any, key: Any, index: Any) -> Any:
    def generate(context: Any, do: Any, signature: Any, args: Any) -> Any:
        draw = BoxMuller(do, 1)
        pair = draw.pair(draw.counter(*(do.bitcast(each, draw.words) for each in args)))
        doubles = [do.bitcast(do.fpext(each, draw.doubles), ir.DoubleType()) for each in pair]
        return context.make_tuple(do, signature.return_type, doubles)

    return types.UniTuple(types.float64, 2)(types.uint64, types.int64), generate


@tied_to_sources
def _fill(normals: Any, streams: Any, spare: Any, lanes: int) -> None:
    """Fill a block's rows. `streams` is each lane's key, its next index, and the draws per step."""
    for lane in range(0, lanes, _WIDTH):
        _fill_lanes(normals, streams, spare, lane)


@cache
def block_filler() -> Any:
    return addressable(_fill, DOUBLES, WORDS, DOUBLES)


@compiled
def normals(keys: Keys, count: int) -> Floats:
    """The first `count` normals of each key, a row for each."""
    drawn = np.empty((keys.size, count))
    for i in range(keys.size):
        for n in range(count):
            drawn[i, n] = _pair(keys[i], n // 2)[n % 2]
    return drawn


@tied_to_sources
def _mix(x: Any, normals: Any, monitor: Any, c: Any, lanes: int) -> None:
    """Correlate the noise in space: each variable's normal is a mixture of shared ones.

    `c` is the matrix's shape, then the matrix. The shared normals first move to the end.
    """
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


@tied_to_sources
def _add_pairs(x: Any, normals: Any, monitor: Any, c: Any, lanes: int) -> None:
    """Make each step's normals from those of two half steps. `c` is the number of sources."""
    rows = int(c[0]) * LANES
    for b in range(BLOCK):
        for i in range(rows):
            both = normals[2 * b * rows + i] + normals[(2 * b + 1) * rows + i]
            normals[b * rows + i] = both * 0.5**0.5


@cache
def pair_adder() -> Any:
    return addressable(_add_pairs, *[DOUBLES] * 4)
