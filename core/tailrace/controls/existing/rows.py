"""A registered run's observables, from one table or many."""

import contextlib
from pathlib import Path

import numpy as np

from tailrace.controls.existing.files import matching
from tailrace.controls.job import Existing
from tailrace.simulation.controls import MAX_ROWS
from tailrace.simulation.dates import Clock
from tailrace.simulation.model import Model
from tailrace.tables.errors import BadTable
from tailrace.tables.lengths import DAYS_IN, length_of
from tailrace.tables.output import Output, Times, is_netcdf, read_output
from tailrace.util.arrays import Flags, Floats, Ints
from tailrace.util.errors import JobRefused, refusal

_FIELD = "existing.table"
_MAX_TABLE_BYTES = 2**30


def whole_rows(given: Existing, names: list[str], model: Model) -> Floats:
    """Give those of a run that has no dates. Several files follow each other by their names."""
    parts = [_read(file, names) for file in matching(given.table, _FIELD)]
    rows, clocks = np.vstack([each.rows for each in parts]), [each.times for each in parts]
    if all(clocks) and (times := clocks[0]) and len(rows) > 1:
        values = np.concatenate([each.values for each in clocks if each])
        kept = _not_run_again(values)
        rows = rows[kept]
        _check_times(times._replace(values=values[kept]), model)
    return _checked(rows)


def dated_rows(given: Existing, names: list[str], model: Model, clock: Clock) -> tuple[int, Floats]:
    """Give the age at which the first row begins, and every row from there, with NaN in any gap."""
    files, every = matching(given.table, _FIELD), model.output_every
    parts = [_with_ends(file, names, model, clock) for file in files]
    first, last = min(ends.min() for ends, _ in parts), max(ends.max() for ends, _ in parts)
    if last - first >= MAX_ROWS:
        raise refusal(_FIELD, f"spans over {MAX_ROWS:,} rows; check its times, or narrow it")
    found, source = np.full((last - first + 1, len(names)), np.nan), np.full(last - first + 1, -1)
    for place in sorted(range(len(parts)), key=lambda n: parts[n][0][0]):
        ends, rows = parts[place]
        is_new = source[at := ends - first] < 0
        differs = ~is_new & ~np.isclose(found[at], rows, rtol=1e-4).all(axis=1)
        if differs[1:].any():  # a file's first row may only show where it began
            row = int(differs[1:].argmax()) + 1
            date, other = clock.date_at(int(ends[row]) * every), files[source[at[row]]]
            trouble = f"{other} and {files[place]} differ at {date}; narrow it to one run's files"
            raise refusal(_FIELD, f"matches too much: {trouble}")
        found[at[is_new]], source[at[is_new]] = rows[is_new], place
    _checked(found[source >= 0])
    return int(first - 1) * every, found


def _with_ends(file: Path, names: list[str], model: Model, clock: Clock) -> tuple[Ints, Floats]:
    """Give where each row ends, in rows since the model's start date, and the rows."""
    every = model.output_every
    if file.is_file() and not is_netcdf(file) and (dated := _by_dates(file, names, clock)):
        days, rows = dated
        ends = _ages(days, clock) / every
        ends = (
            np.floor(ends + 1e-3) + 1 if (days % 1 == 0).all() else ends
        )  # a day is named by its start
    else:
        rows, times = _read(file, names)
        if times is None or not len(rows):
            raise refusal(_FIELD, f"{file.name} has no times; give it a column of dates")
        ends = _ages_at(times, file, model, clock) / every
    kept = _not_run_again(ends)
    ends, rows = ends[kept], rows[kept]
    gaps = np.diff(ends)
    if gaps.size and not (
        abs(gaps - gaps.round()).max() < 0.05 and gaps.round().min() == np.median(gaps.round()) == 1
    ):
        gap = every * clock.step_seconds / 86_400
        raise refusal(_FIELD, f"{file.name} must have a row every {gap:g} days, as the model gives")
    return np.ceil(ends - 0.05).astype(np.int64), rows


def _by_dates(file: Path, names: list[str], clock: Clock) -> tuple[Floats, Floats] | None:
    """Read a table whose times are dates, in any of the ways that a series may have them."""
    from tailrace.series.job import Data  # slow to load
    from tailrace.series.reading import load

    with contextlib.suppress(JobRefused):  # the plain reader then says what is wrong
        asked = (Data(file=str(file), column=name, calendar=clock.calendar) for name in names)
        first, *others = records = [load(file, each, lambda _: None).record for each in asked]
        if first.clock.calendar and all(np.array_equal(each.times, first.times) for each in others):
            return first.times, np.column_stack([each.values for each in records])
    return None


def _ages_at(times: Times, file: Path, model: Model, clock: Clock) -> Floats:
    from tailrace.tables.calendars import from_counts, has_origin, named  # slow to load

    if not has_origin(times.units):
        return (
            times.values
            if times.counts_steps
            else times.values * model.output_every / _gap(times, model)
        )
    try:
        calendars = {named(times.calendar or clock.calendar), clock.calendar}
        if len(calendars) > 1 and calendars != {"standard", "proleptic_gregorian"}:
            raise BadTable(f"its calendar is {times.calendar}, and the model's {clock.calendar}")
        return _ages(from_counts(times.values, times.units, clock.calendar), clock)
    except BadTable as error:
        raise refusal(_FIELD, f"in {file.name}, {error}") from None


def _ages(days: Floats, clock: Clock) -> Floats:
    from tailrace.tables.calendars import from_counts

    start = from_counts(np.zeros(1), f"days since {clock.start_date}", clock.calendar)
    return (days - start) * 86_400 / clock.step_seconds


def _read(file: Path, names: list[str]) -> Output:
    try:
        if not is_netcdf(file) and file.stat().st_size > _MAX_TABLE_BYTES:
            raise refusal(_FIELD, f"is over the limit of {_MAX_TABLE_BYTES >> 30} GiB")
        return read_output(file, names, fewest_times=1)
    except OSError as error:
        raise refusal(_FIELD, f"cannot read {file.name}: {error.strerror}") from None
    except (ValueError, RuntimeError) as error:
        raise refusal(_FIELD, f"in {file.name}, {error}") from None


def _checked(rows: Floats) -> Floats:
    if len(rows) < 2 or not np.isfinite(rows).all():
        raise refusal(_FIELD, "must have at least two rows, and a number in every cell")
    return rows


def _not_run_again(times: Floats) -> Flags:
    """A run that went back to a checkpoint wrote some rows twice, and the later ones count."""
    earliest_later = np.append(np.minimum.accumulate(times[:0:-1])[::-1], np.inf)
    begins_anew = (times[1:] <= times[0]) & (np.diff(times) < 0)
    is_one_run = times[-1] == times.max() and not begins_anew.any()
    return (times < earliest_later) | (not is_one_run)


def _days_in_units(times: Times, model: Model) -> list[float | None]:
    """Of the file's time, and of the model's."""
    units = times.units.partition(" ")[0], (model.spec.units or {}).get("time", "")
    return [length and DAYS_IN.get(length.unit or "") for length in map(length_of, units)]


def _gap(times: Times, model: Model) -> float:
    """Give the time from one of the model's rows to the next, in the file's unit."""
    theirs, ours = _days_in_units(times, model)
    return model.output_every * model.dt * (ours / theirs if theirs and ours else 1)


def _check_times(times: Times, model: Model) -> None:
    values, (theirs, ours) = times.values, _days_in_units(times, model)
    gap = _gap(times, model)
    if times.counts_steps:
        gap = float(np.median(np.diff(values))) if values.size > 1 else 1
    if (wrong := ~(abs(np.diff(values) - gap) < 0.05 * gap)).any():
        at = int(wrong.argmax())
        raise refusal(
            _FIELD,
            f"its {times.name} goes from {values[at]:g} to {values[at + 1]:g}, but the model gives "
            f"a row every {gap:g}; give every row of one run, in the model's time"
            + ", or declare the model's units.time"
            * bool(theirs and not ours),
        )
