"""Streaming and collision, in one pass over memory.

Each direction's populations lie in one flat array. Streaming moves them all by the same number of
places, so nothing is copied: the window through which they are seen slides the other way. A step
is then one unit-stride loop that collides every cell in place. Solid cells are collided too, to
keep that loop free of branches. What they hold never reaches the fluid, since the boundary rules
overwrite every population that comes out of one.
"""

from typing import NamedTuple

import numpy as np

from tailrace.util.arrays import Floats, Ints
from tailrace.util.jit import allocation_free, inlined
from tailrace_models.lbm.lattice import Populations

# As float32, or they would widen the arithmetic.
ONE, TWO, FOUR, HALF, QUARTER, THIRD, NINTH = np.array(
    [1, 2, 4, 1 / 2, 1 / 4, 1 / 3, 1 / 9], np.float32
)


class Links(NamedTuple):
    """Populations that the boundary supplies. Places are those before any window has slid."""

    target: Ints
    source: Ints  # the one that left the same cell the opposite way
    shift: Ints  # of the target's direction
    added: Populations  # what the boundary adds


class Plan(NamedTuple):
    origins: Ints  # where each direction's window begins
    shifts: Ints  # how many places a step takes each direction
    size: int  # of a window
    row_steps: int
    kept: np.float32  # the share of the shear stress that survives a collision
    walls: Links  # the source bounces back. The obstacle's come first
    outlet: Links  # the source is lost
    pushes: Floats  # [link of the obstacle, component]: the force of a unit population
    probes: Ints  # places to read at the end of each row


@allocation_free
def run_rows(
    memory: Populations, spare: Populations, plan: Plan, forces: Floats, probed: Populations
) -> None:
    """Run a row of steps for each row of `forces`, which gets their sum."""
    for row in range(len(forces)):
        drag = lift = 0.0
        for step in range(1, plan.row_steps + 1):
            _supply(memory, plan.walls, plan.outlet, step)
            for link in range(len(plan.pushes)):
                bounced = memory[plan.walls.target[link] - step * plan.walls.shift[link]]
                drag += plan.pushes[link, 0] * bounced
                lift += plan.pushes[link, 1] * bounced
            collide(memory, plan, step)
        forces[row, 0], forces[row, 1] = drag, lift
        for direction in range(1, 9):  # slide back, so that the margins can be narrow
            _copy(memory[_window(plan, direction, plan.row_steps)], spare)
            _copy(spare, memory[_window(plan, direction, 0)])
        for probe in range(len(plan.probes)):
            probed[row, probe] = memory[plan.probes[probe]]


@inlined
def _window(plan: Plan, direction: int, step: int) -> slice:
    first = plan.origins[direction] - step * plan.shifts[direction]
    return slice(first, first + plan.size)


@inlined
def _copy(source: Populations, target: Populations) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@inlined
def _supply(memory: Populations, walls: Links, outlet: Links, step: int) -> None:
    # Unsigned places spare numba its test for a negative index.
    for link in range(len(walls.target)):
        slid = step * walls.shift[link]
        bounced = memory[np.uint64(walls.source[link] + slid)]
        memory[np.uint64(walls.target[link] - slid)] = bounced + walls.added[link]
    for link in range(len(outlet.target)):
        memory[np.uint64(outlet.target[link] - step * outlet.shift[link])] = outlet.added[link]


@inlined
def collide(memory: Populations, plan: Plan, step: int) -> None:
    """Relax the central moments: shear at the rate that sets the viscosity, the rest at once."""
    rest = memory[_window(plan, 0, step)]
    e, n = memory[_window(plan, 1, step)], memory[_window(plan, 2, step)]
    w, s = memory[_window(plan, 3, step)], memory[_window(plan, 4, step)]
    ne, nw = memory[_window(plan, 5, step)], memory[_window(plan, 6, step)]
    sw, se = memory[_window(plan, 7, step)], memory[_window(plan, 8, step)]
    kept = plan.kept
    for i in range(plan.size):
        level, upright, rising, falling = e[i] + w[i], n[i] + s[i], ne[i] + sw[i], nw[i] + se[i]
        to_ne, to_se = ne[i] - sw[i], se[i] - nw[i]
        excess = (rest[i] + (level + upright)) + (rising + falling)  # the density, less 1
        jx, jy = (e[i] - w[i]) + (to_ne + to_se), (n[i] - s[i]) + (to_ne - to_se)
        volume = ONE / (ONE + excess)
        ux, uy = jx * volume, jy * volume
        flux_xx, flux_yy, flux_xy = jx * ux, jy * uy, jx * uy

        stretch = HALF * kept * ((level - upright) - (flux_xx - flux_yy))
        shear = kept * ((rising - falling) - flux_xy)

        # The raw moments after the collision, less those of a fluid at rest.
        pressure, twice_shear = THIRD * excess, TWO * shear
        central_yy = pressure - stretch
        xx, yy, xy = (pressure + stretch) + flux_xx, central_yy + flux_yy, shear + flux_xy
        carried = uy * (xx + THIRD)
        xxy, xyy = carried + ux * twice_shear, ux * (yy + THIRD) + uy * twice_shear
        xxyy = NINTH * excess + uy * carried + ux * (ux * (central_yy + THIRD) + FOUR * uy * shear)

        even_x, even_y, odd_x, odd_y = xx - xxyy, yy - xxyy, jx - xyy, jy - xxy
        rest[i] = (excess - xx) - even_y
        e[i], w[i] = HALF * (even_x + odd_x), HALF * (even_x - odd_x)
        n[i], s[i] = HALF * (even_y + odd_y), HALF * (even_y - odd_y)
        rising, falling, to_ne, to_se = xxyy + xy, xxyy - xy, xyy + xxy, xyy - xxy
        ne[i], sw[i] = QUARTER * (rising + to_ne), QUARTER * (rising - to_ne)
        se[i], nw[i] = QUARTER * (falling + to_se), QUARTER * (falling - to_se)
