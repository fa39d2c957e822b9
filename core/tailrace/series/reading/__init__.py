"""From a file in any of the usual forms to a series in order, and an account of what was read."""

import contextlib
import stat
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, assert_never

import numpy as np

from tailrace.schema.base import Caveat
from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.series.reading import sentinels
from tailrace.series.reading.formats.arrays import read_array
from tailrace.series.reading.formats.containers import unpacked, unpacked_size
from tailrace.series.reading.formats.text import read_table, roles_in
from tailrace.series.reading.ordering import in_order
from tailrace.series.record import Reading, Record
from tailrace.series.result import Understood
from tailrace.series.tables.errors import BadTable
from tailrace.simulation.controls import Control
from tailrace.util.errors import JobRefused, Problem, refusal
from tailrace.util.formatting import time_at

QUICK_BYTES = 4 * 2**20
_CAUSES = ("dates_not_read", "outside_valid_range", "rows_left_out", "suspected_code")


class Loaded(NamedTuple):
    record: Record
    understood: Understood
    warnings: list[Caveat]
    codes: list[str | float]  # as `data.missing` would list them


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except BadTable as bad:
        raise refusal(f"data.{bad.option}", str(bad)) from None
    except OSError as error:
        raise refusal("data.file", f"cannot read it: {error.strerror or error}") from None


def identity(path: Path) -> tuple[int, ...]:
    """A cache key that changes when the file does."""
    with _refusing():
        if not stat.S_ISREG((found := path.stat()).st_mode):
            raise BadTable("it is a folder or a stream, not a file")
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns


def is_quick(path: Path) -> bool:
    identity(path)
    with _refusing():
        return unpacked_size(path) <= QUICK_BYTES


def check_head(path: Path, data: Data) -> None:
    """Raise `JobRefused` for what the head of a large text table already shows."""
    with _refusing(), path.open("rb") as file:
        if b"\n" in (head := file.read(4096)) and b"\0" not in head and head[0] != 0x1F:
            roles_in(file, data, is_sheet=False)


def load(path: Path, data: Data, progress: Callable[[float], None]) -> Loaded:
    with _refusing(), np.errstate(all="ignore"):
        reading = _read(path, data, progress)
        if count := int(np.isinf(reading.values).sum()):
            raise BadTable(f"{count:,} of its values are infinite")
        sentinels.blank_out(reading, data.missing)
        _warn_of_words(reading)
    return _ordered(reading, data)


def load_control(control: Control, data: Data) -> Loaded:
    """Its runs are joined end to end, in the model's own time."""
    names, units = control.observables, control.header.model.units or {}
    if data.column is None and len(names) > 1:
        raise refusal("data.column", f"is missing; choose from {', '.join(names[:12])}")
    name = str(names[0] if data.column is None else data.column)
    values = control.column(name, "data.column").ravel()
    times = np.arange(values.size, dtype=np.float64)
    times *= time_at(control.header.row_steps, control.dt)
    reading = Reading(values, times, name, "the model's", unit=units.get(name))
    if (runs := control.header.runs) > 1:
        reading.notes.append(f"The control's {runs} runs were joined end to end.")
    loaded = _ordered(reading, data)
    return loaded._replace(
        understood=loaded.understood.model_copy(update={"time_unit": units.get("time")})
    )


def _ordered(reading: Reading, data: Data) -> Loaded:
    with np.errstate(all="ignore"), with_causes(reading.warnings):
        record, even = in_order(reading, data)
    if not np.abs(record.values[[record.values.argmin(), record.values.argmax()]]).max() < 1e100:
        raise refusal("data.file", "the series has a value beyond 1e100; remove or rescale it")
    understood = Understood(
        column=reading.column,
        unit=reading.unit,
        time=reading.time,
        calendar=record.clock.calendar,
        count=record.values.size,
        first=record.clock.label(record.times[0]),
        last=record.clock.label(record.times[-1]),
        step=("" if even else "uneven, about ") + record.clock.in_words(record.step),
        minimum=record.values.min(),
        maximum=record.values.max(),
        missing=dict(reading.missing),
        notes=reading.notes,
    )
    return Loaded(record, understood, reading.warnings, reading.codes)


@contextlib.contextmanager
def with_causes(warnings: list[Caveat]) -> Iterator[None]:
    """Append to a rejection the warnings that may explain it, since no result will show them."""
    try:
        with _refusing():
            yield
    except JobRefused as refused:
        first, *rest = refused.problems
        causes = [each.message for each in warnings if each.code in _CAUSES]
        message = " Note: ".join([first.message + "." * bool(causes), *causes])
        raise JobRefused(Problem(first.field, message), *rest) from None


def _warn_of_words(reading: Reading) -> None:
    if words := reading.odd_words:
        reading.warn(
            "words_for_values",
            f"Cells that read {', '.join(map(repr, words[:5]))} were taken as missing. If they "
            "stand for extremes, such as an overflow, the levels are too mild. If not, set "
            f"{setting('data.missing', [*reading.codes, *words[:20]])}.",
        )


def _read(path: Path, data: Data, progress: Callable[[float], None]) -> Reading:
    notes: list[str] = []
    with unpacked(path, data.part, notes) as (form, inner):
        if form == "netcdf":
            from tailrace.series.reading.formats.netcdf import read_netcdf  # late: slow to load

            reading = read_netcdf(inner, data)
        elif form == "npy":
            reading = read_array(inner, data)
        elif form == "text" or form == "sheet":
            with inner.open("rb") as file:
                roles, size = roles_in(file, data, form == "sheet"), inner.stat().st_size
                reading = read_table(roles, lambda: progress(file.tell() / size))
        else:
            assert_never(form)
    if (
        form in ("netcdf", "npy")
        and not reading.missing
        and (count := np.isnan(reading.values).sum())
    ):
        reading.missing["NaN"] = int(count)
    reading.notes[:0] = notes
    return reading
