"""What an adapter makes of a simulator, so that it can be run segment by segment."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from tailrace.schema.grids import Fields
from tailrace.schema.job import Season
from tailrace.simulation.declared import Declared
from tailrace.simulation.segments.ages import age_in
from tailrace.simulation.segments.checkpoints import Arrays
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed


class SegmentFailed(JobFailed):
    """The program crashed or gave bad output. A retry may succeed."""

    def __init__(self, message: str, log: bytes = b"") -> None:
        super().__init__(message)
        self.log = log  # all that it printed


class BatchFailed(SegmentFailed):
    """A call failed for several members at once. Retrying them one by one could hide the fault."""


@dataclass(frozen=True)
class ProgramTraits(Declared):
    """What a program says about itself."""

    dt: float
    segment_steps: int
    observables: tuple[str, ...]
    output_every: int = 1  # steps for which one row of observables stands
    stationary: bool = False  # whether starts, once spun up, are stationary
    autonomous: bool = True
    fields: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    season: Season | None = None
    accepts_states: bool = False  # from users' files
    cores: int = 1  # that a segment takes
    batch_jobs: int = 0  # the most that may be submitted at once; 0 if it runs on the worker


class Waiter(Protocol):
    """A worker that goes on with other segments while this one's batch job waits or runs."""

    def name_launch(self) -> str:
        """For the segment's next batch job. Another worker's try at it gets the same name."""

    def pause(self, state: str) -> None:
        """Returns a little later. `state` is the batch job's, in a few words."""

    def charge(self, seconds: float) -> None:
        """Those for which the batch job ran."""


@dataclass(frozen=True)
class Run:
    """Where one piece of work is done."""

    folder: Path  # fresh and private; it holds the state's files, if there is a state yet
    prepared: Path  # what `prepare` left, to be read only
    on_progress: ProgressCallback  # call it with 0 about once a second; it raises to cancel
    wanted_fields: tuple[str, ...] = ()
    # `advance` puts those here, as frames at equal gaps of which the last is at its end.
    fields: Fields = field(default_factory=dict)
    waiter: Waiter | None = None
    arrays: Arrays | None = None  # the state, if it is in memory and there is no folder
    age: int = 0  # for `perturb`: the steps that the state has run since it was first made


class Member(NamedTuple):
    """A state that is to be advanced."""

    run: Run
    seed: int
    age: int


class Program(ABC):
    """A state is files. Each method works on those in `run.folder`, or raises `SegmentFailed`."""

    traits: ProgramTraits
    state: tuple[str, ...]  # globs: the files and folders that make up a checkpoint
    works_in_memory = False  # whether it can use `run.arrays` in place of `ARRAYS_FILE`
    has_older_starts = False  # whether its states carry the age that their start had

    def age_of(self, folder: Path, steps: int) -> int:
        """The age of the state in `folder`, which is so many steps into its path."""
        return steps

    def preparation(self) -> str | None:
        """Text that fixes what `prepare` would make, or None if there is nothing to prepare."""
        return None

    def relative_to(self, reference: "Program") -> "Program":
        """The same program, whose anomalies are from the mean that `reference` prepares."""
        return self

    def prepare(self, run: Run) -> None:
        """Make, in `run.folder`, what every start can share. It is kept for later jobs."""
        raise NotImplementedError

    @abstractmethod
    def start(self, run: Run, seed: int) -> Floats | None:
        """Make a state. Returns its observables, if those are known."""

    @abstractmethod
    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        """Run on from a state that is `age` steps old. Returns a row for each `output_every`."""

    def advance_all(self, members: Sequence[Member], steps: int) -> Sequence[Floats]:
        """Advance up to `traits.batch` states."""
        return [self.advance(run, steps, seed, age) for run, seed, age in members]

    def start_at_kept(self, run: Run, place: int, age: int) -> None:
        """Put in `run.folder` that one of its control run's states, so many steps into a path."""
        raise NotImplementedError

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        raise NotImplementedError

    def accept(self, folder: Path) -> None:
        """Check a user's state, and put it in the form of a checkpoint. Raises `JobRefused`."""
        return

    def observed(self, folder: Path) -> Floats | None:
        """The observables of the state in `folder`, if they can be had without taking a step."""
        return None

    def snapshot(self, folder: Path) -> tuple[str, Floats] | None:
        """The name of a field of the state in `folder`, and its values as [y, x], if it has one."""
        return None


class WrappedProgram(Program):
    """Does whatever another program does, but from starts that were made elsewhere."""

    has_older_starts = True

    def __init__(self, program: Program) -> None:
        self._program, self.traits, self.state = program, program.traits, program.state
        self.works_in_memory = program.works_in_memory

    def age_of(self, folder: Path, steps: int) -> int:
        return age_in(folder) + steps

    def preparation(self) -> str | None:
        return self._program.preparation()

    def prepare(self, run: Run) -> None:
        self._program.prepare(run)

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        return self.advance_all([Member(run, seed, age)], steps)[0]

    def advance_all(self, members: Sequence[Member], steps: int) -> Sequence[Floats]:
        return self._program.advance_all(members, steps)

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        self._program.perturb(run, seed, amplitude)

    def accept(self, folder: Path) -> None:
        self._program.accept(folder)

    def observed(self, folder: Path) -> Floats | None:
        return self._program.observed(folder)

    def snapshot(self, folder: Path) -> tuple[str, Floats] | None:
        return self._program.snapshot(folder)


def frames_in(rows: int, most: int) -> int:
    """How many frames to take at equal gaps among so many rows."""
    return max(count for count in range(1, max(most, 1) + 1) if rows % count == 0)
