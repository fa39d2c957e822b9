"""A stored control run, as later jobs read it.

Its folder has `control.json`, and for each run a folder of chunks. A chunk is named after the step
at which it begins, is written by one rename, and never changes. So a control can grow while it is
read, and a job that notes the length sees the same data for ever. Once it has been
extended, `run-steps` says how long each run is meant to be, since an extension can be given up.
`redrawn/` has an empty file for each segment that a retry drew again, named by its run and step.

| In a chunk | Is |
| --- | --- |
| `end` | The step at which it ends |
| `series.npy` | The observables, as [observable, row] |
| `starts/`, `starts.npy` | States to start from: a folder of restart files for each, or a row |
| `fields.npz` | Each field's mean |
| `frames.npz` | A program's fields at the end of every segment, unless they are too large |
| `cycle.npz` | With seasons: the fields' means in parts of the year |
| `cycle-terms.npz` | The sums of the harmonics at the dates of those parts' frames |

A registered run with seasons has NaN in the rows that its owner did not keep.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ValidationError

from tailrace.formulas import Formula
from tailrace.schema.base import Caveat
from tailrace.schema.grids import Field, Fields, unpacked
from tailrace.schema.job import ModelSpec
from tailrace.schema.stored import keeps_as_stored
from tailrace.simulation.dates import Clock
from tailrace.simulation.simulator import AGE
from tailrace.util.arrays import Floats, Ints
from tailrace.util.errors import refusal, unknown
from tailrace.util.files import drafted
from tailrace.util.folders import control_folder
from tailrace.util.formatting import counted, time_at
from tailrace.util.harmonics import Cycle
from tailrace.util.storage import storage

HEADER, END, SERIES, FIELDS = "control.json", "end", "series.npy", "fields.npz"
STARTS, STATES, RUN_STEPS, REDRAWN = "starts", "starts.npy", "run-steps", "redrawn"
DELETED = "deleted"  # which tells its folder from that of a control that `tailrace.run` made
FRAMES, CYCLE, CYCLE_TERMS = "frames.npz", "cycle.npz", "cycle-terms.npz"
MAX_ROWS = 50_000_000
SAME_ROWS = 0.05  # of the observable's spread. A registered table may have been rounded
NO_SUCH_CONTROL = (
    "there is no control run with this id that you can use; if it is another user's, ask them to "
    "`tailrace share` it, or else make one with `kind: control`"
)

_DEFINING = ("name", "params", "dt", "scheme", "drift", "noise", "reactions", "observables")


class Dates(BaseModel):
    """Of the model, when the control run was made."""

    start_date: str
    calendar: str
    yearly: bool


class Header(BaseModel):
    model: ModelSpec
    runs: int
    row_steps: int
    observables: list[str]
    anomalies: dict[str, str]  # each with the stored observable that it is taken from
    fields: list[str]
    edition: str  # changes with a program's executable and settings
    seed: int | None = None
    keep_steps: int | None = None  # between its kept states
    dates: Dates | None = None
    first_age: int | None = None  # of a registered run with dates, at step 0
    kept: list[int] | None = None  # and the step of each of its restarts
    repeats: bool | None = None  # and whether one of them gave its rows again

    _model_as_stored = keeps_as_stored("model")


class Chunk(NamedTuple):
    folder: Path
    first: int
    end: int


def chunks_of(folder: Path, run: int, first: int = 0) -> Iterator[Chunk]:
    while (chunk := chunk_folder(folder, run, first)).is_dir() or _fetched(chunk):
        yield Chunk(chunk, first, first := int((chunk / END).read_text()))


def last_chunk(folder: Path, run: int) -> Chunk:
    """Find a run's last chunk, or else an empty one at step 0.

    The search goes on from the last one found, or a run would take time as its length squared.
    """
    found = _last_chunks(folder)
    if (known := found.get(run)) is None or not known.folder.is_dir():
        known = Chunk(folder, 0, 0)
    found[run] = [known, *chunks_of(folder, run, known.end)][-1]
    return found[run]


@lru_cache(maxsize=1024)
def _last_chunks(folder: Path) -> dict[int, Chunk]:
    return {}


def _fetched(chunk: Path) -> bool:
    """From a bucket. Its restart files stay there until they are used."""
    stored = storage(chunk)
    if not stored.is_remote or chunk / END not in (files := stored.files(chunk)):
        return False
    chunk.parent.mkdir(parents=True, exist_ok=True)
    with drafted(chunk) as draft:
        for name in (file.relative_to(chunk) for file in files):
            is_start = name.parts[0] == STARTS
            draft.joinpath(*name.parts[: 2 * is_start]).mkdir(parents=True, exist_ok=True)
            if not is_start:
                stored.copy_file(chunk / name, draft / name)
    return True


def chunk_folder(folder: Path, run: int, first: int) -> Path:
    return folder / f"run-{run:04}" / f"{first:015}"


@dataclass(frozen=True, eq=False)
class Control:
    id: str
    header: Header
    chunks: list[list[Chunk]]  # for each run

    @property
    def dt(self) -> float:
        assert self.header.model.dt
        return self.header.model.dt

    @property
    def run_steps(self) -> int:
        return min(run[-1].end for run in self.chunks)

    @property
    def steps(self) -> int:
        return self.run_steps * self.header.runs

    @property
    def length(self) -> float:
        return time_at(self.steps, self.dt)

    @property
    def observables(self) -> list[str]:
        return [*dict.fromkeys([*self.header.observables, *self.header.anomalies])]

    def require(self, name: str, field: str = "model.control") -> None:
        if name not in self.observables:
            known = unknown("observable", name, self.observables)
            raise refusal(field, f"in the control run, {known}")

    def column(self, name: str, field: str = "model.control", rows: range | None = None) -> Floats:
        """As [run, row]. An anomaly is from the mean of them all."""
        self.require(name, field)
        if source := self.header.anomalies.get(name):
            return self._stored(source, rows) - self.means[source]
        return self._stored(name, rows)

    def values(self, formula: Formula, params: Mapping[str, float]) -> Floats:
        """Evaluate a formula in its observables, and perhaps the age, as [run, row]."""
        named = {each: self.column(each) for each in formula.names - {*params, AGE.name}}
        values = formula.evaluate({**params, **named, AGE.name: self.row_ages})
        is_known = np.all([~np.isnan(each) for each in named.values()], axis=0)
        return np.where(is_known, values, np.nan)

    @cached_property
    def clock(self) -> Clock | None:
        dates, unit = self.header.dates, (self.header.model.units or {}).get("time")
        return Clock.of(dates.start_date, dates.calendar, self.dt, unit) if dates else None

    @property
    def year(self) -> float | None:
        """The steps in which its law repeats, if it has seasons."""
        return (
            self.clock.year
            if self.clock and self.header.dates and self.header.dates.yearly
            else None
        )

    @property
    def first_age(self) -> int:
        """The steps that its states had run at step 0."""
        if self.header.first_age is not None:
            return self.header.first_age
        spinup = self.header.model.spinup  # which equations may leave as `auto`
        return round(spinup / self.dt) if isinstance(spinup, float) else 0

    @property
    def row_ages(self) -> Ints:
        """At the end of each row."""
        every = self.header.row_steps
        return self.first_age + every * np.arange(1, self.run_steps // every + 1)

    def cycle(self, values: Floats) -> Cycle:
        """Smooth the mean for each day of the year, of values that are given as [run, row]."""
        assert self.year
        is_known = ~np.isnan(values)
        counts = is_known.sum(axis=0)
        seen, sums = counts > 0, np.where(is_known, values, 0).sum(axis=0)
        return Cycle.of(self.row_ages[seen] / self.year, sums[seen] / counts[seen], counts[seen])

    def without_seasons(self, name: str) -> Floats:
        """Give the rows that are known, with any annual cycle taken out and the mean left in."""
        values = self.column(name)
        if self.year is None:
            return values
        seen = ~np.isnan(values[0])
        usual = self.cycle(values).at(years := self.row_ages[seen] / self.year)
        steady: Floats = values[:, seen] - usual + usual[years < years[0] + 1 - 1e-9].mean()
        return steady

    @cached_property
    def means(self) -> dict[str, float]:
        """Of the stored observables that anomalies are taken from."""
        return {each: float(self._stored(each).mean()) for each in self.header.anomalies.values()}

    def _stored(self, name: str, rows: range | None = None) -> Floats:
        place, every = self.header.observables.index(name), self.header.row_steps
        rows = range(self.run_steps // every) if rows is None else rows

        def of(run: list[Chunk]) -> Floats:
            own = [c for c in run if c.end // every > rows.start and c.first // every < rows.stop]
            values = np.concatenate([np.array(np.load(c.folder / SERIES, "r")[place]) for c in own])
            return values[rows.start - own[0].first // every :][: len(rows)]

        return np.array([*map(of, self.chunks)])

    @cached_property
    def restarts(self) -> list[Path]:
        return [
            each
            for run in self.chunks
            for chunk in run
            for each in sorted((chunk.folder / STARTS).glob("*"))
        ]

    @cached_property
    def ages(self) -> Ints | None:
        """The steps that each of `restarts` had run. Those of a registered run may be unknown."""
        steps = self.header.kept
        if self.restarts[0].name == "0":
            steps = [chunk.end for run in self.chunks for chunk in run]
        return None if steps is None else np.add(self.first_age, steps)

    @cached_property
    def states(self) -> Floats:
        return np.vstack([np.load(chunk.folder / STATES) for run in self.chunks for chunk in run])

    @property
    def kept_count(self) -> int:
        return len(self.restarts) or len(self.states)

    @cached_property
    def starts(self) -> Sequence[int]:
        """The kept states that can stand in for a start. With seasons they must have its date."""
        if not (self.year and self.clock) or self.ages is None:
            return range(self.kept_count)
        return [n for n, age in enumerate(self.ages.tolist()) if self.clock.is_like_the_start(age)]

    @cached_property
    def kept_steps(self) -> tuple[Ints, Ints] | None:
        """The run and the step of each kept state. A registered run needs dates for that."""
        if self.header.kept is not None:
            return np.zeros(len(self.header.kept), np.int64), np.array(self.header.kept)
        runs, steps = [], []
        for run, chunk in ((run, each) for run, own in enumerate(self.chunks) for each in own):
            ends = [chunk.end]
            if not self.restarts:
                ends = [
                    *range((chunk.first // self._gap + 1) * self._gap, chunk.end, self._gap),
                    *ends,
                ]
            runs += [run] * len(ends)
            steps += ends
        is_whole = len(steps) == self.kept_count > 1
        return (np.array(runs), np.array(steps)) if is_whole else None

    @cached_property
    def _gap(self) -> int:
        chunk = self.chunks[0][0]
        return self.header.keep_steps or -(-chunk.end // len(np.load(chunk.folder / STATES)))

    @cached_property
    def kept_fields(self) -> list[str]:
        """Those that it has at the end of every segment."""
        is_whole = all((each.folder / FRAMES).exists() for run in self.chunks for each in run)
        return self.header.fields if is_whole else []

    def frames(self, run: int, steps: Ints) -> Iterator[Fields]:
        """Give the kept fields at those steps, which end segments, a chunk's at a time."""
        for chunk in self.chunks[run]:
            if (own := steps[(steps > chunk.first) & (steps <= chunk.end)]).size:
                yield {
                    name: Field(
                        values[(own - chunk.first) * len(values) // (chunk.end - chunk.first) - 1],
                        grid,
                    )
                    for name, (values, grid) in unpacked(chunk.folder / FRAMES).items()
                }

    @cached_property
    def warnings(self) -> list[Caveat]:
        """Those that hold for every result that rests on it."""
        folder = control_folder(self.id) / REDRAWN
        notes = (each.name.split("-") for each in storage(folder).entries(folder))
        if not (count := sum(int(step) < self.run_steps for *_, step in notes if step.isdigit())):
            return []
        message = (
            f"{counted(count, 'segment')} of the control run failed, and a retry gave other "
            "values. If the program fails on extremes, the control run has too few of them. Mend "
            "the failure, have the program draw all its noise from its seed, and make it again."
        )
        return [Caveat(code="control_redrawn", message=message)]

    def check_serves(self, spec: ModelSpec, defaults: Mapping[str, float]) -> None:
        """A param that the model has gained since had its default."""
        for key in _DEFINING:
            theirs, ours = getattr(self.header.model, key), getattr(spec, key)
            if key == "params":
                theirs, ours = {**defaults, **theirs}, spec.reference or ours
                for name in sorted({*theirs, *ours}):
                    _check_alike(name, theirs.get(name), ours.get(name))
            _check_alike(key, theirs, ours)


def _check_alike(key: str, theirs: object, ours: object) -> None:
    if theirs != ours:
        raise refusal(
            "model.control",
            f"that control run has {key} {theirs!s:.80}, and this job {ours!s:.80}; make them "
            "agree, or make another control run",
        )


def open_control(control_id: str, length: float | None, field: str = "model.control") -> Control:
    """The first so much of it, or all that it has so far of the length asked for."""
    folder = control_folder(control_id)
    try:
        if length is None:
            length = _opened.__wrapped__(folder, None, field).length
        return _opened(folder, length, field)
    except (OSError, ValidationError):
        raise refusal(field, NO_SUCH_CONTROL) from None


def control_of(spec: ModelSpec) -> Control | None:
    """None if it is only that of a reference world."""
    own = None if spec.reference else spec.control_id
    return open_control(own, spec.control_length) if own else None


def _as_long_as_asked(folder: Path, whole: Control) -> Control:
    try:
        steps = int(storage(folder).read(folder / RUN_STEPS))
    except FileNotFoundError:
        return whole
    chunks = [[each for each in run if each.end <= steps] for run in whole.chunks]
    fits = all(run and run[-1].end == steps for run in chunks)
    return Control(whole.id, whole.header, chunks) if fits else whole


@lru_cache(maxsize=16)
def _opened(folder: Path, length: float | None, field: str) -> Control:
    header = Header.model_validate_json(storage(folder).fetch(folder / HEADER).read_bytes())
    chunks = [[*chunks_of(folder, run)] for run in range(header.runs)]
    if not all(chunks):
        raise refusal(field, "that control run has only just begun; wait for it")
    whole = Control(folder.name, header, chunks)
    if length is None:
        return _as_long_as_asked(folder, whole)
    if (most := round(length / whole.dt / header.runs)) > whole.run_steps:
        raise refusal(f"{field}_length", f"must be at most {whole.length:g}, which is all of it")
    chunks = [[each for each in run if each.end <= most] for run in chunks]
    if not all(chunks):
        least = time_at(header.runs * max(run[0].end for run in whole.chunks), whole.dt)
        raise refusal(f"{field}_length", f"must be at least {least:g}")
    return Control(folder.name, header, chunks)
