"""Sorting a table's lines into rows, remarks and later headings.

Under a later heading the columns are found again by name, since the runs of one log, or files that
were joined, can have other columns or another order.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tailrace.tables.cells import (
    COMMENT_MARKS,
    VALUED,
    WIDE_SPACE,
    Kind,
    is_comment,
    kind_of,
    spans,
    trimmed,
)
from tailrace.tables.heading import matches, names_over
from tailrace.tables.layout import Layout
from tailrace.tables.logs import BEGINS_WITH_A_WORD
from tailrace.util.arrays import Ints

_END = "\x00"  # of a line, among cells
_ROWS_TO_RESUME = 5  # after prose, fewer lines of numbers may be a part of it

Stray = tuple[int, str, str]  # the line, its text, and why it is not a row


@dataclass
class Chunk:
    """Lines count from 1."""

    lines: Ints
    columns: list[list[str]]
    strays: list[Stray] = field(default_factory=list)  # perhaps damaged rows
    remarks: list[Stray] = field(default_factory=list)
    run_starts: list[int] = field(default_factory=list)  # the first row under each later heading
    lacking: list[int] = field(default_factory=list)  # rows under a heading without a column


class RowReader:
    """Reads the blocks of a file in order."""

    def __init__(
        self,
        layout: Layout,
        columns: Sequence[int],
        optional: Sequence[int],
        rows_begin_with_words: bool,
    ) -> None:
        """The `optional` columns follow the others, and are blank where a heading lacks them."""
        self._first, self._columns, self._needed = layout, [*columns, *optional], len(columns)
        self._layout = layout
        self._places: Sequence[int | None] | None = self._columns  # under the latest heading
        self._above: list[str] = []  # the lines of text since the last row
        self._in_prose = False
        self._held: list[tuple[int, str, list[str]]] = []
        self._latest: list[str] = []  # the first cells of the last two rows
        first_name = re.escape((layout.names or [""])[0]) or "\n\n"
        by_name = rows_begin_with_words or layout.width == 1
        self._text = re.compile(first_name if by_name else "\n" + BEGINS_WITH_A_WORD.pattern)

    def all_at_once(self, block: str, count: int, passed: int) -> Chunk | None:
        """Where every line is a plain row of the full width, one split serves them all."""
        layout, separator = self._layout, self._layout.splitter.separator
        if self._above or self._in_prose or self._places is None or separator == WIDE_SPACE:
            return None
        if any(each in block for each in (*COMMENT_MARKS, "'", "\n\n")):
            return None
        if self._text.search("\n" + block):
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
        if not all(firsts := cells[::stride]):  # which may be a row of blanks
            return None
        self._latest = firsts[-2:]
        return Chunk(
            np.arange(count) + passed + 1,
            [[""] * count if n is None else cells[n::stride] for n in self._places],
        )

    def row_by_row(self, lines: list[str], passed: int, last: bool) -> Chunk:
        chunk = Chunk(np.empty(0, np.int64), [[] for _ in self._columns])
        numbers: list[int] = []
        for number, line in enumerate(lines, passed + 1):
            if line == self._first.heading_line or is_comment(line):
                self._above = [*self._above[-2:], line]
            elif any(cells := self._layout.splitter.cells(line)):
                cut_off = last and number == passed + len(lines)
                for each, row in self._rows_from(number, line, cells, cut_off, chunk):
                    self._latest = [*self._latest[-1:], row[0]]
                    if self._places is None:
                        chunk.lacking.append(each)
                        continue
                    numbers.append(each)
                    for column, place in zip(chunk.columns, self._places, strict=True):
                        column.append("" if place is None else row[place])
        if last:
            self._drop_held(chunk)
        chunk.lines = np.array(numbers, np.int64)
        return chunk

    def _rows_from(
        self, number: int, line: str, cells: list[str], cut_off: bool, chunk: Chunk
    ) -> list[tuple[int, list[str]]]:
        """This line if it is a row, after any that it shows to have been rows."""
        if self._is_text(line, cells):
            self._drop_held(chunk)
            self._above = [*self._above[-2:], line]
            if not self._known_names(line, len(trimmed(cells))):
                self._in_prose = True
                chunk.remarks.append((number, line, self._trouble(cells)))
            return []
        if self._above and self._begins_a_run(cells):
            self._drop_held(chunk)
            chunk.run_starts.append(number)
        self._above = []
        row = cells if len(cells) == self._layout.width else self._fitted(line, cells, cut_off)
        if not self._in_prose:
            chunk.strays += [(number, line, self._trouble(cells))] * (row is None)
            return [(number, row)] if row else []
        if row is None or not self._is_like_a_row(cells):
            self._drop_held(chunk)
            chunk.remarks.append((number, line, self._trouble(cells)))
            return []
        self._held.append((number, line, row))
        if len(self._held) < _ROWS_TO_RESUME and not self._continues(self._held[0][2][0]):
            return []
        held, self._held, self._in_prose = self._held, [], False
        return [(each, row) for each, _, row in held]

    def _trouble(self, cells: list[str]) -> str:
        if len(cells) == self._layout.width:
            return f"has {cells[0][:40]!r} in place of a number"
        return f"has {len(cells)} cells, not {self._layout.width}"

    def _drop_held(self, chunk: Chunk) -> None:
        chunk.remarks += [(n, line, "stands apart from the table") for n, line, _ in self._held]
        self._held = []

    def _valued(self, cells: list[str]) -> list[tuple[Kind, Kind]]:
        """What each column of values has here, and what it usually has."""
        pairs = zip(cells, self._layout.kinds, strict=False)
        return [(kind_of(cell), usual) for cell, usual in pairs if usual in VALUED]

    def _is_text(self, line: str, cells: list[str]) -> bool:
        layout = self._layout
        if layout.width == 1 or not BEGINS_WITH_A_WORD.match(line):
            return False
        if layout.kinds[0] not in VALUED:
            shared = cells[0] in (self._first.names or ())
            return shared and self._known_names(line, len(trimmed(cells))) is not None
        if kind_of(cells[0]) != "word" or ("date", "date") in (pairs := self._valued(cells)):
            return False
        if self._in_prose or len(cells) != layout.width or self._known_names(line, len(cells)):
            return True
        wordy = 2 * sum(found == "word" for found, _ in pairs) > len(pairs)
        return wordy and len(set(cells)) > 1  # a row can have one word, such as Ice, throughout

    def _is_like_a_row(self, cells: list[str]) -> bool:
        pairs = self._valued(cells)
        if ("date", "date") in pairs:
            return True
        whole = len(cells) == self._layout.width or not self._layout.splitter.by_spaces
        fitting = all(found in (usual, "missing") for found, usual in pairs)
        return whole and fitting and any(found == usual for found, usual in pairs)

    def _continues(self, first_cell: str) -> bool:
        """Whether the first column goes on rising as it did, if it is a rising number."""
        try:
            before, latest, now = map(float, (*self._latest, first_cell))
        except ValueError:
            return True
        return latest <= before or latest <= now <= latest + 100 * (latest - before)

    def _known_names(self, line: str, width: int) -> list[str] | None:
        """Those of a heading that has names in common with the first."""
        known = self._first.names or []
        if line == self._first.heading_line:
            return known
        names = names_over(line, self._layout.splitter, width) if known and width > 1 else None
        shared = [bool(matches(name, known)) for name in names or ()]
        enough = sum(shared) > 1 or (shared[:1] == [True] and not is_comment(line))
        return names if enough else None

    def _begins_a_run(self, cells: list[str]) -> bool:
        """Whether a heading stands over this row. If so, it holds from here."""
        found = (self._known_names(line, len(trimmed(cells))) for line in reversed(self._above))
        if (names := next(filter(None, found), None)) is None:
            return False
        first, self._in_prose, self._latest = self._first, False, []
        if names == first.names:
            self._layout, self._places = first, self._columns
            return True
        known = first.names or []
        kinds = [
            first.kinds[at[0]] if (at := matches(name, known)) else kind_of(cell)
            for name, cell in zip(names, cells + [""] * len(names), strict=False)
        ]
        self._layout = replace(first, kinds=kinds, names=names, places=None)
        places = [matches((known[n:] or [""])[0], names) for n in self._columns]
        self._places = [each[0] if each else None for each in places]
        if not all(places[: self._needed]):
            self._places = None
        return True

    def _fitted(self, line: str, cells: list[str], cut_off: bool) -> list[str] | None:
        """A row of another width, if it is clear which cell is which."""
        layout, width = self._layout, self._layout.width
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
