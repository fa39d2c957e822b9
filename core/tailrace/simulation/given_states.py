"""Starting every path from one state: that of a kept path, or a user's file."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tailrace.schema.job import GivenState
from tailrace.schema.result import StartOfPaths
from tailrace.simulation.dates import date_in
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.ages import age_in
from tailrace.simulation.segments.program import Program, Run, SegmentFailed, WrappedProgram
from tailrace.simulation.segments.rerunning import ANOTHER_COURSE, rerun
from tailrace.simulation.segments.running import prepared
from tailrace.simulation.segments.segment import Segment
from tailrace.simulation.segments.state_files import unpack
from tailrace.util.errors import JobRefused, refusal
from tailrace.util.files import remove
from tailrace.util.storage import uploaded


def with_amplitude(start: GivenState, usual: float | None) -> GivenState:
    """`usual` is None for a model with noise."""
    if usual is None and start.perturbation:
        raise refusal(
            "model.start.perturbation", "the model's own noise separates paths; remove it"
        )
    return start.model_copy(update={"perturbation": start.perturbation or usual})


def file_of(start: GivenState) -> Path:
    file = uploaded(start.upload) if start.upload else Path(start.file or "")
    try:
        file.stat()
    except (OSError, ValueError):
        if start.upload:
            raise refusal(
                "model.start.upload", "there is no such upload; send the file again"
            ) from None
        raise refusal("model.start.file", f"there is no {start.file!s:.200}") from None
    return file


@dataclass(frozen=True)
class FromAFile:
    program: Program
    file: Path
    start: GivenState

    def preparation(self) -> str:
        files = checkpoints.state_files(self.file, ["*"]) if self.file.is_dir() else [Path()]
        stamps = [
            (status.st_size, status.st_mtime_ns)
            for status in ((self.file / f).stat() for f in files)
        ]
        chosen = self.start.file_name, self.start.part
        return f"state {self.file} {files} {stamps} {self.program.state} {chosen}"

    def unpack_in(self, folder: Path) -> str | None:
        return unpack(self.file, self.program, folder, self.start.file_name or "", self.start.part)

    def described(self) -> StartOfPaths:
        """Raises `JobRefused` if the file holds no one state."""
        with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
            part = self.unpack_in(Path(folder))
            try:
                seen = self.program.observed(Path(folder))
            except SegmentFailed as failure:
                raise refusal("model.start", f"the model cannot read it. {failure}") from None
        values = {} if seen is None else zip(self.program.traits.observables, seen, strict=True)
        finite = {name: value for name, value in dict(values).items() if np.isfinite(value)}
        return StartOfPaths(file=self.start.file_name, part=part, values=finite)

    def ages(self) -> tuple[int, int]:
        """Give the steps to add to the age that its files carry, and the age that it then has."""
        if (clock := self.program.traits.clock) is None:
            if self.start.date:
                raise refusal("model.start.date", "this model has no calendar; remove it")
            return 0, 0
        with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
            self.unpack_in(Path(folder))
            carried = age_in(Path(folder))
        if not self.start.date:
            return 0, carried
        age = clock.age_at(date_in(self.start.date, clock.calendar, "model.start.date"))
        if abs(age - round(age)) > 1e-6 or round(age) % self.program.traits.output_every:
            raise refusal("model.start.date", "is not a whole number of rows from the start_date")
        return round(age) - carried, round(age)

    def prepare(self, run: Run) -> None:
        try:
            self.unpack_in(run.folder)
        except JobRefused as refused:
            raise SegmentFailed(str(refused)) from None


@dataclass(frozen=True)
class FromAPath:
    """Its segments are run again once, and the state is kept in the cache."""

    program: Program
    route: list[Segment]
    start: GivenState

    def preparation(self) -> str:
        return f"state {self.start.known_origin.model_dump_json()} {self.program.preparation()}"

    def described(self) -> StartOfPaths:
        return StartOfPaths(values=self.start.known_origin.values)

    def ages(self) -> tuple[int, int]:
        """Give the steps to add to the age that its files carry, and the age that it then has."""
        earlier = self.program._age if isinstance(self.program, StartedProgram) else 0
        steps = self.route[-1].age + self.route[-1].steps
        return earlier + steps, self.program.traits.start_age + steps

    def prepare(self, run: Run) -> None:
        *_, last = rerun(self.program, self.route, scratch := run.folder / ".path", run.on_progress)
        seen = self.start.known_origin.values
        if seen and not np.array_equal(last.values[-1], [*seen.values()]):
            raise SegmentFailed(f"{ANOTHER_COURSE} Has the model changed since {self.start.job}?")
        folder = last.checkpoint.folder
        checkpoints.copy_files(folder, checkpoints.state_files(folder, ["*"]), run.folder)
        remove(scratch)


class StartedProgram(WrappedProgram):
    def __init__(self, program: Program, start: GivenState, source: FromAFile | FromAPath) -> None:
        super().__init__(program)
        self._amplitude, self._source = start.perturbation, source
        self._age: int
        self._age, start_age = source.ages()  # the program's own clock goes on
        self.traits = replace(
            program.traits,
            stationary=False,
            yearly=False,
            spinup_steps=0,
            memory_steps=0,
            start_age=start_age,
        )

    def described(self) -> StartOfPaths:
        return self._source.described()

    def age_of(self, folder: Path, steps: int) -> int:
        return super().age_of(folder, self._age + steps)

    def start(self, run: Run, seed: int) -> None:
        folder = prepared(self._source, run.on_progress)
        checkpoints.copy_files(folder, checkpoints.state_files(folder, ["*"]), run.folder)
        if self._amplitude:
            self._program.perturb(
                replace(run, age=self.age_of(run.folder, 0)), seed, self._amplitude
            )
