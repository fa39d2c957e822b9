"""Splitting a line into cells, and telling what a cell holds."""

import csv
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from tailrace.tables.dates import shape_of
from tailrace.tables.errors import BadTable
from tailrace.tables.numbers import is_missing_word, is_number

Kind = Literal["number", "date", "clock", "missing", "word"]

SPACE, WIDE_SPACE = " ", "  "
COMMENT_MARKS = ("#", "%", "!", "//", "@")
VALUED = ("number", "date", "clock")

_CELL_OF_A_SHEET = re.compile(r"#N/A|#NUM!|#{3,}[,;\t]\d", re.IGNORECASE)
_TOKEN = re.compile(r'"[^"]*"|\S+')
_DATE_THEN_CLOCK = re.compile(r"(?:(?<=[-/.]\d\d)|(?<=[-/.]\d{4}))[ \t]+(?=\d\d?:\d\d)")


class Splitter(NamedTuple):
    separator: str
    glues: bool = False  # a date and its time of day are one cell, in spite of a space

    @property
    def by_spaces(self) -> bool:
        return self.separator.isspace() and self.separator != "\t"

    def glued(self, text: str) -> str:
        return _DATE_THEN_CLOCK.sub("T", text) if self.glues else text

    def cells(self, line: str) -> list[str]:
        if self.separator == WIDE_SPACE:
            parts = re.split(r"\s\s+|\t", line.strip())
        elif self.by_spaces:
            parts = _TOKEN.findall(self.glued(line))
        elif '"' in line:
            parts = self._quoted(line)
        else:
            parts = line.split(self.separator)
        return [part.strip().strip("\"'").strip() for part in parts]

    def _quoted(self, line: str) -> list[str]:
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error as error:
            raise BadTable(f"a quoted cell cannot be read: {error}") from None


def is_comment(line: str) -> bool:
    text = line.lstrip()
    return text.startswith(COMMENT_MARKS) and not _CELL_OF_A_SHEET.match(text)


def kind_of(cell: str) -> Kind:
    if not re.search(r"\d", cell):
        if cell.lstrip("+-").lower() in ("inf", "infinity"):
            return "number"
        return "missing" if is_missing_word(cell) else "word"
    if shape := shape_of(cell):
        return "date" if shape.has_date else "clock"
    return "number" if is_number(cell) else "word"


def trimmed(cells: Sequence[str]) -> list[str]:
    """Without the blanks at the end."""
    size = len(cells)
    while size and not cells[size - 1]:
        size -= 1
    return list(cells[:size])


def spans(line: str) -> list[tuple[int, int]]:
    return [token.span() for token in _TOKEN.finditer(line)]
