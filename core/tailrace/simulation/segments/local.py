"""A segment store for one process, which runs each segment as soon as it is wanted."""

from pathlib import Path

from tailrace.schema.grids import Fields
from tailrace.simulation.segments.field_files import FOLDER, FieldFiles
from tailrace.simulation.segments.limits import check_disk
from tailrace.simulation.segments.program import Program
from tailrace.simulation.segments.runner import Runner, Work, due_batches
from tailrace.simulation.segments.segment import Segment, Wants
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats

_REMEMBERED = 2000


class LocalSegmentStore:
    def __init__(self, program: Program, folder: Path, on_progress: ProgressCallback) -> None:
        self._folder, self._on_progress = folder, on_progress
        self._runner, self._batch = Runner(program, on_progress), program.traits.batch
        self._values: dict[str, Floats] = {}
        self.steps = 0  # that it has run
        self._failed: set[str] = set()
        self.earliest: list[tuple[Segment, Floats]] = []  # to run again if the model is edited
        self.field_files = FieldFiles(folder / FOLDER, durable=False)
        self._repeat, self._fields, self._field_bytes = 0, tuple[str, ...](), 0

    def begin(self, repeat: int, fields: tuple[str, ...]) -> None:
        """The segments that follow are of this repeat, and store these fields."""
        self._repeat, self._fields, self._field_bytes = repeat, fields, 0

    def values(self, segment_id: str) -> Floats | None:
        return self._values.get(segment_id)

    def fields(self, segment_id: str) -> Fields:
        return self.field_files.read(self._repeat, segment_id)

    def has_checkpoint(self, segment_id: str) -> bool:
        return self._runner.holds(segment_id)

    def has_failed(self, segment_id: str) -> bool:
        return segment_id in self._failed

    def wait(self, wants: Wants) -> None:
        self._runner.keep_only(wants.live)
        for segments in due_batches(wants.segments, self._batch):
            self._on_progress(0)
            batch = [Work(each, self._folder / each.id) for each in segments]
            found = self._runner.run_with_retries(batch, self._fields, self._failed)
            for segment, (values, fields) in zip(segments, found, strict=True):
                self._values[segment.id] = values
                self.steps += segment.steps
                if len(self.earliest) < _REMEMBERED:
                    self.earliest.append((segment, values))
                self._field_bytes += self.field_files.write(self._repeat, segment.id, fields)
            check_disk(self._runner.size + self._field_bytes)
