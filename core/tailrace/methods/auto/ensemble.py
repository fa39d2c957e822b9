"""A weighted ensemble (Huber and Kim 1996), to find routes that no score leads along.

Space is cut into cells, and after each short move every occupied cell is resampled to the same
number of walkers. They spread in all directions at once, and their weights say how likely each
place is to be reached. A place that is much less likely than the event lies on no route to it.
"""

from dataclasses import replace

import numpy as np

from tailrace.methods.auto.committor import Moves
from tailrace.samplers.resampling import resample
from tailrace.simulation.simulator import Monitor, Simulator
from tailrace.util.arrays import Floats, Ints, Keys
from tailrace.util.randomness import Purpose, derive, replica_keys, uniforms

ROUNDS = 200
_WALKERS_IN_A_CELL = 16
_FIRST_WIDTH = 0.25  # of a cell, in units of `scale`


def explore(
    simulator: Simulator,
    monitor: Monitor,
    keys: Keys,
    scale: Floats,
    lag: int,
    walkers: int,
    lightest: float,
) -> Moves:
    """The last readings of `monitor` are the coordinates, one for each entry of `scale`."""
    monitor = replace(monitor, readings=(monitor.stop, *monitor.readings[-scale.size :]))
    own = replica_keys(keys, _WALKERS_IN_A_CELL)
    states = simulator.start(derive(own, Purpose.START)).states
    places = simulator.advance(states, own, monitor, 0).readings[:, 1:]
    weights, width, moves = np.full(own.size, 1 / own.size), _FIRST_WIDTH, []
    for count in range(1, ROUNDS + 1):
        own = replica_keys(derive(keys, Purpose.NOISE, count), states.size)
        ran = simulator.advance(states, own, monitor, count * lag, keep_ends=True)
        stopped, after = ran.readings[:, 0] > 0, ran.readings[:, 1:]
        moves.append(Moves(places, after, ran.hit, stopped & ~ran.hit))
        going = np.flatnonzero(~stopped)
        while True:
            cell = _cells(after[going] / (width * scale))
            mass = np.bincount(cell, weights[going]).astype(float)
            if (mass > lightest).sum() * _WALKERS_IN_A_CELL <= walkers:
                break
            width *= 1.1
        picked, weights = _resampled(cell, weights[going], mass, lightest, own[:1])
        simulator.release(states)
        states, places = simulator.branch(ran.ends[going[picked]]), after[going[picked]]
        simulator.release(ran.ends)
        if not states.size:
            break
    simulator.release(states)
    return Moves(*map(np.concatenate, zip(*moves, strict=True)))


def _cells(places: Floats) -> Ints:
    places = np.nan_to_num(places, posinf=0, neginf=0)
    corner = (places - places.min(axis=0, initial=np.inf)).clip(max=1000).astype(np.int64)
    return np.unique(corner @ 1001 ** np.arange(places.shape[1]), return_inverse=True)[1]


def _resampled(
    cell: Ints, weights: Floats, mass: Floats, lightest: float, key: Keys
) -> tuple[Ints, Floats]:
    """Resample within each cell that is heavy enough. Return the picks and their weights."""
    order = np.argsort(cell, kind="stable")
    due = _WALKERS_IN_A_CELL * weights / mass[cell] * (mass[cell] > lightest)
    picks = order[resample(due[None, order], 1 - uniforms(derive(key, Purpose.PARENT)))]
    return picks, mass[cell[picks]] / _WALKERS_IN_A_CELL
