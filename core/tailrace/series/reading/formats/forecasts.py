"""Giving a forecast's values their dates, where its file has only a start and lead times."""

import re

import xarray as xr

from tailrace.series.job import Data
from tailrace.series.reading.formats import netcdf_values
from tailrace.tables import calendars
from tailrace.tables.errors import BadTable

VALID_TIME = "valid_time"

_LEAD = re.compile(r"lead(_?time)?|step|forecast_(period|hour)|time", re.IGNORECASE)
_FIXED_UNIT = re.compile(r"(milli|micro|nano)?seconds?|s|min(utes?)?|h(r|ours?)?|d(ays?)?")
_EPOCH = "since 1970-01-01"
_MOST_TIMES = 10**7


def with_valid_time(file: xr.Dataset, data: Data) -> xr.Dataset:
    """Add the start plus the lead as a coordinate, if the file has both and not their sum."""
    units = {name: str(each.attrs.get("units", "")) for name, each in file.variables.items()}
    starts = [name for name in units if calendars.has_origin(units[name]) and file[name].ndim < 2]
    leads = [name for name in file.dims if _LEAD.fullmatch(str(name))]
    leads = [name for name in leads if _FIXED_UNIT.fullmatch(units.get(name, "").lower())]
    if VALID_TIME in units or data.time_units or len(starts) != 1 or len(leads) != 1:
        return file
    start, lead = file[starts[0]], file[leads[0]]
    if start.dims == lead.dims or lead.size < 2:
        return file
    if start.size * lead.size > _MOST_TIMES:
        raise BadTable(f"its starts and lead times make over {_MOST_TIMES:,} times")
    calendar = calendars.named(data.calendar or str(start.attrs.get("calendar", "standard")))

    def in_days(times: xr.DataArray, units: str) -> xr.Variable:
        days = calendars.from_counts(netcdf_values.unpacked(times), units, calendar)
        return xr.Variable(times.dims, days)

    valid = in_days(start, units[start.name]) + in_days(lead, f"{units[lead.name]} {_EPOCH}")
    valid.attrs = {"units": f"days {_EPOCH}", "calendar": calendar}
    return file.assign_coords({VALID_TIME: valid})
