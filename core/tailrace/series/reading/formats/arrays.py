"""A series from a NumPy file. Nothing is unpickled."""

from pathlib import Path
from typing import Any

import numpy as np

from tailrace.series.job import Data
from tailrace.series.reading.formats.times import written_dates
from tailrace.series.record import MAX_VALUES, Reading
from tailrace.tables import calendars
from tailrace.tables.errors import BadTable
from tailrace.util.errors import unknown


def read_array(path: Path, data: Data, aside: str | None) -> Reading:
    columns = _columns(path)
    names = [*columns]
    if data.time is None:
        rising = [name for name in names[:1] if _is_time(columns[name]) and names[1:]]
        timed = [name for name in names if columns[name].dtype.kind == "M" or name in ("t", "time")]
        time = next(
            (name for name in timed + rising if name not in (str(data.column), aside)), None
        )
    else:
        time = None if data.time == ["none"] else _one_of(data.time[0], names, "time")
    others = [name for name in names if name not in (time, aside)]
    if data.column is None and len(others) != 1:
        raise BadTable(f"name one of its columns: {', '.join(others[:30])}", "column")
    column = others[0] if data.column is None else _one_of(data.column, others, "column")
    if columns[column].dtype.kind not in "fiu":
        raise BadTable(f"its column {column} does not hold real numbers", "column")
    label = f"column {column}" if column.isdigit() else column
    reading = Reading(np.array(columns[column], float), None, label, "none")
    if time is not None:
        _add_times(reading, columns[time], data)
        reading.time = f"column {time}" if time.isdigit() else time
    return reading


def _columns(path: Path) -> dict[str, Any]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
    except Exception as error:  # a damaged header can raise nearly anything
        raise BadTable(f"it is not a plain NumPy array: {str(error)[:100]}") from None
    if (
        array.ndim not in ((1,) if array.dtype.names else (1, 2))
        or not 0 < max(array.shape) <= MAX_VALUES
        or not array.size
    ):
        raise BadTable(
            f"its shape is {array.shape}; save one column or a few, of up to {MAX_VALUES:,}"
        )
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names if array[name].ndim == 1}
    rows = np.atleast_2d(array)
    columns = rows if rows.shape[0] <= rows.shape[1] else rows.T
    return {str(n): each for n, each in enumerate(columns, 1)}


def _one_of(given: str | float, names: list[str], option: str) -> str:
    if str(given) not in names:
        raise BadTable(unknown("column", given, names), option)
    return str(given)


def _is_time(values: Any) -> bool:
    return values.dtype.kind in "fiu" and bool((values[1:] > values[:-1]).all())


def _add_times(reading: Reading, times: Any, data: Data) -> None:
    calendar = data.calendar or calendars.USUAL
    if times.dtype.kind == "M":
        reading.times = (times.astype("M8[ms]") - np.datetime64(0, "ms")) / np.timedelta64(1, "D")
        reading.calendar = calendars.USUAL
    elif not data.time_units and (dates := written_dates(times, data)):
        reading.times, reading.calendar = dates
    elif times.dtype.kind not in "fiu":
        raise BadTable("its times are neither numbers nor dates", "time")
    elif data.time_units:
        reading.times = calendars.from_counts(np.array(times, float), data.time_units, calendar)
        reading.calendar = calendar
    else:
        reading.times = np.array(times, float)
