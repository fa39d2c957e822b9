"""A text table, read a block at a time so that its length does not matter."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import BinaryIO

from tailrace.tables import text
from tailrace.tables.errors import BadTable
from tailrace.tables.heading import matches
from tailrace.tables.layout import find_layout
from tailrace.tables.logs import BEGINS_WITH_A_WORD, chosen_run
from tailrace.tables.numbers import Mark, decimal_mark
from tailrace.tables.rows import Chunk, RowReader
from tailrace.util.errors import unknown

_SAMPLE_ROWS = 2000


class Table:
    def __init__(
        self,
        file: BinaryIO,
        wanted: Sequence[str] = (),
        separator: str | None = None,
        encoding: str | None = None,
    ) -> None:
        """The `wanted` names help to find the heading."""
        self._file, wanted = file, [text.plain(name) for name in wanted]
        file.seek(0)
        self.encoding = encoding or text.encoding_of(file.read(2**16))
        with contextlib.closing(text.blocks(file, self.encoding)) as blocks:
            head = _lines(next(blocks, ""))
        self.layout = find_layout(head, wanted, separator)
        self._head, self._before_head = head, 0
        if self.names and not all(matches(name, self.names) for name in wanted):
            self._seek_later_run(wanted, separator)

    def _seek_later_run(self, wanted: Sequence[str], separator: str | None) -> None:
        """A log's later run can have columns that its first lacks."""
        passed = 0
        for block in text.blocks(self._file, self.encoding):
            if passed and wanted[0] in block and chosen_run(lines := _lines(block), wanted):
                layout = find_layout(lines, wanted, separator)
                if all(matches(name, layout.names or ()) for name in wanted):
                    self.layout, self._head, self._before_head = layout, lines, passed
                    return
            passed += block.count("\n")

    @property
    def names(self) -> list[str]:
        return self.layout.names or []

    def heading(self, column: int) -> str:
        return (self.names[column:] or [""])[0]

    def label(self, column: int) -> str:
        return self.heading(column)[:60] or f"column {column + 1}"

    def key(self, column: int) -> str | int:
        """What a job can call it: its heading if that is unique, or else its place from 1."""
        name = self.heading(column)
        return name if len(name) <= 60 and matches(name, self.names) == [column] else column + 1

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
        if self.encoding == text.WINDOWS and not str(name).isascii():
            raise BadTable(
                f"it is not UTF-8, and as {text.WINDOWS} it has no column {str(name)[:60]!r}; save "
                "it as UTF-8, or name its encoding, such as cp1251",
                "encoding",
            )
        if self.names and not str(name).isdecimal():
            raise BadTable(unknown("column", name, filter(None, self.names)), option)
        unnamed = "" if self.names else ", and no heading that names them"
        width = self.layout.width
        raise BadTable(f"it has {width} columns{unnamed}; give a number from 1 to {width}", option)

    @cached_property
    def sample(self) -> list[list[str]]:
        """Each column's cells, from the first rows."""
        first, width = self.layout.first_line, self.layout.width
        lines = self._head[first : first + max(_SAMPLE_ROWS * 20 // max(width, 20), 50)]
        return self._reader(range(width)).row_by_row(lines, first, last=False).columns

    @cached_property
    def likely_mark(self) -> Mark | None:
        """What the separator or the other columns say of the decimal mark."""
        if self.layout.splitter.separator == ",":
            return "." if '"' not in self._head[-1] + self._head[len(self._head) // 2] else None
        pairs = zip(self.sample, self.layout.kinds, strict=True)
        marks = {decimal_mark(cells[:200]) for cells, kind in pairs if kind == "number"} - {None}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def preamble(self) -> list[str]:
        return self._head[: self.layout.first_line]

    def chunks(self, columns: Sequence[int], optional: Sequence[int] = ()) -> Iterator[Chunk]:
        layout, reader, passed = self.layout, self._reader(columns, optional), 0
        start = layout.first_line if layout.earlier_run is None else layout.earlier_run
        start += self._before_head
        blocks = text.blocks(self._file, self.encoding)
        block = next(blocks)
        while block:
            following, count = next(blocks, ""), block.count("\n")
            if passed + count > start:
                skipped = max(start - passed, 0)
                block = block.split("\n", skipped)[-1]
                chunk = reader.all_at_once(block, count - skipped, passed + skipped)
                yield chunk or reader.row_by_row(_lines(block), passed + skipped, not following)
            block, passed = following, passed + count

    def _reader(self, columns: Sequence[int], optional: Sequence[int] = ()) -> RowReader:
        first_row = (self._head[self.layout.first_line :] or [""])[0]
        return RowReader(self.layout, columns, optional, bool(BEGINS_WITH_A_WORD.match(first_row)))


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
