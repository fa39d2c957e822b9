"""One series from the like files of an archive, such as a file for each decade."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tailrace.series.reading.formats.containers import Unpacked, name_one_of
from tailrace.series.record import MAX_VALUES, Clock, Reading
from tailrace.tables.errors import BadTable
from tailrace.util.formatting import some_of


def read_like_files(
    files: Sequence[Unpacked], read: Callable[[Unpacked], Reading], has_a_column: bool
) -> Reading:
    """The largest is first. A file is passed over only if it holds no part of the same series."""
    found, others = dict[str, Reading](), dict[Unpacked, BadTable | None]()
    for file in files:
        try:
            reading = read(file)
        except BadTable as bad:
            others[file] = bad
            continue
        first = next(iter(found.values()), reading)
        is_other = reading.column.casefold() != first.column.casefold()
        if is_other or (found and reading.times is None and _is_a_note(file, files[0])):
            others[file] = None
        else:
            found[file.name] = reading
        if sum(each.values.size for each in found.values()) > MAX_VALUES:
            raise BadTable(f"it has over {MAX_VALUES:,} values")
    for file, trouble in others.items():
        lacks_it = trouble is None or (trouble.option == "column" and bool(found))
        if lacks_it and (_is_small(file, files[0]) or (has_a_column and trouble)):
            continue
        if not _is_a_note(file, files[0]):
            if trouble is None or (found and trouble.option == "file"):
                why = f"in {file.name[:100]}, {trouble}" if trouble else "it holds several series"
                raise name_one_of([each.name for each in files], f"{why}; ")
            raise BadTable(f"in {file.name[:100]}, {trouble}", trouble.option)
    whole = _joined(found)
    whole.notes.insert(0, f"Read {_listed([*found])} from the archive.")
    if others:
        whole.notes.insert(1, f"Passed over {_listed([each.name for each in others])}.")
    return whole


def _is_small(file: Unpacked, largest: Unpacked) -> bool:
    return file.path.stat().st_size <= largest.path.stat().st_size / 3


def _is_a_note(file: Unpacked, largest: Unpacked) -> bool:
    def first_line(of: Unpacked) -> bytes:
        with of.path.open("rb") as content:
            return content.readline(4096).strip()

    return (
        file.form == "text" and _is_small(file, largest) and first_line(file) != first_line(largest)
    )


def _listed(names: list[str]) -> str:
    return some_of((repr(name[:100]) for name in sorted(names)), 4)


def _joined(found: dict[str, Reading]) -> Reading:
    first, *rest = found.values()
    if not rest:
        return first
    spans = {}
    for name, each in found.items():
        if each.times is None or (each.calendar, each.unit) != (first.calendar, first.unit):
            why = "have no times" if each.times is None else "differ in their calendars or units"
            raise name_one_of([*found], f"its files {why}, so they cannot be joined; ")
        if each.times.size:
            spans[name] = np.nanmin(each.times), np.nanmax(each.times)
    order = sorted(spans, key=spans.__getitem__)
    for before, after in pairwise(order):
        if spans[after][0] < spans[before][1] or spans[after] == spans[before]:
            when = Clock(first.calendar).label(spans[after][0])
            raise name_one_of(order, f"{before} and {after} both cover {when}, so ")
    parts = [found[name] for name in order]
    starts = np.cumsum([0, *(each.values.size for each in parts)])
    whole = Reading(
        np.concatenate([each.values for each in parts]),
        np.concatenate([each.times for each in parts if each.times is not None]),
        first.column,
        first.time,
        first.calendar,
        first.own_unit,
        first.unit,
        advice_on_duplicates=first.advice_on_duplicates,
        run_starts=np.concatenate(
            [each.run_starts + at for each, at in zip(parts, starts, strict=False)]
        ),
    )
    for each, at in zip(parts, starts, strict=False):
        whole.missing += each.missing
        whole.flagged += [replace(own, where=own.where + at) for own in each.flagged]
        whole.explained |= each.explained
        whole.cut_off |= each.cut_off
        for key in ("notes", "warnings", "declared_codes", "odd_words"):
            _extend(getattr(whole, key), getattr(each, key))
        for key in ("dates", "years", "unread"):
            _extend(getattr(whole.rejected, key), getattr(each.rejected, key))
        if each.rejected.years:
            whole.rejected.first_month = each.rejected.first_month
    return whole


def _extend(known: list[object], more: list[object]) -> None:
    known += [each for each in more if each not in known]
