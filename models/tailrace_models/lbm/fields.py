"""Making, stirring and looking at a flow."""

import numpy as np

from tailrace.util.arrays import Floats
from tailrace_models.lbm.geometry import Channel
from tailrace_models.lbm.lattice import Populations, carrying, equilibrium, velocity_of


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


def _refined(values: Floats, factor: int) -> Floats:
    """With `factor` times as many gaps between its rows, filled smoothly."""
    share = (np.arange(factor) / factor)[:, None]
    share = share**2 * (3 - 2 * share)
    between = values[:-1, None] * (1 - share) + values[1:, None] * share
    return np.vstack([*between, values[-1:]])
