"""The channel laid out for the kernel, and what the kernel gives put in the channel's units.

Walls lie half-way between cells and bounce populations back. The inlet does the same and adds the
momentum of its profile. The outlet sends in the equilibrium of that profile, which fixes the
pressure and lets sound out.
"""

from collections.abc import Callable

import numpy as np

from tailrace.util.arrays import Flags, Floats, Ints
from tailrace_models.lbm.geometry import Channel
from tailrace_models.lbm.kernel import Links, Plan, run_rows
from tailrace_models.lbm.lattice import (
    DIRECTIONS,
    OPPOSITE,
    Populations,
    carrying,
    equilibrium,
    velocity_of,
)

_UPDATES_BETWEEN_REPORTS = 50_000_000


class Solver:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        length, width = channel.shape
        self._framed = length + 2, width + 2  # by a border of solid cells
        self._size = self._framed[0] * self._framed[1]
        self._shifts = DIRECTIONS @ [self._framed[1], 1]
        self._margin = channel.row_steps * int(self._shifts.max())
        self._span = self._size + 2 * self._margin
        self._origins = self._margin + self._span * np.arange(9)
        self.plan = self._planned()

    def advance(
        self,
        populations: Populations,
        rows: int,
        on_progress: Callable[[int], None] = lambda _: None,
    ) -> Floats:
        """Changes the populations. Returns rows of drag, lift, and u and v at each probe."""
        channel, memory = self._channel, np.zeros((9, self._span), np.float32)
        inside = memory[:, self._margin : -self._margin].reshape(9, *self._framed)[:, 1:-1, 1:-1]
        inside[:] = populations
        spare = np.empty(self._size, np.float32)
        forces, probed = np.empty((rows, 2)), np.empty((rows, self.plan.probes.size), np.float32)
        at_once = max(_UPDATES_BETWEEN_REPORTS // (self._size * channel.row_steps), 1)
        for first in range(0, rows, at_once):
            these = slice(first, first + at_once)
            run_rows(memory.ravel(), spare, self.plan, forces[these], probed[these])
            on_progress(0)
        populations[:] = inside
        populations[:, channel.solid] = 0
        with np.errstate(all="ignore"):  # a blow-up is for the caller to report
            velocity = velocity_of(probed.T.reshape(9, -1, 4, rows)).mean(axis=2) / channel.speed
        coefficients = forces / (channel.row_steps * channel.speed**2 * channel.cells / 2)
        return np.hstack([coefficients, velocity.T.reshape(rows, -1)])

    def _planned(self) -> Plan:
        channel = self._channel
        square, solid = np.pad(channel.square, 1), np.pad(channel.solid, 1, constant_values=True)
        inlet, outlet = np.zeros((2, *self._framed), bool)
        inlet[0], outlet[-1] = True, True
        on_square = self._coming_from(square)
        on_walls = self._coming_from(solid & ~(square | inlet | outlet))
        on_inlet, on_outlet = self._coming_from(inlet), self._coming_from(outlet)
        still = np.hstack([on_square, on_walls])
        added = [np.zeros(still.shape[1]), 2 * self._at_crossing(carrying, on_inlet)]
        return Plan(
            origins=self._origins,
            shifts=self._shifts,
            size=self._size,
            row_steps=channel.row_steps,
            kept=np.float32(1 - 1 / (3 * channel.viscosity + 0.5)),
            walls=self._links(np.hstack([still, on_inlet]), np.concatenate(added)),
            outlet=self._links(on_outlet, self._at_crossing(equilibrium, on_outlet)),
            pushes=-2.0 * DIRECTIONS[on_square[0]],
            probes=self._place(np.arange(9)[:, None, None], *channel.probes).ravel(),
        )

    def _coming_from(self, region: Flags) -> Ints:
        """The direction, x and y of each population that enters the fluid from there."""
        entering = [np.roll(region, each, (0, 1))[1:-1, 1:-1] for each in DIRECTIONS]
        return np.array(np.nonzero(np.array(entering) & ~self._channel.solid))

    def _at_crossing(self, populations_of: Callable[[Floats], Floats], links: Ints) -> Floats:
        """What the inlet profile gives each link, at the height where it crosses the boundary."""
        direction, _, y = links
        velocity = self._channel.inflow(y + 0.5 - DIRECTIONS[direction, 1] / 2)
        return np.asarray(populations_of(velocity)[direction, np.arange(direction.size)])

    def _place(self, direction: Ints, x: Ints, y: Ints) -> Ints:
        return self._origins[direction] + (x + 1) * self._framed[1] + y + 1

    def _links(self, links: Ints, added: Floats) -> Links:
        direction, x, y = links
        shift = self._shifts[direction]
        source = self._place(OPPOSITE[direction], x, y) - shift
        return Links(self._place(direction, x, y), source, shift, added.astype(np.float32))
