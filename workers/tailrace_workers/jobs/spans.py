"""Which of a job's repeats to queue next, so that its workers stay busy."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from sqlalchemy import Row

from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.running.sampling.batching import next_span
from tailrace.running.status import Status
from tailrace.simulation.segmented import in_segments
from tailrace_workers.db.schema import WAITING
from tailrace_workers.jobs.paces import GROUP_SECONDS

# While one unit is stuck, the others may run only this far ahead of it.
_UNITS_PER_WORKER = 32
_ALL_REPEATS = 2**62


def spans_to_queue(
    study: Study,
    pool: Pool,
    pace: float | None,
    existing: Sequence[Row[Any]],
    workers: int,
    pending_segments: Callable[[], int],
) -> list[range]:
    """`existing` are the job's units that are ranges of repeats."""
    # The job ends at a halted unit or before it, so nothing after one is worth running.
    taken = [range(u.first, _ALL_REPEATS if u.halted else u.first + u.size) for u in existing]
    open_units = [unit for unit in existing if unit.status != Status.SUCCEEDED]
    traits = study.model.traits if in_segments(study.model) else None
    places = (traits and traits.batch_jobs) or workers
    room = min(places - len(open_units), workers)
    if traits and open_units and room > 0:
        # A costly repeat takes disk, so another begins only if workers would otherwise idle.
        awake = sum(unit.status != WAITING for unit in open_units)
        is_quick = (pace or math.inf) < GROUP_SECONDS and not traits.batch_jobs
        runs_its_own = is_quick or traits.batch > 1
        will_queue_more = awake and not runs_its_own
        room = int(not will_queue_more and awake + pending_segments() < places)
    spans: list[range] = []
    while len(spans) < room:
        if (open_units or spans) and len(taken) >= _UNITS_PER_WORKER * places:
            break
        span = next_span(study, pool, pace, taken, workers)
        if span is None or span.start >= _ALL_REPEATS:
            break
        taken.append(span)
        spans.append(span)
    return spans
