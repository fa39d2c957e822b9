"""Running many segments in one process. States stay in memory where the program allows it."""

from collections.abc import Iterable, Sequence, Set
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tailrace.schema.grids import Fields
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.checkpoints import Arrays, Checkpoint
from tailrace.simulation.segments.computing import kind_of
from tailrace.simulation.segments.program import Program, SegmentFailed, Waiter
from tailrace.simulation.segments.running import (
    InMemory,
    run_in_memory,
    run_segment,
    unwritable,
    with_retries,
)
from tailrace.simulation.segments.segment import Segment
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.files import remove

_MOST_BYTES_IN_MEMORY = 2**27
_MORE_FOR_BATCHES = 8  # times that, since their states may come back from a GPU to be written
_HEADER_BYTES = 256  # of an array in a file, so that a limit on the disk is alike in both


class Work(NamedTuple):
    segment: Segment
    target: Path  # for its checkpoint
    parent: Checkpoint | None = None  # needed only if the runner does not hold that state


class Ran(NamedTuple):
    values: Floats
    fields: Fields


class _Held(NamedTuple):
    arrays: Arrays
    size: int
    target: Path | None  # None once it has been written


def due_batches(segments: Iterable[Segment], size: int) -> list[list[Segment]]:
    """Choose the segments to run now, in batches of up to that size.

    While some batches are full, the others wait for the segments that those will lead to. The paths
    that are furthest behind go first, so that all end together.
    """
    if size == 1:
        return [[each] for each in segments]
    kinds: dict[object, list[Segment]] = {}
    for each in sorted(segments, key=lambda each: each.age):
        kinds.setdefault(kind_of(each), []).append(each)
    batches = [some[at : at + size] for some in kinds.values() for at in range(0, len(some), size)]
    due = [each for each in batches if len(each) == size or each[0].parent is None]
    return due or [max(batches, key=len)]


class Runner:
    """It holds the state in which each segment ended, by the segment's id."""

    def __init__(self, program: Program, on_progress: ProgressCallback) -> None:
        self._program, self._on_progress = program, on_progress
        self._on_disk: dict[str, Checkpoint] = {}
        self._in_memory: dict[str, _Held] = {}  # the oldest first
        self._bytes_in_memory = self._bytes_on_disk = 0

    @property
    def size(self) -> int:
        """In bytes, of all its states."""
        return self._bytes_in_memory + self._bytes_on_disk

    def run(self, work: Work, fields: tuple[str, ...], waiter: Waiter | None = None) -> Ran:
        [found] = self.run_together([work], fields, waiter)
        if isinstance(found, SegmentFailed):
            raise found
        return found

    def run_together(
        self, batch: Sequence[Work], fields: tuple[str, ...], waiter: Waiter | None = None
    ) -> list[Ran | SegmentFailed]:
        """Run one of `due_batches`. Raises `Damaged` if a parent is."""
        if not self._program.works_in_memory:
            return [self._run_in_a_folder(each, fields, waiter) for each in batch]
        segments, parents = [each.segment for each in batch], [*map(self._state_before, batch)]
        found = run_in_memory(self._program, segments, parents, self._on_progress, fields)
        return [
            each if isinstance(each, SegmentFailed) else self._hold(work, each)
            for work, each in zip(batch, found, strict=True)
        ]

    def run_with_retries(
        self, batch: Sequence[Work], fields: tuple[str, ...], failed: set[str]
    ) -> list[Ran]:
        """The same, for work that has no queue. It adds the ids of those it retries to `failed`."""
        found = []
        first = with_retries(partial(self.run_together, batch, fields))
        for work, each in zip(batch, first, strict=True):
            if isinstance(each, SegmentFailed):
                failed.add(work.segment.id)
                each = with_retries(partial(self.run, work, fields), each)
            found.append(each)
        return found

    def holds(self, segment_id: str) -> bool:
        return segment_id in self._in_memory or segment_id in self._on_disk

    def hand_over(self, segment_id: str) -> Checkpoint | None:
        """Give its state on disk, if that is held. It is then the caller's to remove.

        A state that is in memory stays there too, for the segments that follow it.
        """
        if segment_id in self._in_memory:
            self._write(segment_id)
        if checkpoint := self._on_disk.pop(segment_id, None):
            self._bytes_on_disk -= checkpoint.size
        return checkpoint

    def keep_only(self, live: Set[str]) -> None:
        for dead in self._in_memory.keys() - live:
            self._forget(dead)
        for dead in self._on_disk.keys() - live:
            checkpoint = self._on_disk.pop(dead)
            self._bytes_on_disk -= checkpoint.size
            remove(checkpoint.folder)

    def _checkpoint_before(self, work: Work) -> Checkpoint | None:
        name = work.segment.parent
        if (found := self._on_disk.get(name or "", work.parent)) is None and name:
            raise checkpoints.Damaged
        return found

    def _state_before(self, work: Work) -> Arrays:
        if held := self._in_memory.get(work.segment.parent or ""):
            return held.arrays
        checkpoint = self._checkpoint_before(work)
        return checkpoints.read_arrays(checkpoint) if checkpoint else {}

    def _run_in_a_folder(
        self, work: Work, fields: tuple[str, ...], waiter: Waiter | None
    ) -> Ran | SegmentFailed:
        given = self._program, work.segment, self._checkpoint_before(work), work.target
        try:
            outcome = run_segment(*given, self._on_progress, fields=fields, waiter=waiter)
        except SegmentFailed as failure:
            return failure
        self._keep_on_disk(work.segment.id, outcome.checkpoint)
        return Ran(outcome.values, outcome.fields)

    def _hold(self, work: Work, made: InMemory) -> Ran:
        size = sum(each.nbytes + _HEADER_BYTES for each in made.arrays.values())
        self._forget(work.segment.id)
        self._in_memory[work.segment.id] = _Held(made.arrays, size, work.target)
        self._bytes_in_memory += size
        most, batch = _MOST_BYTES_IN_MEMORY, self._program.traits.batch
        if batch > 1:
            most = max(_MORE_FOR_BATCHES * most, 2 * batch * size)
        while self._bytes_in_memory > most:
            self._write(oldest := next(iter(self._in_memory)))
            self._forget(oldest)
        return Ran(made.values, made.fields)

    def _write(self, segment_id: str) -> None:
        if (held := self._in_memory[segment_id]).target:
            try:
                self._keep_on_disk(segment_id, checkpoints.write_arrays(held.arrays, held.target))
            except OSError as error:
                raise unwritable(error) from None
            self._in_memory[segment_id] = held._replace(target=None)

    def _keep_on_disk(self, segment_id: str, checkpoint: Checkpoint) -> None:
        self._on_disk[segment_id] = checkpoint
        self._bytes_on_disk += checkpoint.size

    def _forget(self, segment_id: str) -> None:
        if held := self._in_memory.pop(segment_id, None):
            self._bytes_in_memory -= held.size
