"""Making, stirring and looking at a flow."""

import numpy as np

from tailrace.schema.grids import Coordinate, Grid
from tailrace.util.arrays import Floats
from tailrace_models.lbm.geometry import Channel
from tailrace_models.lbm.lattice import Populations, carrying, density_of, equilibrium, velocity_of


def laminar(channel: Channel) -> Populations:
    """The inlet profile everywhere but in the solids."""
    profile = equilibrium(channel.inflow(np.arange(0.5, channel.shape[1], dtype=float)))
    return np.where(channel.solid, 0, profile[:, None, :]).astype(np.float32)


def stir(channel: Channel, populations: Populations, seed: int, amplitude: float) -> None:
    """Add random eddies of about the obstacle's size, whose rms speed is `amplitude`.

    No cell's mass changes. The eddies are the curl of a stream function that is 0 on every
    boundary, so they make next to no sound, and take no fluid through a wall.
    """
    coarse = np.random.default_rng(seed).standard_normal(
        (2 * channel.length + 1, 2 * channel.width + 1)
    )
    spacing = channel.cells // 2
    stream = _refined(_refined(coarse, spacing).T, spacing).T * channel.clearance
    # It is known at the corners of the cells.
    along_y, along_x = np.diff(stream, axis=1), np.diff(stream, axis=0)
    eddies = np.array([along_y[1:] + along_y[:-1], -along_x[:, 1:] - along_x[:, :-1]])
    size = np.sqrt((eddies**2).sum() / np.count_nonzero(~channel.solid))
    populations += carrying(eddies * (amplitude * channel.speed / size)).astype(np.float32)


def vorticity(channel: Channel, populations: Populations) -> Floats:
    """As [y, x], and 0 in the solids."""
    u, v = velocity_of(populations)
    curl = (np.gradient(v, axis=0) - np.gradient(u, axis=1)) * channel.unit_steps
    return np.where(channel.solid, 0.0, curl).T


def pressure(channel: Channel, populations: Populations) -> Floats:
    """Over density x speed^2, as [y, x]. The speed of sound squared is 1/3."""
    return np.where(channel.solid, 0.0, (density_of(populations) - 1) / 3 / channel.speed**2).T


def speed(channel: Channel, populations: Populations) -> Floats:
    return np.where(channel.solid, 0.0, np.hypot(*velocity_of(populations)) / channel.speed).T


FIELDS = {"vorticity": vorticity, "pressure": pressure, "speed": speed}


def grid_of(channel: Channel) -> Grid:
    x, y = ((np.arange(count) + 0.5) / channel.cells for count in channel.shape)
    coords = {"y": Coordinate(("y",), y), "x": Coordinate(("x",), x)}
    return Grid(("y", "x"), coords, land=channel.solid.T.astype(float))


def _refined(values: Floats, factor: int) -> Floats:
    """With `factor` times as many gaps between its rows, filled smoothly."""
    share = (np.arange(factor) / factor)[:, None]
    share = share**2 * (3 - 2 * share)
    between = values[:-1, None] * (1 - share) + values[1:, None] * share
    return np.vstack([*between, values[-1:]])
