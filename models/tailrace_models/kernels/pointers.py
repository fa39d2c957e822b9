"""Functions compiled apart and called by address, so that each is compiled and cached only once."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from tailrace.util.jit import OPTIONS, cached

DOUBLES = types.CPointer(types.float64)
WORDS = types.CPointer(types.uint64)


def addressable(function: Callable[..., None], *pointers: Any) -> Any:
    """Compile `function(*pointers, lanes)`; `.address` is good while the result is held.

    `lanes` is always `LANES`. Were it a constant, LLVM would unroll loops, not vectorise them.
    """
    signature = (*pointers, types.int64), types.void
    callback = cached(CFunc(function, signature, locals={}, options=dict(OPTIONS)), function)
    callback.compile()
    return callback


@intrinsic
def call(typing_context: Any, address: Any, arrays: Any, lanes: Any) -> Any:
    """Call an `addressable` function on the data of a tuple of arrays."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = [
            context.make_array(kind)(context, builder, builder.extract_value(args[1], i)).data
            for i, kind in enumerate(arrays)
        ] + [args[2]]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(types.int64, arrays, types.int64), generate
