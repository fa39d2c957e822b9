"""Dating a NetCDF file's means. Some models stamp December's mean with 1 January."""

import re

import numpy as np
import xarray as xr

from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.series.record import Reading
from tailrace.tables import calendars
from tailrace.tables.errors import BadTable
from tailrace.util.arrays import Floats

_MOVED = "Each value is dated by the start of its interval."
_ROUNDING = 1e-4  # of a day


def bounds_of(file: xr.Dataset, time: xr.DataArray, count: int) -> xr.DataArray | None:
    """Find the bounds, as [time, 2]. Files that were joined give them the other dimensions too."""
    usual = (f"{time.name}_{ending}" for ending in ("bnds", "bounds", "bound"))
    name = next((each for each in (time.attrs.get("bounds"), *usual) if each in file), None)
    if name is None or time.ndim != 1 or time.dims[0] not in (bounds := file[name]).dims:
        return None
    pairs = [each for each in bounds.dims if bounds.sizes[each] == 2 and each != time.dims[0]]
    if not pairs or bounds.dtype.kind not in "fiu" or bounds.sizes[time.dims[0]] < count:
        return None
    return bounds.isel(
        {each: 0 for each in bounds.dims if each not in (time.dims[0], pairs[-1])}
    ).transpose(time.dims[0], ...)


def date_by_bounds(reading: Reading, starts: Floats, ends: Floats) -> None:
    assert reading.times is not None
    # A run's first record can be an instant, whose bounds are equal.
    if (abs(ends - reading.times) < _ROUNDING).all() and (starts < ends).any():
        reading.times = starts
        reading.notes.append(_MOVED)


def date_without_bounds(
    reading: Reading, time: xr.DataArray, variable: xr.DataArray, data: Data
) -> None:
    """Means that are stamped on the first of each month could be of that month or the last."""
    times, calendar = reading.times, reading.calendar
    assert times is not None
    assert calendar
    is_lost = "bounds" in time.attrs
    are_means = is_lost or re.search(r"time: (?!point)", str(variable.attrs.get("cell_methods")))
    if data.stamps == "start" or times.size < 2 or not (data.stamps or are_means):
        return
    first, last = (calendars.month_of(each, calendar) for each in (times.min(), times.max()))
    months = calendars.month_starts(np.arange(first, last + 1), calendar)
    gap = float(np.median(np.diff(np.sort(times))))
    on_firsts = bool(np.isin(times, months).all())
    each = max(round(12 * gap / calendars.year_days(calendar)), 1)  # months, if on firsts
    starts = times - gap
    if on_firsts:
        starts = calendars.month_starts(first + np.searchsorted(months, times) - each, calendar)
    if data.stamps is None:
        # Records tend to be of whole years, which shows where their times stand.
        begins, ends = (
            month % 12 == 0 and day in months
            for month, day in ((first, times.min()), (last, times.max()))
        )
        start, end = (setting("data.stamps", side) for side in ("start", "end"))
        if begins or not ends or calendars.label(starts.min(), calendar)[-6:] != "-01-01":
            if is_lost and on_firsts and each < 12 and (ends or not begins):
                raise BadTable(
                    f"the bounds of its time, {time.attrs['bounds']!s:.60}, are not in the file, "
                    "so a mean could be of the month that its date begins or ends. Set "
                    f"{start}, or {end} as for CESM",
                    "stamps",
                )
            return
        reading.warn(
            "bounds_lost",
            "The times have no bounds. They span whole years if each stands at the end of its "
            f"interval, so they were read that way; {end} confirms it. If not, set {start}.",
        )
    reading.times = starts
    reading.notes.append(_MOVED)
