"""Reading tables of numbers and dates, however a program or a person wrote them.

The functions here are for a program's output, where nothing may be missing.
"""

import io
import re
from collections.abc import Sequence

import numpy as np

from tailrace.tables.errors import BadTable
from tailrace.tables.numbers import NumberColumn
from tailrace.tables.table import Table
from tailrace.util.arrays import Floats

__all__ = ["BadTable", "read_columns", "read_numbers"]

_NOT_FINITE = re.compile(r"\s*[+-]?(nan|inf(inity)?)\s*", re.IGNORECASE)


def read_columns(content: bytes, names: Sequence[str]) -> Floats:
    """By the heading; or, in a table of numbers alone, in order."""
    if plain := plain_columns(content, names):
        return np.column_stack([plain[name] for name in names])
    if is_heading_alone(content, names):
        return np.empty((0, len(names)))
    table = Table(io.BytesIO(content), names)
    return complete(table, columns_in(table, names))


def columns_in(table: Table, names: Sequence[str]) -> Sequence[int]:
    if not table.names and table.layout.width == len(names):
        return range(len(names))
    return [table.column(name) for name in names]


def plain_columns(content: bytes, names: Sequence[str]) -> dict[str, Floats] | None:
    """A line of names over bare numbers. Finding a table's layout can outlast a quick program."""
    heading, _, body = content.partition(b"\n")
    mark = b"," if b"," in heading else None
    columns = [each.strip().decode("latin-1") for each in heading.split(mark)]
    if body.translate(None, b"0123456789.eE+- \t\r\n" + (mark or b"")) or not all(
        each.isidentifier() for each in columns
    ):
        return None
    if not body.strip():
        return None
    if len({each.lower() for each in columns}) < len(columns) or not {*names} <= {*columns}:
        return None
    try:
        rows = np.loadtxt(body.splitlines(), delimiter="," if mark else None, ndmin=2)
    except ValueError:
        return None
    return dict(zip(columns, rows.T, strict=True)) if rows.shape[1:] == (len(columns),) else None


def is_heading_alone(content: bytes, names: Sequence[str]) -> bool:
    """As a program writes when it has taken no step."""
    lines = content.strip().splitlines() if len(content) < 2**16 else []
    return (
        bool(lines)
        and not any(map(str.isdecimal, names))
        and all(
            re.search(rb"(?<!\w)%b(?!\w)" % re.escape(name.encode()), lines[-1], re.I)
            for name in names
        )
    )


def read_numbers(content: bytes) -> Floats:
    table = Table(io.BytesIO(content))
    return complete(table, range(table.layout.width))


def complete(table: Table, columns: Sequence[int]) -> Floats:
    """NaN and infinity are kept, since they show that a model blew up."""
    likely = table.likely_mark or "."
    readers, parts = [NumberColumn(likely=likely) for _ in columns], []
    for chunk in table.chunks(columns):
        for number, _, trouble in sorted(chunk.strays + chunk.remarks):
            raise BadTable(f"line {number} {trouble}")
        for number in chunk.lacking:
            raise BadTable(f"line {number} is under a later heading, which lacks some columns")
        for reader, cells in zip(readers, chunk.columns, strict=True):
            parts.append(values := reader.read(cells, chunk.lines))
            doubtful = range(len(cells)) if reader.flags else np.flatnonzero(np.isnan(values))
            for row in doubtful:
                if _NOT_FINITE.fullmatch(cells[row]):
                    values[row] = float(cells[row])
                elif np.isnan(values[row]) or cells[row].strip()[-1] not in "0123456789.":
                    cell = cells[row].strip()[:40]
                    raise BadTable(f"line {chunk.lines[row]} has {cell!r} in place of a number")
    count = len(readers)
    return np.column_stack([np.concatenate([np.empty(0), *parts[n::count]]) for n in range(count)])
