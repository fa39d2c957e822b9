"""What the text of one field means. It is YAML, but with the brackets and quotes left optional."""

import contextlib
import math
import re
from typing import Any

from tailrace.schema.documents import read_document
from tailrace.util.errors import JobRefused, refusal
from tailrace_service.pages.editor.fields import Field

NOT_SENT = "!"  # in place of the id of an upload that failed

_QUOTED = re.compile(r"""(["'])([^"']*)\1""")
_NAMED = re.compile(r"\s*(\w+)\s*:\s*(\S.*?)\s*")
_BETWEEN_ENTRIES = re.compile(r",(?![^()]*\))")  # and not between a function's arguments


def value_of(field: Field, text: str) -> Any:
    """Raises `JobRefused`."""
    line = text.strip()
    if field.reading == "file" and line == NOT_SENT:
        raise refusal("", "was not sent; choose it again, or remove it")
    if field.reading in ("text", "file") or (field.reading == "id" and "{" not in line):
        is_quoted = field.path != "name" and _QUOTED.fullmatch(line)
        return line[1:-1] if is_quoted else line
    if field.reading == "number":
        return _number(line)
    if field.reading in ("list", "list or one") and not re.match(r"[\[{]|- ", line):
        if re.search(r"\d,\d", re.sub(r"\(.*\)", "", line)):
            raise refusal("", "write a decimal point, or in a list a space after each comma")
        entries = [_as_yaml(each) for each in _BETWEEN_ENTRIES.split(line) if each.strip()]
        return entries[0] if len(entries) == 1 and field.reading == "list or one" else entries
    return _as_yaml(text)


def _number(text: str) -> Any:
    text = text.replace("\u2212", "-")  # the minus of typeset text
    for kind in (int, float):
        with contextlib.suppress(ValueError, OverflowError):
            if math.isfinite(number := kind(text)):
                return number
    return text


def _as_yaml(text: str) -> Any:
    """If it is none, it may be names and their values, between commas or one to a line."""
    try:
        return read_document(text.encode())
    except JobRefused:
        entries = (each for line in text.splitlines() for each in _BETWEEN_ENTRIES.split(line))
        found = [_NAMED.fullmatch(each) for each in entries if each.strip()]
        named = {each[1]: _number(each[2]) for each in found if each}
        is_plain = not any(re.search(r"""[][{}"'#:]""", str(each)) for each in named.values())
        if len(named) < max(len(found), 1) or not is_plain:
            raise
        return named
