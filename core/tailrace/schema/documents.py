"""Reading a job from JSON or YAML, however the file was saved, and writing one."""

import io
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from ruamel.yaml import YAML, events
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError

from tailrace.util.errors import JobRefused, refusal

MAX_BYTES = 256 * 1024
MAX_NESTING = 16
MAX_VALUES = 20_000

_FILES = ("data.file", "existing.restarts", "existing.table", "model.start.file")

_TOO_DEEP = f"nests more than {MAX_NESTING} levels deep; a job needs four"

# No-break and other typeset spaces, which come with text pasted from a page. YAML takes them for
# letters, so beside its syntax they are made plain. Inside a quoted or a plain value they stay.
_ODD = "\xa0\u1680\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff"
_ODD_SPACES_AS_SYNTAX = re.compile(
    rf"""(?P<quoted>(?<![^\s:,\[{{{_ODD}])(?:"(?:[^"\\\n]|\\.)*"|'[^'\n]*'))"""
    rf"|(?P<key>^[ {_ODD}]*(?:-[ {_ODD}]+)*(?:[\w.]+[ {_ODD}]*:[ {_ODD}]+)?)(?<=[ {_ODD}])"
    rf"|[,\[{{][ {_ODD}]*(?:[\"']?\w+[\"']?[ {_ODD}]*:)?[ {_ODD}]+"
    rf"|(?<=[\"']):[ {_ODD}]+|(?<![ {_ODD}])[ {_ODD}]+(?=[,\]}}#\r]|:\r?$|$)",
    re.MULTILINE,
)


class _Constructor(SafeConstructor):
    """Leaves dates as text, so that a job can be named after one."""


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


def read_job(given: Any) -> Any:
    """From Python, a job is a path, a mapping or a `Job`."""
    if isinstance(given, BaseModel):  # a stored job is not checked until it is to run again
        return given.model_dump()
    if isinstance(given, str | os.PathLike):
        return _anchored(read_file(Path(given)), Path(given).parent)
    return _anchored(dict(given), Path()) if isinstance(given, Mapping) else given


def _anchored(job: Any, folder: Path) -> Any:
    """A file is named from where the job was written."""
    for path in _FILES:
        job = _with_whole_path(job, path.split("."), folder)
    return job


def _with_whole_path(given: Any, keys: list[str], folder: Path) -> Any:
    if keys and isinstance(given, Mapping) and keys[0] in given:
        return {**given, keys[0]: _with_whole_path(given[keys[0]], keys[1:], folder)}
    if keys or not (isinstance(given, str | os.PathLike) and given):
        return given
    return str(Path(folder, os.path.expanduser(given)).absolute())  # noqa: PTH111 (never raises)


def as_yaml(data: Any, one_line: bool = False) -> str:
    """Keys stay in their order."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.width = one_line, MAX_BYTES
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(data, text)
    return text.getvalue().removesuffix("...\n")


def read_file(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return read_document(file.read(MAX_BYTES + 1))
    except OSError as error:
        raise refusal("job", f"cannot read {path}: {error.strerror}") from None


def read_document(content: bytes) -> Any:
    if len(content) > MAX_BYTES:
        raise too_large()
    text = decode(content)
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise refusal("job", _TOO_DEEP) from None
    except JobRefused:
        raise
    except ValueError:
        data = _read_yaml(_ODD_SPACES_AS_SYNTAX.sub(_as_syntax, text))
    if data is None:
        raise refusal("job", "is empty; it needs a model and an event, or data")
    _check_extent(data)
    return data


def too_large() -> JobRefused:
    return refusal("job", f"is larger than {MAX_BYTES // 1024} KiB")


def decode(content: bytes) -> str:
    encoding = json.detect_encoding(content)
    try:
        return content.decode(encoding).rstrip("\x1a\x00")  # the end-of-file mark of old editors
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise refusal(
            "job", f"line {line} is not valid {encoding.upper()}; save the file as UTF-8"
        ) from None


def with_plain_spaces(text: str) -> str:
    return re.sub(f"[{_ODD}]", " ", re.sub("[\u200b\u2060\ufeff]", "", text))


def _as_syntax(found: re.Match[str]) -> str:
    return found["quoted"] or with_plain_spaces(found[0])


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise refusal("job", f"the key {key[:60]!r} appears twice; keep one")
        mapping[key] = value
    return mapping


def _read_yaml(text: str) -> Any:
    # YAML 1.2, in which 1e-4 is a number, 010 is ten and `no` is a word.
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    try:
        _check_syntax_depth(text)
        return yaml.load(text)
    except JobRefused:
        raise
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        cause = " ".join(str(getattr(error, "problem", None) or error).split())[:200]
        advice = "; indent with spaces, not tabs" if "'\\t'" in cause else ""
        raise refusal("job", f"is neither JSON nor YAML{where}: {cause}{advice}") from None


def _check_syntax_depth(text: str) -> None:
    """Stop early on deep brackets, which take the YAML scanner quadratic time."""
    depth = 0
    for event in YAML(typ="safe", pure=True).parse(text):
        depth += isinstance(event, events.CollectionStartEvent)
        depth -= isinstance(event, events.CollectionEndEvent)
        if depth > MAX_NESTING:
            raise refusal("job", _TOO_DEEP)


def _check_extent(data: Any) -> None:
    """Bound the document as it is once aliases are followed."""
    layer, seen = [data], 0
    for _ in range(MAX_NESTING):
        deeper: list[Any] = []
        for value in layer:
            _check_value(value)
            if isinstance(value, dict | list | tuple):
                deeper += value.values() if isinstance(value, dict) else value
            if seen + len(deeper) > MAX_VALUES:
                raise refusal("job", f"holds more than {MAX_VALUES:,} values")
        layer, seen = deeper, seen + len(deeper)
    if layer:
        raise refusal("job", _TOO_DEEP)


def _check_value(value: Any) -> None:
    """Inside braces, YAML takes a slip of the hand for a key that has no value."""
    if isinstance(value, bytes | set):
        raise refusal("job", "has a value with a tag such as !!binary; remove the tag")
    for key in (k for k, each in value.items() if each is None) if isinstance(value, dict) else ():
        if isinstance(key, str) and re.match(r"[\w.]+:\S", key):
            raise refusal("job", f"write a space after the colon in {key[:60]!r}")
        if isinstance(key, int | float):
            advice = "Write a number with a point and no comma, as in 10.9 or 1000"
            raise refusal("job", f"{key!s:.60} stands alone after a comma. {advice}")
