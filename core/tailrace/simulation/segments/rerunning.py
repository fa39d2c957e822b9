"""Running a path's segments again, one after another, and checking them against what they gave."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from tailrace.simulation.segments.program import Program
from tailrace.simulation.segments.running import Outcome, run_segment, with_retries
from tailrace.simulation.segments.segment import Segment, SegmentStore
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.errors import JobFailed
from tailrace.util.files import remove

ANOTHER_COURSE = "From the same state and seed, a segment gave other values."

Look = Callable[[int, Path], None]  # is given a segment's place in the route, and its folder


def rerun(
    program: Program,
    route: Sequence[Segment],
    scratch: Path,
    on_progress: ProgressCallback,
    recorded: SegmentStore | None = None,
    before: Look | None = None,
    after: Look | None = None,
) -> Iterator[Outcome]:
    """Each checkpoint lasts until the one after it has been used."""
    parent = None
    for place, segment in enumerate(route):
        work = partial(
            run_segment,
            program,
            segment,
            parent,
            scratch / segment.id,
            on_progress,
            before_advance=partial(before, place) if before else None,
            after_advance=partial(after, place) if after else None,
        )
        outcome = with_retries(work)
        expected = recorded.values(segment.id) if recorded else outcome.values
        if expected is None or not np.array_equal(outcome.values, expected):
            raise JobFailed(f"{ANOTHER_COURSE} The model may have changed since the job ran.")
        yield outcome
        if parent is not None:
            remove(parent.folder)
        parent = outcome.checkpoint
