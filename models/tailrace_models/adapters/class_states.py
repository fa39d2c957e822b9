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

from tailrace.simulation.segments.checkpoints import Arrays
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.simulation.segments.state_files import check_size
from tailrace.util.errors import JobRefused

_BARE = "(state)"  # the key of a state that is one array
_TREE = "(tree)"
_USUAL = np.ndarray, float
_UNREADABLE = OSError, EOFError, MemoryError, AttributeError, zipfile.BadZipFile
_MALFORMED = ValueError, TypeError, LookupError, RecursionError


def arrays_of(state: Any) -> Arrays:
    parts = dict(state) if isinstance(state, Mapping) else {_BARE: state}
    try:
        if all(isinstance(key, str) and _is_an_array(part) for key, part in parts.items()):
            return {key: _array(part) for key, part in parts.items()}
        leaves: Arrays = {}
        tree = json.dumps(_flattened(state, leaves))
        return leaves | {_TREE: np.frombuffer(tree.encode(), np.uint8)}
    except _MALFORMED:
        raise SegmentFailed(
            "A state must be a number, an array, or dicts, lists and tuples of those, not "
            f"{state!r:.200}."
        ) from None


def state_of(arrays: Mapping[str, Any]) -> Any:
    if _TREE in arrays:
        return _rebuilt(json.loads(arrays[_TREE].tobytes()), arrays)
    parts = {key: np.array(part) if part.ndim else part.item() for key, part in arrays.items()}
    return parts.get(_BARE, parts)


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


def _array(value: Any) -> Any:
    if (array := np.array(value)).dtype.hasobject:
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


def _flattened(value: Any, leaves: Arrays) -> Any:
    """Return its shape, as a kind and that kind's contents."""
    if isinstance(value, Mapping):
        if not all(isinstance(key, str | int) for key in value):
            raise TypeError
        return "dict", [(key, _flattened(each, leaves)) for key, each in value.items()]
    if isinstance(value, list | tuple):
        parts = [_flattened(each, leaves) for each in value]
        if fields := getattr(value, "_fields", None):
            return "named", (type(value).__name__, fields, parts)
        return "list" if isinstance(value, list) else "tuple", parts
    if value is None or type(value) in (bool, int, float, str):
        return "plain", value
    leaves[key := str(len(leaves))] = _array(value)
    return "scalar" if isinstance(value, np.generic) else "array", key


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
    return np.array(leaves[tree[1]])


_named: Any = lru_cache(maxsize=256)(namedtuple)
