"""Cutting a series into blocks, and finding the largest value of each."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from tailrace.series.record import EDGE_TOLERANCE, Record
from tailrace.tables import calendars
from tailrace.tables.lengths import MONTHS, MONTHS_IN, season_of
from tailrace.util.arrays import Flags, Floats, Ints
from tailrace.util.errors import refusal

FEWEST = 5  # extremes, for a fit
MAX_BLOCKS = 20_000_000
_YEARS_WITH_TWO = 0.05  # the share of years in a list of yearly maxima that may have two values
_MOST_DATES = 500  # of extremes, by which their season is known
_BY_CHANCE = 1e-3  # that so many of those dates fall in a block's gaps


class Grid(NamedTuple):
    starts: Floats
    ends: Floats
    period: float  # from one block to the next
    description: str
    share: float = 1.0  # of all time that is in a block


@dataclass(frozen=True)
class Maxima:
    grid: Grid
    observed: Floats  # each block's share
    filled: Flags  # whether it has a value
    kept: Flags
    places: Ints  # in the record, of the largest value of each block that is kept
    season_missed: Floats  # the share of the extremes' season, where a block clearly lacks it
    kept_for_a_record: Flags  # in spite of being incomplete
    quiet: int  # whole blocks in which a list of events has none


def yearly_start(record: Record, wanted: int | None) -> int | None:
    """If the series has one value a year, the first month of those years."""
    calendar, times = record.clock.calendar, record.times
    if not calendar or times.size < 3 or record.step < 0.7 * calendars.year_days(calendar):
        return None

    def repeats(month: int) -> int:
        starts = _in_months(record, month, 12, 12)[0]
        return int((np.diff(np.searchsorted(starts, times + 1e-6)) == 0).sum())

    month = min([wanted or 1, 10, *range(1, 13)], key=repeats)
    return month if repeats(month) <= max(1, _YEARS_WITH_TWO * times.size) else None


def as_yearly(record: Record) -> Record:
    """Each value stands for a year, on whatever day it fell."""
    year = record.clock.span("year", "")
    return replace(record, covers=np.full(record.times.size, year), step=year, periods=None)


def to_whole_years(record: Record, grid: Grid, at_start: bool, at_end: bool) -> Record:
    """A list of events covers its first and last years, if that needs no unusual quiet spell."""
    if record.periods is None or not record.clock.calendar or grid.period < 300:
        return record
    periods, quiet = record.periods.copy(), np.quantile(np.diff(record.times), 0.95)
    first, last = np.maximum(np.searchsorted(grid.starts, record.times[[0, -1]], "right") - 1, 0)
    if at_start and 0 <= record.times[0] - grid.starts[first] <= quiet and np.ptp(periods[:, 0]):
        periods[0, 0] = grid.starts[first]
    if at_end and 0 <= grid.ends[last] - record.times[-1] <= quiet and np.ptp(periods[:, -1]):
        periods[1, -1] = grid.ends[last]
    return replace(record, periods=periods)


def grid_of(record: Record, block: str | float, year_starts: int | None) -> Grid:
    clock, shortest = record.clock, 0.85 * record.step * (record.periods is None)
    if season := season_of(block):
        if not clock.calendar:
            raise refusal("fit.block", "a season needs dates; give data.time_units or data.step")
        first, last = (MONTHS[(season.first + n - 1) % 12] for n in (0, season.months - 1))
        named = first if first == last else f"{first} to {last}"
        edges = _in_months(record, season.first, season.months, 12)
        grid = Grid(*edges, clock.span("year", ""), f"seasons of {named}", season.months / 12)
    else:
        length, span = clock.length(block, "fit.block"), clock.span(block, "fit.block")
        months = length.amount * MONTHS_IN.get(length.unit or "", 0)
        if span < shortest or np.ptp(record.times) > MAX_BLOCKS * span:
            step = clock.in_words(record.step)
            raise refusal("fit.block", f"is too short for a series with a step of {step}")
        if span > 2 * (np.ptp(record.times) + record.step):
            whole = clock.in_words(np.ptp(record.times))
            raise refusal("fit.block", f"is longer than the series, which spans {whole}")
        if months and float(months).is_integer():
            edges = _in_months(record, year_starts or 1, int(months), int(months))
            named = "years" if months == 12 else f"blocks of {length}"
            start = f" from {MONTHS[year_starts - 1]}" if year_starts and year_starts > 1 else ""
            grid = Grid(*edges, span, named + start)
        elif (year_starts or 1) > 1:
            raise refusal("fit.year_starts", "needs blocks of years or months; remove it")
        else:
            grid = Grid(*_of_length(record, span), span, f"blocks of {length}")
    if grid.period * grid.share < shortest:
        raise refusal("fit.block", f"is shorter than the step of {clock.in_words(record.step)}")
    return grid


def _in_months(record: Record, first: int, months: int, every: int) -> tuple[Floats, Floats]:
    calendar = record.clock.calendar
    assert calendar
    earliest, latest = (calendars.month_of(day + 1e-6, calendar) for day in record.extent)
    starts = np.arange(earliest - (earliest - first + 1) % 12, latest + 1, every)
    starts = starts[starts + months > earliest]
    if not starts.size:
        raise refusal("fit.block", "no value of the series is in this season")
    return calendars.month_starts(starts, calendar), calendars.month_starts(
        starts + months, calendar
    )


def _of_length(record: Record, span: float) -> tuple[Floats, Floats]:
    """From the first value, or with dates from the midnight or the hour before it."""
    first, last = record.times[[0, -1]]
    if record.clock.calendar:
        first = math.floor(first / min(span, 1) + 1e-6) * min(span, 1)
    edges = first + span * np.arange(
        math.floor((last - first + EDGE_TOLERANCE * record.step) / span) + 2
    )
    return edges[:-1], edges[1:]


def within(record: Record, grid: Grid) -> Record:
    """The part of the record that is in the season."""
    if grid.share == 1:
        return record
    marks = np.zeros(record.times.size + 1, np.int8)
    np.add.at(marks, record.places_of(grid.starts), 1)
    np.add.at(marks, record.places_of(grid.ends), -1)
    if not (inside := np.cumsum(marks[:-1], dtype=np.int8) > 0).any():
        raise refusal("fit.block", "no value of the series is in this season")
    if record.periods is not None:
        starts = np.maximum.outer(record.periods[0], grid.starts).ravel()
        ends = np.minimum.outer(record.periods[1], grid.ends).ravel()
        record = replace(record, periods=np.array([starts, ends])[:, ends > starts])
    return record.only(inside)


def within_members(record: Record, grid: Grid) -> Grid:
    """Drop the empty blocks between one pooled member and the next, which nobody missed."""
    if (members := record.clock.members) is None:
        return grid
    middles = record.clock.real((grid.starts + grid.ends) / 2)
    kept = record.places_of(grid.ends) > record.places_of(grid.starts)
    kept |= (members.first <= middles) & (middles <= members.last)
    return grid._replace(starts=grid.starts[kept], ends=grid.ends[kept])


def block_maxima(record: Record, grid: Grid, complete: float) -> Maxima:
    """Every value of the record is in some block."""
    firsts, lasts = record.places_of(grid.starts), record.places_of(grid.ends)
    # A value stamped in mid-month stands for its month, and a sparse one for a part of two blocks.
    by_values = record.observed[lasts] - record.observed[firsts]
    by_time = record.observed_by(grid.ends) - record.observed_by(grid.starts)
    filled = lasts > firsts
    length = np.maximum(by_values, by_time) * filled if record.periods is None else by_time
    observed = np.minimum(length / (grid.ends - grid.starts), 1)
    places = np.zeros(filled.size, np.int64)
    places[filled] = largest_of_each(record.values, firsts[filled])
    whole = observed >= complete - 1e-9
    missed = _season_missed(record, grid, observed, places, filled & whole)
    kept = filled & whole & (missed <= 2 * (1 - complete) + 1e-9)
    # The event itself may have ended the recording, and what was missed cannot lower a maximum.
    tops = record.values[places]
    records = filled & ~kept & (tops > tops[kept].max(initial=-np.inf)) & kept.any()
    kept |= records
    quiet = int((whole & ~filled).sum()) if record.periods is not None and complete else 0
    return Maxima(grid, observed, filled, kept, places[kept], missed, records, quiet)


def _season_missed(
    record: Record, grid: Grid, observed: Floats, places: Ints, whole: Flags
) -> Floats:
    """Find how many of the whole years' extremes fell on dates that each year did not observe.

    The share is 0 unless it is clearly more than the share of the time that is missing.
    """
    missed, gappy = np.zeros(observed.size), np.flatnonzero((observed > 0) & (observed < 1 - 1e-9))
    if not (record.clock.calendar and grid.period >= 360 and whole.any() and gappy.size):
        return missed
    middles = record.covers[places] / 2 if record.periods is None else 0
    dates = (record.times[places] + middles - grid.starts)[whole][:_MOST_DATES]
    times, instant = grid.starts[gappy, None] + dates, 1e-3 * min(record.step, 1)
    unseen = (record.observed_by(times + instant) - record.observed_by(times) < instant / 2).sum(1)
    is_clear = special.bdtrc(unseen - 1, dates.size, 1 - observed[gappy]) < _BY_CHANCE
    missed[gappy] = is_clear * unseen / dates.size
    return missed


def largest_of_each(values: Floats, firsts: Ints) -> Ints:
    """The place of the largest value in each stretch. The first stretch begins at 0."""
    tops = np.repeat(np.maximum.reduceat(values, firsts), np.diff(firsts, append=values.size))
    at_the_top = np.flatnonzero(values == tops)
    return at_the_top[np.searchsorted(at_the_top, firsts)]
