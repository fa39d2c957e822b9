"""One turn of a costly repeat's sampler.

Quick segments would spend longer in the queue than running, so the sampler's own worker runs them
for a while, and books them all at the end. So it does for a model that takes batches, whose states
are in that worker's memory. A segment that goes wrong is left for the queue to retry and report.
"""

import contextlib
import itertools
import time
from collections.abc import Callable
from functools import partial

from tailrace.estimates.batch import Batch
from tailrace.running.sampling.batching import share_of_repeat
from tailrace.simulation.segments.checkpoints import Damaged
from tailrace.simulation.segments.program import BatchFailed, SegmentFailed
from tailrace.simulation.segments.runner import due_batches
from tailrace.simulation.segments.segment import Segment, Wants
from tailrace.util.errors import JobFailed
from tailrace_workers.execution.replay import Replay, Replays
from tailrace_workers.execution.segment_attempts import RunningAttempt
from tailrace_workers.jobs import paces
from tailrace_workers.scheduling.leases import Lease, Leased
from tailrace_workers.scheduling.segment_leases import SegmentLeases, Suspension
from tailrace_workers.storage.records import Record, tidy

# In the time of a group of segments: a turn, and the work that is worth sending to idle workers.
_TURN, _WORTH_SHARING = 4.0, 0.2
# Taking a few paths far leaves fewer states to write, but each pass of the sampler looks at all.
_FEWEST_AT_ONCE, _PASSES = 32, 8
# A repeat that holds many states is slow to book, so its turns are longer, within reason.
_BOOKINGS_IN_A_TURN, _LONGEST_TURN_SECONDS = 20, 30.0


class SamplerAttempt(RunningAttempt):
    def __init__(
        self, lease: Lease, leases: SegmentLeases, notify: Callable[[int], None], replays: Replays
    ) -> None:
        super().__init__(lease, leases, notify)
        self._replays, self._numbers = replays, itertools.count()
        self._records: list[Record] = []
        self._batch = self._program.traits.batch
        self._troubled: list[Segment] = []
        self._fatal: JobFailed | None = None

    def run(self) -> None:
        self._vouch()
        lease, leases = self.lease, self._leases
        with self._replays.held(lease, self._on_progress) as replay:
            turn = min(_BOOKINGS_IN_A_TURN * replay.booking_seconds, _LONGEST_TURN_SECONDS)
            until = self._start_clock(lease.seconds) + max(_TURN * paces.GROUP_SECONDS, turn)
            self._runner = replay.runner
            replay.catch_up()
            reached = replay.resume()
            while self._runs_itself(replay, reached):
                assert isinstance(reached, Wants)
                self._run_some(replay, reached, until)
                reached = replay.resume()
                if time.monotonic() > until:
                    break
            ended = time.monotonic()
            if self._records:
                self._vouch()  # the model may have been edited while they ran
            if isinstance(reached, Batch):
                self._finish(reached)
            elif cause := self._fatal:
                self._commit(partial(leases.book, lease, self._kept_records()))
                self._commit(lambda busy: leases.fail(lease, cause))
            else:
                self._suspend(replay, reached)
        tidy(leases.database, lease.job_id)
        replay.booking_seconds = time.monotonic() - ended

    def _runs_itself(self, replay: Replay, reached: Batch | Wants) -> bool:
        if isinstance(reached, Batch) or self._troubled:
            return False
        if self._batch > 1:
            return not any(replay.has_failed(each.id) for each in reached.segments)
        if not (known := self.lease.paces):
            return False
        if not all(map(known.is_quick, reached.segments)):
            return False
        if self.lease.workers == 1:
            return True
        return known.total(reached.segments) < _WORTH_SHARING * paces.GROUP_SECONDS

    def _run_some(self, replay: Replay, wants: Wants, until: float) -> None:
        self._runner.keep_only(wants.live)
        due = due_batches(wants.segments, self._batch)
        for segments in due[: max(_FEWEST_AT_ONCE, len(due) // _PASSES)]:
            self._run_batch(replay, segments)
            self._on_progress(0)
            if self._troubled or time.monotonic() > until:
                break

    def _run_batch(self, replay: Replay, segments: list[Segment]) -> None:
        repeat = self.lease.span.start
        batch = [
            Leased(next(self._numbers), repeat, each, replay.checkpoint(each.parent))
            for each in segments
        ]
        try:
            found = self._run(batch)
        except (JobFailed, Damaged):
            self._troubled = segments
            return
        for segment, each in zip(segments, found, strict=True):
            if isinstance(each, SegmentFailed):
                self._commit(partial(self._leases.note_failure, self.lease, segment, each))
                self._troubled.append(segment)
                self._fatal = each if isinstance(each, BatchFailed) else self._fatal
            else:
                self._records.append(each)
                replay.add(segment, each.values)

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
            self._runner.keep_only(frozenset())
        if records := self._kept_records():
            self._commit(partial(leases.book, lease, records))
        self._commit(lambda busy: leases.commit(lease, batch, busy, None))
        self._prune_fields()

    def _suspend(self, replay: Replay, wants: Wants) -> None:
        lease, goes_on = self.lease, self._runs_itself(replay, wants)
        self._runner.keep_only(wants.live)
        steps = replay.asked_steps - sum(each.steps for each in wants.segments if each.parent)
        share = share_of_repeat(lease.study, lease.pool, replay.steps, wants.way)
        if self._batch > 1:
            failed = [each for each in wants.segments if replay.has_failed(each.id)]
            wants = wants._replace(segments=self._troubled or failed)
        reached = Suspension(wants, replay.seen, steps, share, self._kept_records(), goes_on)
        self._commit(partial(self._leases.suspend, lease, reached))
