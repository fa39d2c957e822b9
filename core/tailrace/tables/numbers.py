"""From the cells of one column to numbers: decimal marks, thousands, flags and missing words."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np

from tailrace.tables.errors import BadTable
from tailrace.util.arrays import Floats, Ints

Mark = Literal[".", ","]

_MISSING = re.compile(
    r"[-\u2013\u2014._?/ ]*|[+-]?nan|#?n[./]?[avd]\.?|<na>|nat|null|none|nil|miss(ing)?|mm?|mq",
    re.IGNORECASE,
)
# Fortran and spreadsheets fill a cell that is too narrow, and instruments say that they are pegged.
_OVERFLOW = re.compile(
    r"[+-]?(\*{2,}|#{2,}|\+{2,}|\$+|#?inf(inity)?|\u221e|#num!|>.*|o\.?[lr]\.?|ovf?l?|high|max)"
    r"|.*(over|exceed|satur|off.?scale|out.?of.?range|too.?(high|big|large)|flood).*",
    re.IGNORECASE,
)
# Fortran writes 1D-3, and leaves out the letter altogether in 0.1-100.
_NUMBER = re.compile(
    r"(?P<before>[<>~*$\u20ac\xa3=]{0,2}) ?(?P<sign>[+-]?)[$\u20ac\xa3]?"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '\u2019](?=\d{3}(?!\d)))*)"
    r"(?:(?:[eEdDqQ]|(?<=\d)(?=[+-]\d{3}$))(?P<power>[+-]?\d+))?"
    r"(?P<after> ?[^\d\s+\-.,:;/()][^\d\s]{0,7}[23]?)?"
)
_IN_THOUSANDS = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER: dict[str, Mark] = {".": ",", ",": "."}
_MOST_WORDS = 1000


def is_missing_word(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_overflow(cell: str) -> bool:
    return _OVERFLOW.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    found = _NUMBER.fullmatch(cell)
    return found is not None and any(_value(found, mark) is not None for mark in _OTHER.values())


def _value(found: re.Match[str], mark: Mark) -> float | None:
    whole, _, fraction = re.sub("[ '\u2019]", "", found["digits"]).partition(mark)
    other = _OTHER[mark]
    if _IN_THOUSANDS[other].fullmatch(whole):
        whole = whole.replace(other, "")
    if not (whole + fraction).isdigit():
        return None
    return float(f"{found['sign']}{whole}.{fraction}e{found['power'] or 0}")


def decimal_mark(cells: Sequence[str]) -> Mark | None:
    """The decimal mark, if some cell can be read with only one of the two."""
    for found in filter(None, (_NUMBER.fullmatch(cell.strip()) for cell in cells)):
        marks = [mark for mark in _OTHER.values() if _value(found, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


class NumberColumn:
    """Reads a column's cells in order. A cell with no digit, or one of `codes`, is NaN."""

    def __init__(
        self, mark: Mark | None = None, likely: Mark | None = None, codes: Sequence[str] = ()
    ) -> None:
        """`likely` is the mark that the rest of the table suggests."""
        self.mark, self._likely, self._codes = mark, likely, {code.casefold() for code in codes}
        self.words = Counter[str]()  # of the cells that were taken as missing
        self.flags = Counter[str]()  # that numbers were read without

    def read(self, cells: list[str], lines: Ints) -> Floats:
        joined = "\n".join(cells)
        if self.mark is None and ("." in joined or "," in joined):
            self.mark = decimal_mark(cells) or self._likely or _guessed(cells, lines)
        if _OTHER[self.mark or "."] not in joined and "_" not in joined:
            pointed = joined.replace(",", ".").split("\n") if self.mark == "," else cells
            try:
                values = np.array(pointed, float)
                if values.size == len(cells) and np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        known = {cell: self._one(cell, n, cells, lines) for cell, n in Counter(cells).items()}
        return np.fromiter(map(known.__getitem__, cells), float, len(cells))

    def _one(self, written: str, count: int, cells: list[str], lines: Ints) -> float:
        cell, mark = written.strip(), self.mark or "."
        if mark == "." and "_" not in cell:
            try:
                if math.isfinite(value := float(cell)):
                    return value
            except ValueError:
                pass
        if cell.casefold() in self._codes or not re.search(r"\d", cell):
            self.words[cell[:20] if len(self.words) < _MOST_WORDS else "..."] += count
            return math.nan
        found = _NUMBER.fullmatch(cell)
        if found and (number := _value(found, mark)) is not None and math.isfinite(number):
            if flag := (found["before"] + (found["after"] or "")).strip():
                self.flags[flag if len(self.flags) < _MOST_WORDS else "..."] += count
            return number
        trouble = f"line {lines[cells.index(written)]} has {cell[:40]!r}"
        if found and _value(found, _OTHER[mark]) is not None:
            raise BadTable(f"{trouble}, but the decimal mark elsewhere is {mark!r}", "decimal")
        raise BadTable(f"{trouble} in place of a number")


def _guessed(cells: list[str], lines: Ints) -> Mark | None:
    """Every mark has three digits after it, as it would as a thousands separator."""
    numbers = [cell.strip() for cell in cells if is_number(cell.strip())]
    marked = [cell for cell in numbers if "." in cell or "," in cell]
    if not marked:
        return None
    # Whole numbers such as 987 beside 1.234 are what thousands look like.
    beside = any(len(cell) > 2 and cell.isdigit() for cell in numbers)
    if not beside and all("," not in cell for cell in marked):
        return "."
    line = lines[[cell.strip() for cell in cells].index(marked[0])]
    raise BadTable(
        f"line {line} has {marked[0]!r}, where the mark could be for decimals or for "
        "thousands; say whether the decimal mark is '.' or ','",
        "decimal",
    )
