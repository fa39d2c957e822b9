"""How many repeats to run at a time. This decides the speed of a job, and never its digits."""

import math
from collections.abc import Iterable

from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.methods.base import method_of
from tailrace.running.sampling.stopping import repeats_expected, steps_of_a_repeat
from tailrace.simulation.segmented import in_segments

_BATCH_SECONDS = 0.8  # dwarfs the cost of a commit, and is little to lose in a crash
_PATIENT_SECONDS = 10.0  # worth taking, to fill the vector lanes
_PATHS_AT_ONCE = 256  # enough to hide the Python in one iteration of a sampler
_FIRST_BATCH_WORK = 2 * 10**7  # state variables times steps
_MAX_NUMBERS = 2**18  # in the working states
_MAX_REPEATS = 2048

PILOT = range(-1, 0)  # stands before the repeats, and is stored and replayed as one


def next_span(
    study: Study, pool: Pool, pace: float | None, taken: Iterable[range], workers: int
) -> range | None:
    """The repeats to run next, or None if those already `taken` should be enough.

    `pace` is the seconds that a repeat took in the latest batch.
    """
    if study.needs_pilot:
        return None if any(span.start == PILOT.start for span in taken) else PILOT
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


def share_of_repeat(study: Study, pool: Pool, steps: int, way: float | None) -> float:
    """A guess at how much of a costly repeat so many steps are, spin-up included."""
    return (
        0.0 if study.needs_pilot else min(steps / steps_of_a_repeat(study, pool, steps, way), 0.99)
    )


def repeats_at_once(study: Study) -> int:
    """How many run side by side. The limit keeps memory flat, and the states in cache."""
    if in_segments(study.model):
        return 1
    return max(1, _MAX_NUMBERS // (method_of(study).working_size(study) * study.replicas))


def _efficient_count(study: Study, pool: Pool, pace: float | None) -> float:
    if in_segments(study.model):
        return 1
    paths = method_of(study).paths_at_once(study)
    for_full_lanes = min(_PATHS_AT_ONCE / paths, repeats_at_once(study))
    seconds = study.stop.seconds or math.inf
    if pace is None:
        work = study.replicas * study.compiled.path_steps * study.model.state_size
        count = max(_FIRST_BATCH_WORK / work, for_full_lanes / 8) * min(1.0, seconds / 60)
        return min(count, repeats_at_once(study), _MAX_REPEATS)
    count = max(_BATCH_SECONDS / pace, min(for_full_lanes, _PATIENT_SECONDS / pace))
    return min(count, seconds / 8 / pace, 16 * (pool.repeats + 1), _MAX_REPEATS)
