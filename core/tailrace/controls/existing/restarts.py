"""A registered run's states, and their dates."""

import re
import shutil
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from tailrace.controls.existing.files import in_time, matching
from tailrace.controls.job import Existing
from tailrace.simulation.dates import Clock, date_in
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.program import Program
from tailrace.util.errors import JobFailed, JobRefused, refusal

_FIELD = "existing.restarts"
_CODES = {"Y": r"\d{4}", "m": r"\d\d", "d": r"\d\d", "H": r"\d\d", "M": r"\d\d", "S": r"\d\d"}


class State(NamedTuple):
    files: list[tuple[Path, Path]]  # each with where it goes within a checkpoint
    age: int = 0

    def copy_to(self, folder: Path, program: Program) -> None:
        for source, within in self.files:
            (target := folder / within).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, target, copy_function=shutil.copyfile)
            else:
                shutil.copyfile(source, target)
        try:
            program.accept(folder)
        except JobRefused as refused:
            trouble = refused.problems[0].message
            raise JobFailed(
                f"The restart {self.files[0][0].name} cannot be used: {trouble}"
            ) from None


def states_of(
    given: Existing, globs: tuple[str, ...], clock: Clock | None, every: int
) -> list[State]:
    """Give them in order. With dates, the files of one date are one state."""
    entries = matching(given.restarts, _FIELD)
    if entries == [Path(given.restarts)]:
        entries = sorted(
            (each for each in entries[0].glob("*") if each.name[0] != "."), key=in_time
        )
    if not entries:
        raise refusal(_FIELD, f"{given.restarts} is not a folder that holds any")
    if not (given.dates and clock):
        return [State(_placed([each], globs)) for each in entries]
    pattern, by_age = _pattern(given.dates), defaultdict[int, list[Path]](list)
    for entry in entries:
        by_age[_age_of(entry, pattern, clock, every)].append(entry)
    return [State(_placed(by_age[age], globs), age) for age in sorted(by_age)]


def _placed(entries: list[Path], globs: tuple[str, ...]) -> list[tuple[Path, Path]]:
    entry, *others = entries
    one_name = len(globs) == 1 and not set(globs[0]) & set("*?[")
    are_files = all(each.is_file() and each.stat().st_size for each in entries)
    if others and (one_name or not are_files or len({e.name for e in entries}) < len(entries)):
        trouble = f"{entry} and {others[0]} have the same date; narrow it to one run's restarts"
        raise refusal(_FIELD, f"matches too much: {trouble}")
    if entry.is_dir() and all(checkpoints.state_files(entry, [each]) for each in globs):
        return [(entry, Path())]
    if one_name and are_files:
        return [(entry, Path(globs[0]))]
    if one_name and entry.is_dir() and entry.name.replace(".", "", 1).isdecimal():
        return [(entry, Path(globs[0], entry.name))]  # a time folder of OpenFOAM's
    names = [Path(each.name) for each in entries]
    if not (are_files and all(any(name.match(each) for name in names) for each in globs)):
        raise refusal(_FIELD, f"{entry.name} is empty, or does not hold {', '.join(globs)}")
    for name in names:
        if not any(name.match(each) for each in globs):
            raise refusal(_FIELD, f"matches too much: {name} is no part of the model's state")
    return [*zip(entries, names, strict=True)]


def _pattern(dates: str) -> re.Pattern[str]:
    """Take the codes of `strftime`, alone or in a placeholder. A star stands for anything."""
    parts = re.split("%(.)", re.sub(r"\{date:([^}]*)\}", r"\1", dates))
    codes = parts[1::2]
    if "Y" not in codes or len({*codes}) < len(codes) or not {*codes} <= _CODES.keys():
        advice = "give %Y, and any of %m, %d, %H, %M and %S, once each, as in r.%Y-%m-%d"
        raise refusal("existing.dates", advice)
    parts[::2] = [
        ".*?".join(map(re.escape, re.split(r"\*+", each, maxsplit=2))) for each in parts[::2]
    ]
    parts[1::2] = [f"(?P<{code}>{_CODES[code]})" for code in codes]
    return re.compile(rf"(?<!\d){''.join(parts)}(?!\d)")


def _age_of(entry: Path, pattern: re.Pattern[str], clock: Clock, every: int) -> int:
    """The date is in its own name, or else in its folder's."""
    found = [*pattern.finditer(entry.name)] or [
        *pattern.finditer(f"{entry.parent.name}/{entry.name}")
    ]
    if len({each[0] for each in found}) != 1:
        how = "several dates" if found else "no date"
        raise refusal(
            "existing.dates", f"finds {how} in {entry.name}; correct it, or narrow the glob"
        )
    given = {"m": "01", "d": "01", "H": "00", "M": "00", "S": "00"} | found[0].groupdict()
    try:
        date = date_in("{Y}-{m}-{d} {H}:{M}:{S}".format(**given), clock.calendar, "")
    except JobRefused as refused:
        raise refusal(_FIELD, f"for {entry.name}, {refused.problems[0].message}") from None
    if abs((rows := clock.age_at(date) / every) - round(rows)) > 1e-6:
        raise refusal(_FIELD, f"{entry.name} is not a whole number of rows from the start_date")
    return round(rows) * every
