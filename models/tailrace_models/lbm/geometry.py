"""Where things are in the channel, and how its units turn into the lattice's.

The unit of length is the obstacle's side, and that of speed is the peak of the inlet profile.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailrace.util.arrays import Flags, Floats, Ints

ROWS_PER_TIME = 4  # of observables
GRID_AT = 1  # from the inlet to the front of the bars


@dataclass(frozen=True)
class Channel:
    cells: int
    length: int
    width: int
    bars: int
    obstacle: bool
    obstacle_at: int
    reynolds: float
    row_steps: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.length * self.cells, self.width * self.cells

    @property
    def unit_steps(self) -> int:
        return ROWS_PER_TIME * self.row_steps

    @property
    def speed(self) -> float:
        return self.cells / self.unit_steps

    @property
    def viscosity(self) -> float:
        return self.speed * self.cells / self.reynolds

    @property
    def bar_cells(self) -> int:
        """The side of a bar. Together they block about half of the channel."""
        return self.shape[1] // (2 * self.bars) if self.bars else 0

    def inflow(self, y: Floats) -> Floats:
        """The velocity, as [component, ...], at so many cells from the lower wall."""
        across = y / self.shape[1]
        return np.array([4 * self.speed * across * (1 - across), np.zeros_like(across)])

    @cached_property
    def square(self) -> Flags:
        inside = np.zeros(self.shape, bool)
        x, y = self.obstacle_at * self.cells, (self.shape[1] - self.cells) // 2
        inside[x : x + self.cells, y : y + self.cells] = self.obstacle
        return inside

    @cached_property
    def solid(self) -> Flags:
        inside, side, x = self.square.copy(), self.bar_cells, GRID_AT * self.cells
        for bar in range(self.bars):
            y = round((bar + 0.5) * self.shape[1] / self.bars - side / 2)
            inside[x : x + side, y : y + side] = True
        return inside | inside[:, ::-1]  # rounding must not favour one wall

    @cached_property
    def clearance(self) -> Floats:
        """At the corners of the cells: 0 on a boundary, rising to 1 half a unit away from it."""
        fluid = np.pad(~self.solid, 1)
        clear = fluid[1:, 1:] & fluid[1:, :-1] & fluid[:-1, 1:] & fluid[:-1, :-1]
        distance = np.zeros(clear.shape)
        for _ in range(self.cells // 2):
            distance += clear
            clear = clear & np.roll(clear, 1, 0) & np.roll(clear, -1, 0)
            clear = clear & np.roll(clear, 1, 1) & np.roll(clear, -1, 1)
        return distance / (self.cells // 2)

    @property
    def probes(self) -> Ints:
        """The four cells around each of two points on the axis, as [coordinate, point, cell]."""
        xs = self.cells * np.array([self.obstacle_at - 1, self.obstacle_at + 2])
        x = xs[:, None] + [-1, -1, 0, 0]
        return np.array([x, np.broadcast_to(self.shape[1] // 2 + np.array([-1, 0] * 2), x.shape)])
