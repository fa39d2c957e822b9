"""A text table, read a block at a time so that its length does not matter."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import BinaryIO, NamedTuple

import numpy as np

from tailrace.arrays import Ints
from tailrace.errors import unknown
from tailrace.tables import text
from tailrace.tables.cells import COMMENT_MARKS, WIDE_SPACE, is_comment, kind_of, spans, trimmed
from tailrace.tables.errors import BadTable
from tailrace.tables.layout import find_layout, matches
from tailrace.tables.numbers import Mark, decimal_mark

_SAMPLE_ROWS = 2000
_END = "\x00"  # of a line, among cells


class Chunk(NamedTuple):
    lines: Ints  # from 1
    columns: list[list[str]]
    strays: list[tuple[int, str, str]]  # the line, its text, and why it is no row


class Table:
    def __init__(
        self,
        file: BinaryIO,
        wanted: Sequence[str] = (),
        separator: str | None = None,
        encoding: str | None = None,
    ) -> None:
        """The `wanted` names help to find the heading, and the code page that it is in."""
        self._file, wanted = file, [text.plain(name) for name in wanted]
        file.seek(0)
        guess = encoding or text.encoding_of(file.read(2**16))
        open_to_doubt = (
            not encoding and guess in text.LEGACY_PAGES and not "".join(wanted).isascii()
        )
        for self.encoding in (*text.LEGACY_PAGES * open_to_doubt, guess):
            with contextlib.closing(text.blocks(file, self.encoding)) as blocks:
                head = _lines(next(blocks, ""))
            self.layout = find_layout(head, wanted, separator)
            if all(matches(name, self.names) for name in wanted):
                break
        self._head = head

    @property
    def names(self) -> list[str]:
        return self.layout.names or []

    def label(self, column: int) -> str:
        return (self.names[column:] or [""])[0][:60] or f"column {column + 1}"

    def column(self, name: str | int, option: str = "column") -> int:
        """By its heading, or else by its place from 1."""
        found = matches(text.plain(str(name)), self.names)
        if len(found) > 1:
            places = " and ".join(str(n + 1) for n in found[:5])
            raise BadTable(f"the columns {places} all match {name!r}; give its number", option)
        if found:
            return found[0]
        if str(name).isdecimal() and 1 <= int(name) <= self.layout.width:
            return int(name) - 1
        if self.names:
            raise BadTable(unknown("column", name, filter(None, self.names)), option)
        raise BadTable(
            f"it has {self.layout.width} columns, and no heading that names them", option
        )

    @cached_property
    def sample(self) -> list[list[str]]:
        """Each column's cells, from the first rows."""
        first, width = self.layout.first_line, self.layout.width
        lines = self._head[first : first + max(_SAMPLE_ROWS * 20 // max(width, 20), 50)]
        return self._row_by_row(lines, first, range(width), last=False).columns

    @cached_property
    def likely_mark(self) -> Mark | None:
        """What the separator or the other columns say of the decimal mark."""
        if self.layout.splitter.separator == ",":
            return "." if '"' not in self._head[-1] + self._head[len(self._head) // 2] else None
        pairs = zip(self.sample, self.layout.kinds, strict=True)
        marks = {decimal_mark(cells[:200]) for cells, kind in pairs if kind == "number"} - {None}
        return marks.pop() if len(marks) == 1 else None

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        blocks = text.blocks(self._file, self.encoding)
        block = next(blocks).split("\n", self.layout.first_line)[-1]
        passed = self.layout.first_line
        while block:
            following, count = next(blocks, ""), block.count("\n")
            chunk = self._all_at_once(block, count, passed, columns)
            yield chunk or self._row_by_row(_lines(block), passed, columns, last=not following)
            block, passed = following, passed + count

    def _all_at_once(
        self, block: str, count: int, passed: int, columns: Sequence[int]
    ) -> Chunk | None:
        """Where every line is a plain row of the full width, one split serves them all."""
        layout, separator = self.layout, self.layout.splitter.separator
        remarks = (*COMMENT_MARKS, "'", "\n\n", layout.heading_line or "\n\n")
        if separator == WIDE_SPACE or any(each in block for each in remarks):
            return None
        if '"' in block:
            simple = rf'"([^"\n{re.escape(separator)}]*)"'
            if layout.splitter.by_spaces or '"' in re.sub(simple, "", block):
                return None
            block = block.replace('"', "")
        if layout.splitter.by_spaces:
            cells = layout.splitter.glued(block).replace("\n", f" {_END} ").split()
        else:
            cells = block.replace("\n", f"{separator}{_END}{separator}").split(separator)[:-1]
        stride = layout.width + 1
        if len(cells) != count * stride or cells[layout.width :: stride].count(_END) != count:
            return None
        if not all(cells[::stride]):  # which may be a row of blanks
            return None
        return Chunk(np.arange(count) + passed + 1, [cells[n::stride] for n in columns], [])

    def _row_by_row(
        self, lines: list[str], passed: int, columns: Sequence[int], last: bool
    ) -> Chunk:
        layout, numbers, rows, strays = self.layout, [], [], []
        for number, line in enumerate(lines, passed + 1):
            if line == layout.heading_line or is_comment(line):
                continue
            if not any(cells := layout.splitter.cells(line)):
                continue
            if len(cells) != layout.width:
                cut_off = last and number == passed + len(lines)
                if (fitted := self._fitted(line, cells, cut_off)) is None:
                    strays.append((number, line, f"has {len(cells)} cells, not {layout.width}"))
                    continue
                cells = fitted
            numbers.append(number)
            rows.append(cells)
        picked = [[row[n] for row in rows] for n in columns]
        return Chunk(np.array(numbers, np.int64), picked, strays)

    def _fitted(self, line: str, cells: list[str], cut_off: bool) -> list[str] | None:
        """A row of another width, if it is clear which cell is which."""
        layout, width = self.layout, self.layout.width
        if len(cells) > width:
            extra = [cell for cell in cells[width:] if cell]
            shifted = layout.splitter.separator == "," and layout.kinds[-1] != "number"
            return None if extra and (shifted or kind_of(extra[0]) == "number") else cells[:width]
        if not layout.splitter.by_spaces:
            needed = len(trimmed([kind * (kind != "missing") for kind in layout.kinds]))
            return None if cut_off and len(cells) < needed else cells + [""] * (width - len(cells))
        if layout.places is None or cut_off:
            return None
        row = [""] * width
        for cell, (start, end) in zip(cells, spans(line), strict=True):
            under = [n for n, (a, b) in enumerate(layout.places) if start < b and a < end]
            if len(under) != 1 or row[under[0]]:
                return None
            row[under[0]] = cell
        return row


def _lines(block: str) -> list[str]:
    """A quoted cell's later lines join its first and leave blanks, so the numbering holds."""
    lines = block.split("\n")[:-1]
    if '"' not in block:
        return lines
    for n, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|]) *"[^"]*$', line):
            later = range(n + 1, min(n + 20, len(lines)))
            end = next((m for m in later if '"' in lines[m]), None)
            if (
                end
                and re.match(r'([^"]|"")*"($|[,;\t|])', lines[end])
                and lines[end].count('"') % 2
            ):
                lines[n : end + 1] = [" ".join(lines[n : end + 1]), *[""] * (end - n)]
    return lines
