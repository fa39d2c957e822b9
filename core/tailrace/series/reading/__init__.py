"""From a file in any of the usual forms to a series in order, and an account of what was read."""

import contextlib
import math
import re
import stat
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tailrace.schema.base import Caveat
from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.series.reading import members, sentinels
from tailrace.series.reading.formats.arrays import read_array
from tailrace.series.reading.formats.containers import Unpacked, is_packed, unpacked, unpacked_size
from tailrace.series.reading.formats.text import read_table, roles_in
from tailrace.series.reading.joining import read_like_files
from tailrace.series.reading.ordering import in_order
from tailrace.series.record import MAX_VALUES, Reading, Record
from tailrace.series.result import Understood
from tailrace.simulation.controls import Control
from tailrace.tables.calendars import from_counts
from tailrace.tables.errors import BadTable
from tailrace.tables.numbers import is_overflow
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobRefused, Problem, refusal
from tailrace.util.formatting import time_at

QUICK_BYTES = 4 * 2**20
_CAUSES = ("dates_not_read", "outside_valid_range", "rows_left_out", "suspected_code")
_NEVER_NEGATIVE = re.compile(
    r"flow|discharge|runoff|abfluss|debit|caudal|rain|precip|speed|storage|volume|concentration"
    r"|\b(\d*q\d*|pr|cfs|cms|cumecs?)\b|\b(m|ft)\W{0,2}[3\xb3]\W*s|\bm?l/[sd]",
    re.IGNORECASE,
)
_SIGNED = re.compile(
    r"temp|\b(t|tas)(min|max|mean|n|x)?\b|\xb0|\bdeg|celsius|anom|\bnet\b", re.IGNORECASE
)


class Loaded(NamedTuple):
    record: Record
    understood: Understood
    warnings: list[Caveat]
    codes: list[str | float]  # as `data.missing` would list them


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except members.AllMembers:
        raise
    except BadTable as bad:
        raise refusal(f"data.{bad.option}", str(bad)) from None
    except OSError as error:
        raise refusal("data.file", f"cannot read it: {error.strerror or error}") from None


def identity(path: Path) -> tuple[int, ...]:
    """A cache key that changes when the file does."""
    with _refusing():
        if not stat.S_ISREG((found := path.stat()).st_mode):
            raise BadTable(
                "it is a folder or a stream, not a file; zip a folder, such as a Zarr store"
            )
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns


def is_quick(path: Path) -> bool:
    identity(path)
    with _refusing():
        return unpacked_size(path) <= QUICK_BYTES


def check_head(path: Path, data: Data, covariate: str | None) -> None:
    """Raise `JobRefused` for what the head of a large text table already shows."""
    with _refusing(), path.open("rb") as file:
        if b"\n" in (head := file.read(4096)) and b"\0" not in head and not is_packed(path):
            roles_in(file, data, is_sheet=False, aside=covariate)


def load(
    path: Path, data: Data, progress: Callable[[float], None], covariate: str | None = None
) -> Loaded:
    if (key := members.member_key(data)) is None or not data.select:
        return _with_any_covariate(path, data, progress, covariate)
    if (labels := data.select[key]) == members.ALL:
        try:
            return _with_any_covariate(path, data, progress, covariate)
        except members.AllMembers as found:
            labels = found.labels
    if len({*labels}) < len(labels):
        raise refusal("data.select", f"names a value of {key} twice")
    each: list[Loaded] = []
    for label in labels:
        own = data.model_copy(update={"select": data.select | {key: label}})
        report = partial(_of_a_part, progress, len(each), len(labels))
        each.append(_with_any_covariate(path, own, report, covariate))
        if sum(one.record.values.size for one in each) > MAX_VALUES:
            raise refusal("data.select", f"the members have over {MAX_VALUES:,} values")
    if each[1:] and not members.overlap([one.record for one in each]):  # so parts of one series
        return _with_any_covariate(path, data, progress, covariate)
    return _pooled(each, key) if each[1:] else each[0]


def _of_a_part(progress: Callable[[float], None], done: int, count: int, share: float) -> None:
    progress((done + share) / count)


def _pooled(each: list[Loaded], key: str) -> Loaded:
    with _refusing():
        record = members.pooled([one.record for one in each])
    about = [one.understood for one in each]
    notes = [note for note in about[0].notes if not note.startswith(f"Selected {key} ")]
    changes = {
        "count": record.values.size,
        "minimum": record.values.min(),
        "maximum": record.values.max(),
        "missing": dict(sum((Counter(one.missing) for one in about), Counter())),
        "notes": [*notes, f"The {len(each)} members along {key} were pooled as independent years."],
    }
    warnings = {warning.code: warning for one in each[::-1] for warning in one.warnings}
    codes = [*dict.fromkeys(code for one in each for code in one.codes)]
    return Loaded(record, about[0].model_copy(update=changes), [*warnings.values()], codes)


def _with_any_covariate(
    path: Path, data: Data, progress: Callable[[float], None], covariate: str | None
) -> Loaded:
    loaded = _load(path, data, progress, covariate)
    if covariate is None:
        return loaded
    return _with_covariate(loaded, data, covariate, lambda own: _load(path, own, progress, None))


def _with_covariate(
    loaded: Loaded, data: Data, name: str, read: Callable[[Data], Loaded]
) -> Loaded:
    """Read the covariate as a series of its own, since it may have values at other times."""
    try:
        other = read(data.model_copy(update={"column": name}))
    except JobRefused as refused:
        raise refusal("fit.covariate", refused.problems[0].message) from None
    ours, theirs = loaded.understood, other.understood
    if theirs.column == ours.column:
        raise refusal("fit.covariate", "is the column of the values; name another")
    if theirs.calendar != ours.calendar or (theirs.time != ours.time and not ours.calendar):
        raise refusal("fit.covariate", "does not have the values' times; name those in data.time")
    doubts = [
        Caveat(code=each.code, message=f"In {theirs.column}: {each.message}")
        for each in other.warnings
        if each.code in ("suspected_code", "words_for_values", "marked_values")
    ]
    record = replace(loaded.record, covariate=other.record)
    return loaded._replace(record=record, warnings=loaded.warnings + doubts)


def _load(path: Path, data: Data, progress: Callable[[float], None], aside: str | None) -> Loaded:
    with _refusing(), np.errstate(all="ignore"):
        reading = _read(path, data, progress, aside)
        if count := int(np.isinf(reading.values).sum()):
            raise BadTable(f"{count:,} of its values are infinite (inf), as in a run that blew up")
        sentinels.blank_out(reading, data.missing)
        _check_words(reading)
    return _ordered(reading, data)


def load_control(control: Control, data: Data, covariate: str | None = None) -> Loaded:
    """Its runs are joined end to end, in the model's own time."""
    if covariate is not None:
        loaded = load_control(control, data)
        return _with_covariate(loaded, data, covariate, lambda own: load_control(control, own))
    names, units = control.observables, control.header.model.units or {}
    if data.column is None and len(names) > 1:
        raise refusal("data.column", f"is missing; choose from {', '.join(names[:12])}")
    name = str(names[0] if data.column is None else data.column)
    values = control.column(name, "data.column").ravel()
    times = np.arange(values.size, dtype=np.float64)
    times *= time_at(control.header.row_steps, control.dt)
    reading = Reading(values, times, name, "the model's", unit=units.get(name))
    if control.year and control.clock:
        reading.times, reading.calendar = _dates_of(control), control.clock.calendar
    reading.warnings.extend(control.warnings)
    if (runs := control.header.runs) > 1:
        reading.notes.append(f"The control's {runs} runs were joined end to end.")
    loaded = _ordered(reading, data)
    if reading.calendar:
        return loaded
    return loaded._replace(
        understood=loaded.understood.model_copy(update={"time_unit": units.get("time")})
    )


def _dates_of(control: Control) -> Floats:
    """Give the days on which the rows begin. Each run is put whole years after the last."""
    clock, year = control.clock, control.year
    assert clock
    assert year
    every = control.header.row_steps
    later = np.arange(control.header.runs) * math.ceil(control.run_steps / year - 1e-9) * year
    ages = (np.ceil(later / every)[:, None] * every + control.row_ages - every).ravel()
    return from_counts(
        ages * clock.step_seconds, f"seconds since {clock.start_date}", clock.calendar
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
    record = replace(record, stops_at_zero=_stops_at_zero(understood), cut_off=reading.cut_off)
    return Loaded(record, understood, reading.warnings, reading.codes)


def _stops_at_zero(series: Understood) -> bool:
    """A series that is never negative shows it by resting at zero, or by its name or its unit."""
    words = f"{series.column} {series.unit or ''}".replace("_", " ")
    if series.minimum < 0 or _SIGNED.search(words):
        return False
    return series.minimum == 0 or bool(_NEVER_NEGATIVE.search(words))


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


def _check_words(reading: Reading) -> None:
    words = reading.odd_words
    as_missing = setting("data.missing", [*reading.codes, *words[:20]])
    if overflows := [word for word in words if is_overflow(word)]:
        raise BadTable(
            f"cells that read {', '.join(map(repr, overflows[:5]))} stand for values that were too "
            "large to write, and without them the levels would be too mild. Put the values in, or "
            f"if they are only gaps, set {as_missing}",
            "missing",
        )
    if len(words) > 2 and 2 * len(words) > np.isfinite(reading.values).sum():
        found = ", ".join(map(repr, words[:3]))
        raise BadTable(
            f"it is not a table of values: a few numbers stand among words such as {found}"
        )
    if words:
        reading.warn(
            "words_for_values",
            f"Cells that read {', '.join(map(repr, words[:5]))} were taken as missing. If they "
            f"stand for extremes, the levels are too mild. If not, set {as_missing}.",
        )


def _read(path: Path, data: Data, progress: Callable[[float], None], aside: str | None) -> Reading:
    notes: list[str] = []
    with unpacked(path, data.part, notes) as files:
        sizes = [each.path.stat().st_size for each in files]

        def read(file: Unpacked) -> Reading:
            before = sum(sizes[: files.index(file)])
            return _read_one(file, data, aside, lambda at: progress((before + at) / sum(sizes)))

        if files[0].name:
            return read_like_files(files, read, data.column is not None)
        reading = read(files[0])
    reading.notes[:0] = notes
    return reading


def _read_one(
    file: Unpacked, data: Data, aside: str | None, on_bytes: Callable[[int], None]
) -> Reading:
    if file.form == "netcdf":
        from tailrace.series.reading.formats.netcdf import read_netcdf  # late: slow to load

        reading = read_netcdf(file.path, data, aside)
    elif file.form == "npy":
        reading = read_array(file.path, data, aside)
    else:
        with file.path.open("rb") as text:
            roles = roles_in(text, data, file.form == "sheet", aside)
            return read_table(roles, lambda: on_bytes(text.tell()))
    if not reading.missing and (count := np.isnan(reading.values).sum()):
        reading.missing["NaN"] = int(count)
    return reading
