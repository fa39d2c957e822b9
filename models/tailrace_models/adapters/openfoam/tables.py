"""The tables of function objects, in which a vector is three numbers in brackets."""

import re
from pathlib import Path

import numpy as np

from tailrace.tables import BadTable, read_columns, read_numbers
from tailrace.util.arrays import Floats
from tailrace.util.errors import unknown

_NAMED_COMPONENTS = re.compile(rb"^#.*\s\(\w+_x \w+_y \w+_z\)", re.M)  # (total_x total_y total_z)
_ROW_WITH_BRACKETS = re.compile(rb"^[^#\n]*\(", re.M)


def without_brackets(content: bytes) -> bytes:
    return re.sub(rb"[()\t]", b" ", content)


def read_column(file: Path, column: str, component: str | None) -> Floats:
    content = file.read_bytes()
    if _NAMED_COMPONENTS.search(content):
        content = without_brackets(content)
    elif _ROW_WITH_BRACKETS.search(content):
        return _read_bracketed(content, column, component)
    return read_columns(content, [f"{column}_{component}" if component else column])[:, 0]


def _read_bracketed(content: bytes, column: str, component: str | None) -> Floats:
    """Read a table in which one heading stands over a whole vector, or over its several parts."""
    lines = content.decode("latin-1").splitlines()
    first = next(n for n, line in enumerate(lines) if line.strip() and not line.startswith("#"))
    headings = _cells(lines[first - 1].lstrip("#")) if first else []
    rows = [_cells(line) for line in lines[first:] if line.strip() and not line.startswith("#")]
    if any(len(row) != len(headings) or _is_open(row[-1]) for row in rows):
        raise BadTable("its rows do not have one number or vector under each heading")
    places = {heading: (place, slice(None)) for place, heading in enumerate(headings)}
    for place, heading in enumerate(headings):
        if rows[0][place].startswith("(("):  # forces(pressure viscous), whose sum is the force
            name, *parts = re.findall(r"\w+", heading)
            places[name] = places.pop(heading)
            places |= {f"{name}({part})": (place, slice(n, n + 1)) for n, part in enumerate(parts)}
    if column not in places:
        raise BadTable(unknown("column", column, places), "column")
    place, wanted = places[column]
    numbers = read_numbers(without_brackets("\n".join(row[place] for row in rows).encode()))
    if component is None and numbers.shape[1] == 1:
        return numbers[:, 0]
    if component is None or len(rows[0][place].split(")")[0].strip("( ").split()) != 3:
        raise BadTable(f"give a component for a vector, and none for a scalar: {column}")
    return np.asarray(numbers[:, "xyz".index(component) :: 3][:, wanted].sum(axis=1))


def _cells(line: str) -> list[str]:
    """Split a line at the spaces that are outside all brackets."""
    cells: list[str] = []
    for word in line.split():
        if cells and _is_open(cells[-1]):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _is_open(cell: str) -> bool:
    return cell.count("(") > cell.count(")")
