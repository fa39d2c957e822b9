"""The states that an equation simulator holds: one row each, reused once released."""

import numpy as np

from tailrace.simulation.simulator import MAX_STATE_BYTES as MAX_BYTES
from tailrace.util.arrays import Floats, States
from tailrace.util.errors import JobFailed


class StateTable:
    def __init__(self, width: int) -> None:
        self.rows = np.zeros((0, width))
        self.free = np.zeros(0, np.int64)  # a stack of `free_count` unused rows
        self.free_count = 0

    @property
    def held(self) -> int:
        return len(self.rows) - self.free_count

    def reserve(self, count: int, width: int = 0) -> None:
        """Make sure of `count` free rows at least `width` wide."""
        old_size, old_width = self.rows.shape
        if count <= self.free_count and width <= old_width:
            return
        width, needed = max(width, old_width), self.held + count
        most = MAX_BYTES // (8 * width)
        if max(needed, old_size) > most:
            raise JobFailed(
                f"One repeat needs more than {MAX_BYTES >> 30} GiB for its states. Use fewer "
                "method.replicas, or a larger model.dt."
            )
        size = old_size if count <= self.free_count else min(max(needed, old_size * 3 // 2), most)
        rows = np.zeros((size, width))
        rows[:old_size, :old_width] = self.rows
        free = np.empty(size, np.int64)
        added = size - old_size
        free[:added] = np.arange(size - 1, old_size - 1, -1)
        free[added : added + self.free_count] = self.free[: self.free_count]
        self.rows, self.free, self.free_count = rows, free, self.free_count + added

    def add(self, rows: Floats) -> States:
        self.reserve(len(rows))
        self.free_count -= len(rows)
        states = self.free[self.free_count : self.free_count + len(rows)].copy()
        self.rows[states, : rows.shape[1]] = rows
        return states

    def release(self, states: States) -> None:
        self.free[self.free_count : self.free_count + states.size] = states
        self.free_count += states.size
