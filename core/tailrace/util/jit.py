"""One way to compile: cached on disk, and without the GIL so that heartbeats keep going.

`numba.core`, `_cache` and `_nrt` are numba's private interfaces, so pyproject.toml caps its
version. Raise the cap once the tests pass on a new release.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it lets vector and scalar code round differently, and hides NaN.
OPTIONS = {"error_model": "numpy"}


def tied_to_sources(function: Function) -> Function:
    """Name the function's cache after the code around it.

    numba notices a change to a function's own file, but would keep machine code in which an old
    constant or helper from another file is frozen.
    """
    helpers = [each.py_func for each in function.__globals__.values() if hasattr(each, "py_func")]
    files = {*Path(function.__code__.co_filename).parent.glob("*.py")}
    files |= {Path(helper.__code__.co_filename) for helper in helpers}
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()
    function.__qualname__ += f"_{digest[:12]}"
    return function


class _CacheFiles:
    """Gives each processor and each set of argument types an index of its own.

    Two processes that add to one index can both take the same file for their machine code.
    """

    def __init__(self, folder: str, name: str, stamp: Any) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # a damaged file can raise nearly anything
            return self._index(key).load(key)

    def save(self, key: Any, compiled: Any) -> None:
        index = self._index(key)
        index.flush()  # which replaces a damaged one
        index.save(key, compiled)

    def _index(self, key: Any) -> Any:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:12]
        return IndexDataCacheFile(self._folder, f"{self._name}.{digest}", self._stamp)


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """numba's own imports the whole compiler before it loads, which takes a third of a second.

    Our kernels need only its memory manager. On a miss, compiling imports the rest.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CacheFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # these two are private, and may change
            return super().load_overload(signature, context)


def cached(not_yet_compiled: Any, function: Callable[..., Any]) -> Any:
    with contextlib.suppress(RuntimeError):  # nowhere writable to keep it
        not_yet_compiled._cache = _QuickCache(function)
    return not_yet_compiled


def compiled(function: Function, **options: bool) -> Function:
    """Compile on first call."""
    kernel = numba.njit(nogil=True, **OPTIONS, **options)(tied_to_sources(function))
    return cast(Function, cached(kernel, function))


def allocation_free(function: Function) -> Function:
    """Compile a kernel that makes no arrays, which spares it counting references to them."""
    return compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile as part of whichever kernel calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(_nrt=False, **OPTIONS, **options)(function))
