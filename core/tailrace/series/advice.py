"""Advice that can be pasted into a job. The tests apply each setting between backquotes."""

from typing import Any

from tailrace.schema.documents import as_yaml


def setting(key: str, value: Any) -> str:
    return f"`{as_yaml({key: _plain(value)}, one_line=True).strip()[1:-1]}`"


def _plain(value: Any) -> Any:
    """With 1 in place of 1.0 or '1'."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    if isinstance(value, str):
        return int(value) if value.isascii() and value.isdigit() and value[0] != "0" else value
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)
