"""A segment store for one process, which runs each segment as soon as it is wanted."""

from pathlib import Path

from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.field_files import FOLDER, FieldFiles
from tailrace.simulation.segments.limits import check_disk
from tailrace.simulation.segments.program import Program
from tailrace.simulation.segments.running import Outcome, run_segment, with_retries
from tailrace.simulation.segments.segment import Segment, Wants
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats


class LocalSegmentStore:
    def __init__(self, program: Program, folder: Path, on_progress: ProgressCallback) -> None:
        self._program, self._folder, self._on_progress = program, folder, on_progress
        self._values: dict[str, Floats] = {}
        self._checkpoints: dict[str, Checkpoint] = {}
        self.field_files = FieldFiles(folder / FOLDER, durable=False)
        self._repeat, self._fields, self._field_bytes = 0, tuple[str, ...](), 0

    def begin(self, repeat: int, fields: tuple[str, ...]) -> None:
        """The segments that follow are of this repeat, and store these fields."""
        self._repeat, self._fields, self._field_bytes = repeat, fields, 0

    def values(self, segment_id: str) -> Floats | None:
        return self._values.get(segment_id)

    def has_checkpoint(self, segment_id: str) -> bool:
        return segment_id in self._checkpoints

    def wait(self, wants: Wants) -> None:
        for dead in self._checkpoints.keys() - wants.live:
            checkpoints.remove(self._checkpoints.pop(dead).folder)
        size = sum(each.size for each in self._checkpoints.values())
        for segment in wants.segments:
            self._values[segment.id], self._checkpoints[segment.id], fields = self._run(segment)
            size += self._checkpoints[segment.id].size
            self._field_bytes += self.field_files.write(self._repeat, segment.id, fields)
            check_disk(size + self._field_bytes)

    def _run(self, segment: Segment) -> Outcome:
        parent = None if segment.parent is None else self._checkpoints[segment.parent]
        target = self._folder / segment.id
        self._on_progress(0)
        return with_retries(
            lambda: run_segment(
                self._program, segment, parent, target, self._on_progress, fields=self._fields
            )
        )
