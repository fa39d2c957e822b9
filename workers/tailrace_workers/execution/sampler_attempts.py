"""One turn of a costly repeat's sampler.

Quick segments would spend longer in the queue than running, so the sampler's own worker runs them
for a while, and books them all at the end. Any trouble is left for the queue to retry and report.
"""

import contextlib
import itertools
import time
from collections.abc import Callable
from functools import partial

from tailrace.estimates.batch import Batch
from tailrace.running.sampling.batching import share_of_repeat
from tailrace.simulation.segments.checkpoints import Damaged
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.simulation.segments.segment import Wants
from tailrace.util.errors import JobFailed
from tailrace_workers.execution.replay import Replay, Replays
from tailrace_workers.execution.segment_attempts import RunningAttempt
from tailrace_workers.jobs import paces
from tailrace_workers.scheduling.leases import Lease
from tailrace_workers.scheduling.segment_leases import SegmentLeases, Suspension
from tailrace_workers.storage.records import Record, tidy

# In the time of a group of segments: a turn, and the work that is worth sending to idle workers.
_TURN, _WORTH_SHARING = 4.0, 0.2
# Taking a few paths far leaves fewer states to write, but each pass of the sampler looks at all.
_FEWEST_AT_ONCE, _PASSES = 32, 8


class SamplerAttempt(RunningAttempt):
    def __init__(
        self, lease: Lease, leases: SegmentLeases, notify: Callable[[int], None], replays: Replays
    ) -> None:
        super().__init__(lease, leases, notify)
        self._replays, self._numbers = replays, itertools.count()
        self._records: list[Record] = []

    def run(self) -> None:
        self._vouch()
        lease, leases = self.lease, self._leases
        with self._replays.held(lease, self._on_progress) as replay:
            until = self._start_clock(lease.seconds) + _TURN * paces.GROUP_SECONDS
            replay.catch_up()
            reached, is_well = replay.resume(), True
            while is_well and self._runs_itself(reached) and time.monotonic() < until:
                assert isinstance(reached, Wants)
                is_well = self._run_some(replay, reached, until)
                reached = replay.resume()
            if self._records:
                self._vouch()  # the model may have been edited while they ran
            if isinstance(reached, Batch):
                self._finish(reached)
            else:
                self._suspend(replay, reached, is_well and self._runs_itself(reached))
        tidy(leases.database, lease.job_id)

    def _runs_itself(self, reached: Batch | Wants) -> bool:
        known = self.lease.paces
        if isinstance(reached, Batch) or not known:
            return False
        if not all(map(known.is_quick, reached.segments)):
            return False
        is_little = known.total(reached.segments) < _WORTH_SHARING * paces.GROUP_SECONDS
        return self.lease.workers == 1 or is_little

    def _run_some(self, replay: Replay, wants: Wants, until: float) -> bool:
        """Returns whether all went well."""
        self._runner.keep_only(wants.live)
        for segment in wants.segments[: max(_FEWEST_AT_ONCE, len(wants.segments) // _PASSES)]:
            parent = replay.checkpoint(segment.parent)
            try:
                record = self._run(next(self._numbers), self.lease.span.start, segment, parent)
            except SegmentFailed as failure:
                self._commit(partial(self._leases.note_failure, self.lease, segment, failure))
                return False
            except (JobFailed, Damaged):
                return False
            self._records.append(record)
            replay.add(segment, record.values)
            self._on_progress(0)
            if time.monotonic() > until:
                break
        return True

    def _kept_records(self) -> list[Record]:
        """With a checkpoint for each state that is still held, if that can be written."""
        records = self._records
        with contextlib.suppress(JobFailed):
            for place, record in enumerate(records):
                records[place] = self._with_checkpoint(record)
        return records

    def _finish(self, batch: Batch) -> None:
        lease, leases = self.lease, self._leases
        if not batch.halted:
            self._runner.keep_only(())
        if records := self._kept_records():
            self._commit(partial(leases.book, lease, records))
        self._commit(lambda busy: leases.commit(lease, batch, busy, None))
        self._prune_fields()

    def _suspend(self, replay: Replay, wants: Wants, goes_on: bool) -> None:
        lease = self.lease
        self._runner.keep_only(wants.live)
        steps = replay.asked_steps - sum(each.steps for each in wants.segments if each.parent)
        share = share_of_repeat(lease.study, lease.pool, replay.steps, wants.way)
        reached = Suspension(wants, replay.seen, steps, share, self._kept_records(), goes_on)
        self._commit(partial(self._leases.suspend, lease, reached))
