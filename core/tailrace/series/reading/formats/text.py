"""A series from a text table."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress, islice
from typing import BinaryIO

import numpy as np

from tailrace.series import declared
from tailrace.series.advice import setting
from tailrace.series.job import SEPARATOR_NAMES, Data
from tailrace.series.reading.flags import Labels, apply_flags, matching
from tailrace.series.reading.formats import labels
from tailrace.series.reading.formats.roles import Roles
from tailrace.series.reading.formats.times import TimeColumns
from tailrace.series.record import MAX_VALUES, Reading
from tailrace.tables.errors import BadTable
from tailrace.tables.numbers import NumberColumn, is_missing_word
from tailrace.tables.rows import Chunk, Stray
from tailrace.tables.table import Table
from tailrace.util.arrays import Flags, Ints

_LONGEST_FOOTER = 100  # lines
_MULTIPLIER = re.compile(r"k.*|[KMG]|mn|bn|mio|thousand|million|#(INF|IND|QNAN)")


def roles_in(file: BinaryIO, data: Data, is_sheet: bool, aside: str | None = None) -> Roles:
    separator = SEPARATOR_NAMES.get((data.separator or "").lower())
    wanted = [data.column] if isinstance(data.column, str) and not data.column.isdecimal() else []
    if is_sheet:
        return Roles.find(Table(file, wanted, "\t", "utf-8"), data, aside)
    return Roles.find(Table(file, wanted, separator or data.separator, data.encoding), data, aside)


def read_table(roles: Roles, progress: Callable[[], None]) -> Reading:
    table, data = roles.table, roles.data
    flags, series = labels.flag_columns(roles), labels.series_columns(roles)
    reading = _read_rows(roles, series | flags, progress)
    times = reading.times
    if times is not None and (times[1:] <= times[:-1]).any() and np.unique(times).size < times.size:
        if others := labels.other_columns(roles):
            _read_rows(roles, others, progress)
        reading.advice_on_duplicates = labels.advice_on_duplicates(times, roles, others)
    labels.check_one_series(reading, roles, series)
    for column in flags.values():
        apply_flags(reading, column, data)
    reading.own_unit = _own_unit(roles)
    reading.unit = reading.unit or _unit(table, roles.value)
    reading.declared_codes = declared.missing_codes(table.preamble)
    reading.explained = declared.explained_numbers(table.preamble)
    reading.rejected = declared.rejected_periods(table.preamble)
    if not roles.time and data.time is None:
        _warn_of_unread_dates(reading, roles)
    return reading


def _read_rows(roles: Roles, beside: dict[int, Labels], progress: Callable[[], None]) -> Reading:
    """Also fills the columns `beside` the values."""
    table, data, timed = roles.table, roles.data, 1 + len(roles.time)
    codes = [each for each in data.missing or () if isinstance(each, str)]
    numbers = NumberColumn(data.decimal, table.likely_mark, codes)
    clock = TimeColumns([*roles.time], roles.units, data, table.likely_mark) if roles.time else None
    parts, run_starts, skipped, count = [], list[int](), _Skipped(), 0
    for chunk in _selected(roles, [*beside]):
        skipped.add(chunk)
        if clock and not (kept := clock.add(chunk.columns[1:timed], chunk.lines)).all():
            skipped.add_strays(_without_times(chunk, timed, ~kept))
            chunk = _only(chunk, kept)
        skipped.check_before(chunk.lines)
        parts.append(numbers.read(chunk.columns[0], chunk.lines))
        for column, cells in zip(beside.values(), chunk.columns[timed:], strict=True):
            column.add(cells)
        run_starts += (count + np.flatnonzero(np.isin(chunk.lines, chunk.run_starts))).tolist()
        if (count := count + chunk.lines.size) > MAX_VALUES:
            raise BadTable(f"it has over {MAX_VALUES:,} rows")
        progress()
    if not count:
        skipped.check_before(np.array([2**62]))
        raise _no_rows(roles)
    times, calendar = clock.times() if clock else (None, None)
    time = ", ".join(table.label(n) for n in sorted(roles.time.values())) or "none"
    reading = Reading(np.concatenate(parts), times, table.label(roles.value), time, calendar)
    reading.run_starts = np.array(run_starts, np.int64)
    reading.notes += clock.notes if clock else ()
    skipped.report(reading)
    reading.notes += ["The decimal mark is a comma."] * (numbers.mark == ",")
    _account_for(numbers, codes, reading, data)
    return reading


def _unit(table: Table, column: int) -> str | None:
    return ((table.layout.units or [])[column:] or [""])[0].strip("()[]")[:40] or None


def _no_rows(roles: Roles) -> BadTable:
    for key in roles.data.select or ():
        cells = dict.fromkeys(roles.table.sample[roles.table.column(key, "select")])
        seen = ", ".join(cell[:30] for cell in islice(cells, 8))
        return BadTable(f"no row matches; in the first rows, {key} has {seen}", "select")
    return BadTable("it has no rows")


def _warn_of_unread_dates(reading: Reading, roles: Roles) -> None:
    for n in roles.free():
        cells = roles.table.sample[n]
        if len({*cells}) > len(cells) / 2 > 1 and re.search(r"\d+\D+\d+\D+\d", cells[0]):
            reading.warn(
                "dates_not_read",
                f"{roles.table.label(n)} has cells such as {cells[0][:40]!r}, which cannot be read "
                "as dates, so the rows were counted. Write dates as 2001-01-31 08:00, or, if no "
                f"row is left out, set {setting('data.time', 'none')} and give data.step.",
            )
            return


def _own_unit(roles: Roles) -> str | None:
    if [*roles.time] in (["year"], ["years"]):
        return "year"
    return roles.units.split()[0].lower().removesuffix("s") if roles.units else None


def _selected(roles: Roles, beside: list[int]) -> Iterator[Chunk]:
    wanted = {roles.table.column(key, "select"): v for key, v in (roles.data.select or {}).items()}
    own = [roles.value, *roles.time.values()]
    for chunk in roles.table.chunks([*wanted, *own], beside):
        kept = np.ones(chunk.lines.size, bool)
        for cells, value in zip(chunk.columns, wanted.values(), strict=False):
            kept &= matching(cells, value)
        chunk = replace(chunk, columns=chunk.columns[len(wanted) :])
        yield _only(chunk, kept) if wanted else chunk


def _only(chunk: Chunk, kept: Flags) -> Chunk:
    columns = [list(compress(each, kept)) for each in chunk.columns]
    return replace(chunk, lines=chunk.lines[kept], columns=columns)


def _without_times(chunk: Chunk, timed: int, rows: Flags) -> list[Stray]:
    found = []
    for row in islice(np.flatnonzero(rows), 10 * _LONGEST_FOOTER):
        when = " ".join(cells[row].strip() for cells in chunk.columns[1:timed])
        trouble = f"has {when[:40]!r} in place of a date or time"
        found.append((int(chunk.lines[row]), f"{when} {chunk.columns[0][row]}", trouble))
    return found


class _Skipped:
    """Lines that are not rows. Plain text is skipped, and anything may follow the last row."""

    def __init__(self) -> None:
        self._suspect: list[tuple[int, str]] = []
        self._remarks, self._first_remark = 0, 2**62
        self._lacking, self._first_lacking = 0, 2**62

    def add(self, chunk: Chunk) -> None:
        self.add_strays(chunk.strays)
        self._add_remarks([number for number, *_ in chunk.remarks])
        self._lacking += len(chunk.lacking)
        self._first_lacking = min([self._first_lacking, *chunk.lacking[:1]])

    def add_strays(self, lines: list[Stray]) -> None:
        suspect = [(number, why) for number, text, why in lines if re.search(r"\d", text)]
        self._suspect = sorted(self._suspect + suspect)
        self._add_remarks([number for number, text, _ in lines if not re.search(r"\d", text)])

    def _add_remarks(self, numbers: list[int]) -> None:
        self._remarks += len(numbers)
        self._first_remark = min([self._first_remark, *numbers])

    def check_before(self, rows: Ints) -> None:
        for number, trouble in self._suspect[:1]:
            if len(self._suspect) > _LONGEST_FOOTER or (rows.size and number < rows[-1]):
                raise BadTable(f"line {number} {trouble}")

    def report(self, reading: Reading) -> None:
        for number, why in self._suspect[:1]:
            reading.notes.append(f"The table ends before line {number}, which {why}.")
        if self._remarks:
            reading.notes.append(
                f"Lines of text skipped: {self._remarks:,}, the first at line {self._first_remark}."
            )
        if self._lacking:
            reading.warn(
                "rows_left_out",
                f"{self._lacking:,} rows were left out, the first at line {self._first_lacking}, "
                f"because their heading lacks {reading.column} or the time. If a column was only "
                "renamed there, give it the same name throughout.",
            )


def _account_for(numbers: NumberColumn, codes: list[str], reading: Reading, data: Data) -> None:
    reading.missing.update(
        {word or "blank": count for word, count in numbers.words.most_common(20)}
    )
    known = {code.casefold() for code in codes}
    reading.odd_words = [
        word for word in numbers.words if not is_missing_word(word) and word.casefold() not in known
    ]
    flags, count = numbers.flags, int(np.isfinite(reading.values).sum())
    if len(flags) == 1 and flags.total() == count:
        reading.unit = next(iter(flags))
    elif flags:
        if data.flagged != "keep":
            _check_marks([*flags], reading)
        message = (
            f"{flags.total():,} values were read without the marks beside them: "
            f"{', '.join(map(repr, [*flags][:8]))}. Check that none changes the unit or the sense."
        )
        reading.warn("marked_values", message)


def _check_marks(marks: list[str], reading: Reading) -> None:
    """Refuse marks that change a number's size, and note those that make it only a bound."""
    keep = f"set {setting('data.flagged', 'keep')} to read each number without its mark"
    for mark in marks:
        if _MULTIPLIER.fullmatch(mark) or (mark[0] in "kMGcm" and mark[1:] in marks):
            raise BadTable(
                f"some values are marked {mark!r}, which changes their size, as in 1.2k for 1200. "
                f"Write them all out in one unit. If it is only a flag, {keep}",
                "flagged",
            )
        if side := {">": 1.0, "<": -1.0}.get(mark[0]):
            reading.cut_off[side] = (
                f"some values are marked {mark!r}, so their size is unknown, and the levels would "
                f"be too mild. Put the values in, or {keep}"
            )
