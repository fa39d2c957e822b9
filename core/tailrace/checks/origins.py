"""Origins that are dispersed around a model's usual states, to look for its other regimes."""

import math

import numpy as np

from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats

AT_REST = 1e-6  # of a variable's size: a spread that counts as none
ORIGINS, _CANDIDATES = 64, 1024
_NEAREST, _FARTHEST = 3.0, 3e4  # standard deviations
_LARGEST_MOVE = (
    0.75  # in one step, over the distance: from beyond that a scheme is not to be trusted
)


def dispersed_origins(system: System, usual: Floats, spinup: int) -> Floats:
    """Points from near the usual states to far from them, from which a run can soon come back."""
    random = np.random.RandomState(0)  # a stream that NumPy has frozen
    mean, spread = usual.mean(axis=0), usual.std(axis=0)
    unit = np.where(spread > AT_REST * abs(mean), spread, np.where(mean, abs(mean), 1) / 100)
    radius = np.exp(random.uniform(math.log(_NEAREST), math.log(_FARTHEST), (_CANDIDATES, 1)))
    if system.reactions:  # whole jumps keep to the lattice, and to whatever is conserved
        sizes = abs(system.jumps / unit).max(axis=1, initial=1e-9)
        counts = np.round(radius * random.standard_normal((_CANDIDATES, sizes.size)) / sizes)
        moves = counts @ system.jumps
    else:
        directions = random.standard_normal((_CANDIDATES, mean.size))
        directions[::2] = directions[::2, :1]  # a field changes its regime as a whole
        moves = radius * directions * unit
    points = usual[np.arange(_CANDIDATES) % len(usual)] + moves
    with np.errstate(all="ignore"):
        values = system.values_at(points.T)
        distance = np.linalg.norm((points - mean) / unit, axis=1)
        pace = np.linalg.norm(system.drift_at(points.T).T / unit, axis=1) * system.dt / distance
        usable = (pace < _LARGEST_MOVE) & (pace > 1 / (2 * spinup))
        for noise in system.noise.values():
            usable &= np.isfinite(noise.evaluate(values))
        for reaction in system.reactions:  # whose cost grows with their rates
            usable &= (reaction.rate.evaluate(values) >= 0) & (radius[:, 0] < 10 * _NEAREST)
    if system.reactions:
        usable &= ((points >= 0) | (usual < 0).any(axis=0)).all(axis=1)
    chosen: Floats = points[usable][:ORIGINS]
    return chosen
