"""How many repeats to run at a time. This decides the speed of a job, and never its digits."""

import math
from collections.abc import Iterable

from tailrace.estimates.pool import Pool
from tailrace.estimates.stopping import repeats_expected
from tailrace.job import Splitting
from tailrace.study import Study

_BATCH_SECONDS = 0.5  # dwarfs the cost of a commit, and is little to lose in a crash
_PATIENT_SECONDS = 10.0  # worth taking, to fill the vector lanes
_PATHS_AT_ONCE = 256  # enough to hide the Python in one iteration of a sampler
_FIRST_BATCH_WORK = 2 * 10**7  # state variables times steps
_MAX_NUMBERS = 2**18  # in the working states of a batch: keeps memory flat
_MAX_REPEATS = 2048


def next_span(
    study: Study, pool: Pool, pace: float | None, taken: Iterable[range], workers: int
) -> range | None:
    """The repeats to run next, or None if those already `taken` should be enough.

    `pace` is the seconds that a repeat took in the latest batch.
    """
    first, gap_end = pool.repeats, math.inf
    for span in sorted(taken, key=lambda span: span.start):
        if span.start > first:
            gap_end = span.start
            break
        first = max(first, span.stop)

    wanted = max(repeats_expected(study, pool), pool.repeats + 1)
    if study.stop.relative_error and not study.certain:
        wanted = max(wanted, 1.1 * pool.repeats)  # rather than creep up on the target
    wanted = min(wanted, study.stop.repeats or math.inf)
    if first >= wanted:
        return None
    share = (wanted - pool.repeats) / workers if wanted < math.inf else math.inf
    count = min(_efficient_count(study, pool, pace), share, wanted - first, gap_end - first)
    return range(first, first + max(1, math.ceil(count)))


def _efficient_count(study: Study, pool: Pool, pace: float | None) -> float:
    size = study.model.state_size
    at_once = study.replicas
    numbers = study.replicas * max(size, 2)
    if isinstance(study.method, Splitting):
        at_once = study.method.kill or 1
        numbers = study.replicas * max(size + study.question.watch.delay, 16)
    if pace is None:
        work = study.replicas * study.path_steps * size
        count = max(_FIRST_BATCH_WORK / work, _PATHS_AT_ONCE / 8 / at_once)
    else:
        patient = min(_PATIENT_SECONDS, (study.stop.seconds or math.inf) / 8)
        count = max(
            min(_BATCH_SECONDS, patient) / pace, min(_PATHS_AT_ONCE / at_once, patient / pace)
        )
        count = min(count, 16 * (pool.repeats + 1))
    return min(count, _MAX_NUMBERS / numbers, _MAX_REPEATS)
