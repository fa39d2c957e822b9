"""Stretches of time that a job or a file says to leave out."""

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.series.record import Clock, Reading
from tailrace.tables import calendars
from tailrace.tables.dates import read_stamps, shape_of
from tailrace.tables.errors import BadTable
from tailrace.util.formatting import some_of

Period = tuple[float, float]  # without its end


def period_of(given: str | float, clock: Clock, option: str) -> Period:
    """A year, a month, a day or an instant."""
    text = str(given).strip()
    if not clock.calendar:
        try:
            return float(text), float(np.nextafter(float(text), np.inf))
        except ValueError:
            raise BadTable("must be a number, since the series has no dates", option) from None
    text = text.zfill(4)
    shape, stamp = shape_of(text, compact=True), read_stamps([text])
    if not (shape and shape.has_date) or stamp.unsure[0] or stamp.month[0] > 12:
        raise BadTable("must be a year or a date, such as 1961 or 1961-10-01", option)
    month = 12 * int(stamp.year[0]) + int(stamp.month[0]) - 1
    months = 1 if shape.month or "month" in shape.spans else 12
    start, end = calendars.month_starts([month, month + months], clock.calendar)
    if "day" not in shape.spans:
        return start, end
    start += stamp.day[0] - 1 + stamp.seconds[0] / 86400
    return start, start + (1e-6 if "hour" in shape.spans else 1)


def excluded(reading: Reading, clock: Clock, data: Data) -> list[Period]:
    """A job's own list replaces the file's."""
    if data.exclude is not None:
        periods = [
            (period_of(each[0], clock, "exclude")[0], period_of(each[-1], clock, "exclude")[1])
            for each in data.exclude
        ]
        if any(end <= start for start, end in periods):
            raise BadTable("a period ends before it starts; write [first, last]", "exclude")
        return periods
    if not clock.calendar or data.flagged == "keep":
        return []
    return [
        (period_of(first, clock, "file")[0], period_of(last, clock, "file")[1])
        for first, last in _rejected(reading)
    ]


def _rejected(reading: Reading) -> list[tuple[str, str]]:
    rejected = reading.rejected
    dates, years, month = rejected.dates, rejected.years, rejected.first_month

    def of_years(first_month: int, named_by_end: bool) -> list[tuple[str, str]]:
        starts = [(12 * (year - named_by_end) + first_month - 1, end - year) for year, end in years]
        return [(_month(start), _month(start + 12 * more + 11)) for start, more in starts]

    if unread := rejected.unread:
        reading.warn(
            "rejected_periods",
            f"The file lists {some_of(unread)} as rejected, but the dates are not "
            "clear, so nothing was left out for that. List the periods in data.exclude, with the "
            "year first.",
        )
    if years and month is None:
        by_end, by_start = (setting("data.exclude", dates + of_years(10, n)) for n in (True, False))
        reading.warn(
            "rejected_periods",
            "The file lists some water years as rejected, but not when they begin, so they were "
            f"kept. For years from October that are named by their end, set {by_end}; by their "
            f"start, {by_start}.",
        )
    periods = dates + (of_years(month, False) if month else [])
    listed = some_of(f"{first} to {last}" for first, last in periods)
    if years and month and month > 1:
        reading.warn(
            "rejected_periods",
            f"The file lists some water years as rejected, so {listed} were left out. If it names "
            f"a year by its end and not its start, set "
            f"{setting('data.exclude', dates + of_years(month, True))}.",
        )
    elif periods:
        keep = setting("data.flagged", "keep")
        reading.notes.append(f"Left out {listed}, which the file rejects; {keep} keeps them.")
    return periods


def _month(months: int) -> str:
    return f"{months // 12:04}-{months % 12 + 1:02}"
