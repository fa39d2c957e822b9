"""For each path, the states at which its score set a record: all it can ever be branched from.

Each path's records are a linked list from the lowest record to the highest, stored by state handle.
"""

import numpy as np

from tailrace.simulation.simulator import Records
from tailrace.util.arrays import NONE, Floats, Ints, States
from tailrace.util.jit import compiled


class RecordLevels:
    def __init__(self, paths: int) -> None:
        self.top = np.full(paths, -np.inf)
        self._bottom = np.full(paths, np.nan)  # NaN for a path with none: at or below no level
        self._first = np.full(paths, NONE)
        self._last = np.full(paths, NONE)
        self._score = np.empty(0)
        self._next = np.empty(0, np.int64)
        self._dropped = np.empty(0, np.int64)

    @classmethod
    def warm_up(cls) -> None:
        one, levels = np.zeros(1, np.int64), cls(1)
        levels.add(one, Records(one, np.zeros(1), one))
        levels.drop_up_to(np.zeros(1))

    def add(self, paths: Ints, records: Records) -> None:
        """Put records on top of those of `paths[records.path]`."""
        needed = records.state.max(initial=NONE) + 1
        if needed > self._score.size:
            self._score = np.resize(self._score, 2 * needed)
            self._next = np.resize(self._next, 2 * needed)
            self._dropped = np.empty_like(self._next)
        owners, scores, states = records
        _add(paths, owners, scores, states, self.top, self._last, *self._lists())

    def drop_up_to(self, levels: Floats) -> States:
        """Remove the records at or below the level of their repeat, and return their states."""
        count = _drop(np.ascontiguousarray(levels), self._dropped, *self._lists())
        return self._dropped[:count].copy()

    def lowest(self, paths: Ints) -> tuple[States, Floats]:
        return self._first[paths], self._bottom[paths]

    def _lists(self) -> tuple[Ints, Floats, Floats, Ints]:
        return self._first, self._bottom, self._score, self._next


@compiled
def _add(
    paths: Ints,
    owners: Ints,
    scores: Floats,
    states: States,
    top: Floats,
    last: Ints,
    first: Ints,
    bottom: Floats,
    score: Floats,
    above: Ints,
) -> None:
    for i in range(states.size):
        path, state = paths[owners[i]], states[i]
        score[state], above[state] = scores[i], NONE
        if first[path] == NONE:
            first[path], bottom[path] = state, scores[i]
        else:
            above[last[path]] = state
        last[path], top[path] = state, scores[i]


@compiled
def _drop(
    levels: Floats, dropped: States, first: Ints, bottom: Floats, score: Floats, above: Ints
) -> int:
    count, replicas = 0, first.size // levels.size
    for repeat in range(levels.size):
        level = levels[repeat]
        for path in range(repeat * replicas, (repeat + 1) * replicas):
            while bottom[path] <= level:
                dropped[count] = first[path]
                count += 1
                first[path] = above[first[path]]
                bottom[path] = np.nan if first[path] == NONE else score[first[path]]
    return count
