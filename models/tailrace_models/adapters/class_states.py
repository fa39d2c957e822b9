"""A class's state as named arrays of numbers, and back. Nothing is pickled.

An array, or a dict of arrays, is stored under its own keys, so that a user can write such a file.
Any other tree of dicts, lists and tuples has its leaves numbered, and its shape stored as JSON.
"""

import json
import zipfile
from collections import namedtuple
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from array_api_compat import is_array_api_obj, is_numpy_array

from tailrace.simulation.segments.checkpoints import Arrays
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.simulation.segments.state_files import check_size
from tailrace.util.errors import JobRefused

_BARE = "(state)"  # the key of a state that is one array
TREE = "(tree)"
_NOT_NUMBERS = type(None), str
_PLAIN = *_NOT_NUMBERS, bool, int, float
_USUAL = np.ndarray, float
_UNREADABLE = OSError, EOFError, MemoryError, AttributeError, zipfile.BadZipFile
_MALFORMED = ValueError, TypeError, LookupError, RecursionError


def arrays_of(state: Any) -> Arrays:
    """Copy a state into NumPy's arrays."""
    parts = dict(state) if isinstance(state, Mapping) else {_BARE: state}
    try:
        if all(isinstance(key, str) and _is_an_array(part) for key, part in parts.items()):
            return {key: _array(part) for key, part in parts.items()}
        return _as_a_tree(state, is_of_a_batch=False)
    except _MALFORMED:
        raise _not_a_state(state) from None


def state_of(arrays: Arrays) -> Any:
    if TREE in arrays:
        return tree_of({key: np.array(each) for key, each in arrays.items()})
    return tree_of(
        {key: np.array(each) if each.ndim else each.item() for key, each in arrays.items()}
    )


def leaves_of(state: Any) -> Arrays:
    """Name a state's own arrays, with no copy. Its numbers become arrays too."""
    parts = dict(state) if isinstance(state, Mapping) else {_BARE: state}
    try:
        if all(isinstance(key, str) and _is_a_leaf(part) for key, part in parts.items()):
            return {key: _own_array(part) for key, part in parts.items()}
        return _as_a_tree(state, is_of_a_batch=True)
    except _MALFORMED:
        raise _not_a_state(state) from None


def tree_of(leaves: Arrays) -> Any:
    if TREE in leaves:
        return _rebuilt(json.loads(leaves[TREE].tobytes()), leaves)
    return leaves.get(_BARE, leaves)


def state_in(file: Path) -> Any:
    """Read a user's file. Return None unless it holds only arrays of numbers."""
    try:
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                check_size([each.file_size for each in archive.infolist()])
            with np.load(file) as stored:
                arrays = dict(stored)
        else:
            arrays = {_BARE: np.array(np.load(file, "r"))}
        usable = arrays and all(each.dtype.kind in "biufc" for each in arrays.values())
        return state_of(arrays) if usable else None
    except JobRefused:
        raise
    except (*_UNREADABLE, *_MALFORMED):
        return None


def _not_a_state(state: Any) -> SegmentFailed:
    return SegmentFailed(
        "A state must be a number, an array, or dicts, lists and tuples of those, not "
        f"{state!r:.200}."
    )


def _is_a_leaf(value: Any) -> bool:
    return not (value is None or isinstance(value, Mapping | list | tuple | str))


def _own_array(value: Any) -> Any:
    return value if is_array_api_obj(value) and not is_numpy_array(value) else _array(value, None)


def _array(value: Any, copy: bool | None = True) -> Any:
    if (array := np.array(value, copy=copy)).dtype.hasobject:
        raise TypeError
    return array


def _is_an_array(value: Any) -> bool:
    """A plain list or tuple is one if NumPy can stack its parts and keep their type."""
    if not isinstance(value, list | tuple):
        return isinstance(value, _USUAL) or not (value is None or isinstance(value, Mapping))
    if hasattr(value, "_fields") or not all(map(_is_an_array, value)):
        return False
    return (
        len(
            {
                (np.shape(each), getattr(each, "dtype", None) if np.ndim(each) else 0)
                for each in value
            }
        )
        < 2
    )


def _as_a_tree(state: Any, is_of_a_batch: bool) -> Arrays:
    """The members of a batch must have one shape, so theirs has no numbers, and sorted keys."""
    leaves: Arrays = {}

    def shape_of(value: Any) -> Any:
        """Return a kind, and that kind's contents."""
        if isinstance(value, Mapping):
            if not all(isinstance(key, str | int) for key in value):
                raise TypeError
            keys = sorted(value, key=repr) if is_of_a_batch else value
            return "dict", [(key, shape_of(value[key])) for key in keys]
        if isinstance(value, list | tuple):
            parts = [*map(shape_of, value)]
            if fields := getattr(value, "_fields", None):
                return "named", (type(value).__name__, fields, parts)
            return "list" if isinstance(value, list) else "tuple", parts
        if type(value) in (_NOT_NUMBERS if is_of_a_batch else _PLAIN):
            return "plain", value
        leaves[key := str(len(leaves))] = _own_array(value) if is_of_a_batch else _array(value)
        return "scalar" if isinstance(value, np.generic) and not is_of_a_batch else "array", key

    shape = json.dumps(shape_of(state))
    return leaves | {TREE: np.frombuffer(shape.encode(), np.uint8)}


def _rebuilt(tree: Any, leaves: Mapping[str, Any]) -> Any:
    match tree:
        case "dict", items:
            return {key: _rebuilt(each, leaves) for key, each in items}
        case "named", (name, fields, parts):
            return _named(name, tuple(fields))(*(_rebuilt(each, leaves) for each in parts))
        case "list" | "tuple" as kind, parts:
            return (list if kind == "list" else tuple)(_rebuilt(each, leaves) for each in parts)
        case "plain", value:
            return value
        case "scalar", key:
            return leaves[key][()]
    return leaves[tree[1]]


_named: Any = lru_cache(maxsize=256)(namedtuple)
