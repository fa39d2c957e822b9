"""How long a job's segments take, which decides how many a worker runs at a time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tailrace.simulation.segments.segment import Segment
from tailrace_workers.storage.records import Record

# Work of this length dwarfs the cost of leasing and booking it, and is little to lose in a crash.
GROUP_SECONDS = 0.5

_WORKERS_AT_THAT_PACE, _MOST_LENGTHENED = 10, 10
_LARGEST_GROUP = 1000
_OF_THOSE_UNDER_WAY = 0.7  # less than all, so that some work waits for the next free worker


class Paces(NamedTuple):
    """In seconds, as last measured. A start can be much quicker or slower than what follows it."""

    start: float | None
    whole: float | None  # of a segment of `steps`
    steps: int

    def of(self, segment: Segment) -> float:
        if segment.parent is None:
            return self.start or math.inf
        return self.whole * segment.steps / self.steps if self.whole else math.inf

    def is_quick(self, segment: Segment) -> bool:
        return self.of(segment) < GROUP_SECONDS / 2

    def after(self, records: Sequence[Record]) -> "Paces":
        starts = [each.seconds for each in records if each.segment.parent is None]
        others = [each for each in records if each.segment.parent]
        seconds, steps = sum(each.seconds for each in others), sum(e.segment.steps for e in others)
        return self._replace(
            start=sum(starts) / len(starts) if starts else self.start,
            whole=seconds / steps * self.steps if others else self.whole,
        )

    def grouped(
        self, segments: Sequence[Segment], workers: int, under_way: int = 0
    ) -> Iterator[list[Segment]]:
        """Into pieces of work for one worker, and enough of them for all.

        So many other segments are `under_way`, and the workers that have those need no more yet.
        """
        in_all = self.total(segments) * (
            1 + _OF_THOSE_UNDER_WAY * under_way / max(len(segments), 1)
        )
        most = min(group_seconds(workers), in_all / workers)
        group: list[Segment] = []
        seconds = 0.0
        for segment in segments:
            if group and (seconds + self.of(segment) / 2 > most or len(group) == _LARGEST_GROUP):
                yield group
                group, seconds = [], 0.0
            group.append(segment)
            seconds += self.of(segment)
        yield from [group] * bool(group)

    def total(self, segments: Iterable[Segment]) -> float:
        return sum(map(self.of, segments))


def group_seconds(workers: int) -> float:
    """Longer where many workers share the job's lock."""
    return GROUP_SECONDS * min(max(workers / _WORKERS_AT_THAT_PACE, 1), _MOST_LENGTHENED)
