"""One way to compile: cached on disk, and without the GIL so that heartbeats keep going."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it lets vector and scalar code round differently, and hides NaN.
OPTIONS = {"error_model": "numpy"}


def compiled(function: Function, **options: bool) -> Function:
    """Compile on first call. Use one set of argument types, as processes share the cache."""
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **OPTIONS, **options)(function))
    except RuntimeError:  # nowhere writable to keep it
        return cast(Function, numba.njit(nogil=True, **OPTIONS, **options)(function))


def allocation_free(function: Function) -> Function:
    """Compile a kernel that makes no arrays, which spares it counting references to them."""
    return compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile as part of whichever kernel calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(_nrt=False, **OPTIONS, **options)(function))
