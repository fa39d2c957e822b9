"""One attempt at some segments, which are run one after another and booked together."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import partial

from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments.checkpoints import Damaged
from tailrace.simulation.segments.program import SegmentFailed, Waiter
from tailrace.simulation.segments.runner import Ran, Runner, Work
from tailrace.simulation.segments.running import prepared, unwritable
from tailrace.util.errors import JobFailed
from tailrace.util.folders import job_folder
from tailrace.util.storage import storage
from tailrace_workers.execution.repeat_attempts import RepeatAttempt
from tailrace_workers.jobs.paces import group_seconds
from tailrace_workers.scheduling.leases import Lease, Leased
from tailrace_workers.scheduling.segment_leases import SegmentLeases
from tailrace_workers.storage.records import Record, folder_name

log = logging.getLogger(__name__)

# A quicker segment's checkpoint is not flushed. If a loss of power damages it, it is made again.
_FLUSHED_SECONDS = 0.2


class RunningAttempt(RepeatAttempt):
    """One that runs a model's segments."""

    def __init__(self, lease: Lease, leases: SegmentLeases, notify: Callable[[int], None]) -> None:
        super().__init__(lease, leases, notify)
        self._program = segmented(lease.study.model).program
        self._runner = Runner(self._program, self._on_progress)
        self._fields = lease.study.stored_fields
        self._folder, self._files = job_folder(lease.job_id), self._field_files

    def _run(
        self, batch: Sequence[Leased], waiter: Waiter | None = None
    ) -> list[Record | SegmentFailed]:
        """Run segments that are alike. Each one's `unit` names its checkpoint."""
        if batch[0].segment.parent is None:  # or the first start would seem as slow as this
            prepared(self._program, self._on_progress)
        token, began = self.lease.token, time.monotonic()
        works = [
            Work(e.segment, self._folder / folder_name(token, e.unit), e.parent) for e in batch
        ]
        found = self._runner.run_together(works, self._fields, waiter)
        seconds = (time.monotonic() - began) / len(batch)
        return [
            each if isinstance(each, SegmentFailed) else self._record(leased, each, seconds)
            for leased, each in zip(batch, found, strict=True)
        ]

    def _record(self, leased: Leased, ran: Ran, seconds: float) -> Record:
        write = partial(self._files.write, leased.repeat, leased.segment.id, ran.fields)
        size = self._patiently(write) if ran.fields else 0
        return Record(leased.repeat, leased.segment, ran.values, seconds, size)

    def _with_checkpoint(self, record: Record) -> Record:
        if checkpoint := self._runner.hand_over(record.segment.id):
            durable = record.seconds > _FLUSHED_SECONDS
            try:
                self._patiently(partial(storage().put, checkpoint.folder, durable))
            except OSError as error:
                raise unwritable(error) from None
        return record._replace(checkpoint=checkpoint)


class SegmentAttempt(RunningAttempt):
    def run(self) -> None:
        """Segments can be slower than they were, so those that there is no time for go back."""
        self._vouch()
        lease, records, done = self.lease, [], 0
        until = self._start_clock(lease.seconds) + 2 * group_seconds(lease.workers)
        for leased in lease.segments:
            if done and time.monotonic() > until:
                break
            if record := self._try(leased):
                records.append(record)
            self._runner.keep_only(frozenset())
            done += 1
        self._book(records)
        if done < len(lease.segments):
            self.abandon(fault=None)

    def _renew(self) -> tuple[int, float | None, bool]:
        return self._leases.renew_segments(self.lease, self._busy(), self._batch_states())

    def _batch_states(self) -> str | None:
        return None

    def _try(self, leased: Leased, waiter: Waiter | None = None) -> Record | None:
        """None if it went wrong, which has then been reported."""
        lease, leases = self.lease, self._leases
        try:
            [record] = self._run([leased], waiter)
            if isinstance(record, SegmentFailed):
                raise record
            return self._with_checkpoint(record)._replace(unit=leased.unit)
        except Damaged:
            log.warning("Job %s: a checkpoint is lost or damaged; it will be remade", lease.job_id)
            report = partial(leases.report_damage, lease, leased)
        except SegmentFailed as failure:
            report = partial(leases.report_failure, lease, leased, failure)
        except JobFailed as failure:
            report = partial(leases.fail, lease, failure)
        self._commit(lambda busy: report())
        return None

    def _book(self, records: Sequence[Record]) -> None:
        if records:
            self._vouch()  # the model may have been edited while they ran
            self._commit(partial(self._leases.book, self.lease, records))
