"""A series from a text table."""

import re
from collections.abc import Callable, Iterator
from itertools import compress, islice
from typing import BinaryIO

import numpy as np

from tailrace.answers import Caveat
from tailrace.arrays import Flags, Ints
from tailrace.series.job import Data
from tailrace.series.reading.roles import Roles
from tailrace.series.reading.times import TimeColumns
from tailrace.series.record import MAX_VALUES, Reading
from tailrace.tables.errors import BadTable
from tailrace.tables.numbers import NumberColumn, is_missing_word
from tailrace.tables.table import Chunk, Table

_LONGEST_FOOTER = 100  # lines


def roles_in(file: BinaryIO, data: Data, is_sheet: bool) -> Roles:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get((data.separator or "").lower())
    wanted = [data.column] if isinstance(data.column, str) else []
    if is_sheet:
        return Roles.find(Table(file, wanted, "\t", "utf-8"), data)
    return Roles.find(Table(file, wanted, separator or data.separator, data.encoding), data)


def read_table(roles: Roles, progress: Callable[[], None]) -> Reading:
    table, data = roles.table, roles.data
    codes = [each for each in data.missing or () if isinstance(each, str)]
    numbers = NumberColumn(data.decimal, table.likely_mark, codes)
    clock = TimeColumns([*roles.time], roles.units, data, table.likely_mark) if roles.time else None
    parts, strays, count = [], _Strays(), 0
    for chunk in _selected(roles):
        cells, lines = chunk.columns[0], chunk.lines
        strays.add(chunk.strays)
        if clock and not (kept := clock.add(chunk.columns[1:], lines)).all():
            strays.add(_without_times(chunk, ~kept))
            cells, lines = list(compress(cells, kept)), lines[kept]
        strays.check_before(lines)
        parts.append(numbers.read(cells, lines))
        if (count := count + lines.size) > MAX_VALUES:
            raise BadTable(f"it has over {MAX_VALUES:,} rows")
        progress()
    if not count:
        strays.check_before(np.array([2**62]))
        raise BadTable(
            "no row matches" if data.select else "it has no rows",
            "select" if data.select else "file",
        )
    times, calendar = clock.times() if clock else (None, None)
    time = ", ".join(table.label(n) for n in roles.time.values()) or "none"
    reading = Reading(np.concatenate(parts), times, table.label(roles.value), time, calendar)
    reading.own_unit = _own_unit(roles)
    reading.unit = ((table.layout.units or [])[roles.value :] or [""])[0].strip("()[]")[:40] or None
    reading.notes += [*(clock.notes if clock else ()), *strays.notes()]
    reading.notes += ["The decimal mark is a comma."] * (numbers.mark == ",")
    reading.advice_on_duplicates = _advice_on_duplicates(roles)
    _account_for(numbers, codes, reading)
    return reading


def _own_unit(roles: Roles) -> str | None:
    if [*roles.time] in (["year"], ["years"]):
        return "year"
    return roles.units.split()[0].lower().removesuffix("s") if roles.units else None


def _selected(roles: Roles) -> Iterator[Chunk]:
    wanted = {roles.table.column(key, "select"): v for key, v in (roles.data.select or {}).items()}
    own = [roles.value, *roles.time.values()]
    for chunk in roles.table.chunks([*own, *wanted]):
        kept = np.ones(chunk.lines.size, bool)
        for cells, value in zip(chunk.columns[len(own) :], wanted.values(), strict=True):
            same = {cell for cell in set(cells) if _is_same(cell.strip(), str(value))}
            kept &= np.fromiter(map(same.__contains__, cells), bool, len(cells))
        columns = [list(compress(each, kept)) if wanted else each for each in chunk.columns]
        yield Chunk(chunk.lines[kept], columns[: len(own)], chunk.strays)


def _is_same(cell: str, value: str) -> bool:
    try:
        return float(cell) == float(value)
    except ValueError:
        return cell.casefold() == value.strip().casefold()


def _without_times(chunk: Chunk, rows: Flags) -> list[tuple[int, str, str]]:
    found = []
    for row in islice(np.flatnonzero(rows), 10 * _LONGEST_FOOTER):
        when = " ".join(cells[row].strip() for cells in chunk.columns[1:])
        trouble = f"has {when[:40]!r} in place of a date or time"
        found.append((int(chunk.lines[row]), f"{when} {chunk.columns[0][row]}", trouble))
    return found


class _Strays:
    """Lines that are no rows. Words alone are remarks, and anything may follow the last row."""

    def __init__(self) -> None:
        self._suspect: list[tuple[int, str]] = []
        self._remarks = 0

    def add(self, lines: list[tuple[int, str, str]]) -> None:
        suspect = [(number, why) for number, text, why in lines if re.search(r"\d", text)]
        self._suspect = sorted(self._suspect + suspect)
        self._remarks += len(lines) - len(suspect)

    def check_before(self, rows: Ints) -> None:
        for number, trouble in self._suspect[:1]:
            if len(self._suspect) > _LONGEST_FOOTER or (rows.size and number < rows[-1]):
                raise BadTable(f"line {number} {trouble}")

    def notes(self) -> list[str]:
        ends = [
            f"The table ends before line {number}, which {why}." for number, why in self._suspect
        ]
        return ends[:1] + [f"Lines of words skipped: {self._remarks:,}."] * bool(self._remarks)


def _advice_on_duplicates(roles: Roles) -> str:
    table = roles.table
    for n, cells in enumerate(table.sample):
        named = re.search(r"station|site|stn|poste|name|\bid\b", table.label(n), re.IGNORECASE)
        if n not in (roles.value, *roles.time.values()) and cells and named:
            example = f"{{{table.label(n)}: {cells[0][:40]}}}"
            return f"If it holds several series, select one, as in {example}. "
    return ""


def _account_for(numbers: NumberColumn, codes: list[str], reading: Reading) -> None:
    reading.missing.update(
        {word or "blank": count for word, count in numbers.words.most_common(20)}
    )
    known = {code.casefold() for code in codes}
    odd = [
        word for word in numbers.words if not is_missing_word(word) and word.casefold() not in known
    ]
    if odd:
        message = (
            f"Cells that read {', '.join(map(repr, odd[:5]))} were taken as missing. If they stand "
            "for extremes, such as an overflow, the levels are too mild. If not, list them in "
            "data.missing."
        )
        reading.warnings.append(Caveat(code="words_for_values", message=message))
    flags, count = numbers.flags, int(np.isfinite(reading.values).sum())
    if len(flags) == 1 and flags.total() == count:
        reading.unit = next(iter(flags))
    elif flags:
        message = (
            f"{flags.total():,} values were read without the marks beside them: "
            f"{', '.join(map(repr, [*flags][:8]))}. Check that none changes the unit or the sense."
        )
        reading.warnings.append(Caveat(code="marked_values", message=message))
