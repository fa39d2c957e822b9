"""From a table's time columns to days, or to times of the series' own."""

from typing import Any

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.tables import calendars
from tailrace.tables.dates import Stamps, are_compact_dates, read_stamps, shape_of
from tailrace.tables.errors import BadTable
from tailrace.tables.numbers import Mark, NumberColumn
from tailrace.util.arrays import Flags, Floats, Ints

_SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1}
_NO_CLOCK = " -:"


class TimeColumns:
    """Collects the rows a chunk at a time, and interprets the dates once it has seen all."""

    def __init__(self, roles: list[str], units: str | None, data: Data, mark: Mark | None) -> None:
        self._roles, self._units, self._data = roles, units, data
        self._numbers = {role: NumberColumn(likely=data.decimal or mark or ".") for role in roles}
        self._parts: list[tuple[Stamps | Floats, Ints]] = []
        self.notes: list[str] = []

    def add(self, columns: list[list[str]], lines: Ints) -> Flags:
        """Returns the rows that have a time, which are the ones kept."""
        cells = dict(zip(self._roles, columns, strict=True))
        if self._roles[0] in ("number", "years"):
            values = self._read(self._roles[0], columns[0], lines)
            self._parts.append((values[kept := ~np.isnan(values)], lines[:0]))
            return kept
        stamps = read_stamps(cells["date"]) if "date" in cells else Stamps.empty(lines.size)
        stamps.read[:] &= stamps.year > 0 if "date" in cells else False
        stamps.read[:] |= stamps.short_year & (stamps.month + stamps.day > 2) | stamps.unsure
        for role in self._roles["date" in cells :]:
            self._add_part(stamps, role, cells[role], lines)
        kept = stamps.read
        self._parts.append(
            (Stamps._make(each[kept] for each in stamps), lines[kept].astype(np.int32))
        )
        return kept

    def _read(self, role: str, cells: list[str], lines: Ints) -> Floats:
        try:
            return self._numbers[role].read(cells, lines)
        except BadTable:  # perhaps a footer, which the caller can tell
            return np.array([self._one(role, cell) for cell in cells])

    def _one(self, role: str, cell: str) -> float:
        try:
            return float(self._numbers[role].read([cell], np.zeros(1, np.int64))[0])
        except BadTable:
            return np.nan

    def _add_part(self, stamps: Stamps, role: str, cells: list[str], lines: Ints) -> None:
        if role == "clock":
            clock = read_stamps(
                [cell if cell.strip(_NO_CLOCK) else "0:00" for cell in cells], False
            )
            stamps.seconds[:], stamps.zone[:] = clock.seconds, clock.zone
            stamps.read[:] &= clock.read
            return
        values = self._read(role, cells, lines)
        if role == "month" and np.isnan(values).any():
            words = read_stamps([f"{cell} 2000" for cell in cells])
            values = np.where(np.isnan(values) & words.read, words.month, values)
        known = abs(values) < {"year": calendars.FARTHEST_YEAR, "hhmm": 2401}.get(role, 367)
        stamps.read[:] = known & (stamps.read | (role == "year"))
        values = np.where(known, values, 0)
        if role == "year":
            stamps.year[:] = values
            stamps.short_year[:] = (values < 100) & (self._data.first_year is not None)
        elif role == "day_of_year":
            stamps.seconds[:] += 86400 * (values - 1)
        elif role == "hhmm":
            stamps.seconds[:] += 3600 * (values // 100) + 60 * (values % 100)
        elif role in ("former", "latter"):
            (stamps.month if role == "former" else stamps.day)[:], stamps.unsure[:] = values, True
        elif role in _SECONDS_IN:
            stamps.seconds[:] += _SECONDS_IN[role] * values
        else:
            getattr(stamps, role)[:] = values

    def times(self) -> tuple[Floats, str | None]:
        """The times, and their calendar."""
        calendar = self._data.calendar or calendars.USUAL
        if self._roles[0] in ("number", "years"):
            numbers = np.concatenate([np.asarray(part) for part, _ in self._parts])
            if self._roles[0] == "years":
                return calendars.from_years(numbers, calendar), calendar
            if self._units is None:
                return numbers, None
            return calendars.from_counts(numbers, self._units, calendar), calendar
        parts = [
            (part, lines) for part, lines in self._parts if isinstance(part, Stamps) and lines.size
        ]
        order = self._data.dates or self._order(parts)
        if any(part.unsure.any() for part, _ in parts):
            self.notes.append(f"Dates are in the order {order}.")
        for part, lines in parts:
            _put_in_order(part, order, self._data.first_year, lines)
        long_february = any(((p.month == 2) & (p.day == 30)).any() for p, _ in parts)
        if long_february and not self._data.calendar and all(p.day.max() < 31 for p, _ in parts):
            calendar = "360_day"
        zone = int(parts[0][0].zone[0]) if parts else 0
        return np.concatenate([[], *(_days(*each, calendar, zone) for each in parts)]), calendar

    def _order(self, parts: list[tuple[Stamps, Ints]]) -> str:
        """The only one that gives real dates, or else the only one that gives an even series."""
        unsure = [Stamps._make(each[p.unsure] for each in p) for p, _ in parts if p.unsure.any()]
        if not unsure:
            return "ymd"
        year_first = all(
            p.short_year.all() and 1 <= p.year.min() <= p.year.max() <= 31 for p in unsure
        )
        former, latter = max(p.month.max() for p in unsure), max(p.day.max() for p in unsure)
        allowed = {
            "dmy": former <= 31 and latter <= 12,
            "mdy": former <= 12 and latter <= 31,
            "ymd": year_first and latter <= 12,
        }
        orders = [order for order, possible in allowed.items() if possible]
        if len(orders) > 1 and not all((p.month == p.day).all() and not year_first for p in unsure):
            orders = [each for each in orders if _is_even(unsure[0], each)]
            if len(orders) != 1:
                line = next(lines[p.unsure][0] for p, lines in parts if p.unsure.any())
                raise BadTable(
                    f"the date on line {line}, like all the others, reads as well with the month "
                    f"first as with the day first; set {setting('data.dates', 'dmy')} or "
                    f"{setting('data.dates', 'mdy')}",
                    "dates",
                )
        if not orders:
            raise BadTable("some dates have the day first and others the month; fix the file")
        return orders[0]


def written_dates(
    times: Any, data: Data, fewest_digits: int = 8
) -> tuple[Floats, str | None] | None:
    """Days and their calendar, if an array holds dates as text or as numbers such as 19810101."""

    def cells(some: Any) -> list[str]:
        if some.dtype.kind in "fiu":
            return [f"{each:.0f}" if each == each // 1 else "" for each in some.tolist()]
        return [(x.decode("latin-1") if isinstance(x, bytes) else str(x)) for x in some.tolist()]

    some = cells(times[:: max(1, times.size // 500) | 1])
    shape = shape_of(some[0]) if some and times.dtype.kind not in "fiu" else None
    if not ((shape and shape.has_date) or are_compact_dates(some, fewest_digits)):
        return None
    columns = TimeColumns(["date"], None, data, None)
    for start in range(0, times.size, 2**16):
        part = cells(times[start : start + 2**16])
        if not (kept := columns.add([part], np.arange(len(part)) + start + 1)).all():
            raise BadTable(f"its time {part[kept.argmin()][:40]!r} is not a date", "time")
    return columns.times()


def _is_even(stamps: Stamps, order: str) -> bool:
    fields: dict[str, Any] = dict(zip(order, (stamps.month, stamps.day, stamps.year), strict=True))
    days = np.unique(365.25 * fields["y"] + 30.44 * fields["m"] + fields["d"])
    gaps = np.diff(days)
    return (
        gaps.size > 12 and bool(np.mean(gaps < 2 * np.median(gaps)) > 0.97) and np.median(gaps) < 40
    )


def _put_in_order(stamps: Stamps, order: str, first_year: int | None, lines: Ints) -> None:
    unsure = stamps.unsure
    written: dict[str, Any] = dict(
        zip(order, (stamps.month[unsure], stamps.day[unsure], stamps.year[unsure]), strict=True)
    )
    stamps.year[unsure], stamps.month[unsure], stamps.day[unsure] = (written[key] for key in "ymd")
    if (short := stamps.short_year).any():
        if first_year is None:
            raise BadTable(
                f"the year on line {lines[short][0]} has two digits; give the earliest year that "
                "the series can have, such as 1950",
                "first_year",
            )
        stamps.year[short] = first_year + (stamps.year[short] - first_year) % 100


def _days(stamps: Stamps, lines: Ints, calendar: str, zone: int) -> Floats:
    """In the first row's time zone. A day or month of 00, as for old floods, is the first."""
    months = 12 * stamps.year.astype(np.int64) + np.maximum(stamps.month, 1) - 1
    start, day = calendars.month_starts(months, calendar), np.maximum(stamps.day, 1) - 1
    wrong = (stamps.month > 12) | (stamps.month < 0) | (stamps.day < 0)
    wrong |= start + day >= calendars.month_starts(months + 1, calendar)
    for row in np.flatnonzero(wrong)[:1]:
        date = f"{stamps.year[row]}-{stamps.month[row]:02}-{stamps.day[row]:02}"
        raise BadTable(f"line {lines[row]} has the date {date}, which its calendar does not have")
    days: Floats = start + day + (stamps.seconds - 60.0 * (stamps.zone - zone)) / 86400
    return days
