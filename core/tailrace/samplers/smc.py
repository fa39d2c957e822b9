"""Sequential Monte Carlo: the one loop of `gktl`, `gpa`, `guided` and `steer`.

A population of weighted paths runs from one resampling time to the next. There a *potential* says
which paths are promising. Those get several children, and the others few or none. The children of
a path together weigh, on average, what it did. So every weighted sum over the population stays
unbiased, and the potential decides only the variance.

The populations of a batch advance side by side, one to a row, and know nothing of each other.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.lineage import FamilyTree
from tailrace.samplers.resampling import are_copies
from tailrace.samplers.sample import UNPERTURBED
from tailrace.simulation.simulator import Paths, Simulator
from tailrace.util.arrays import Floats, Ints, Keys, States
from tailrace.util.randomness import Purpose, derive


class Children(NamedTuple):
    """The next population. Each array is flat, with one entry for each child."""

    parents: Ints  # in rising order
    noise: Keys  # a child that has its parent's key goes on as the parent would have
    perturbation: Keys  # from which a copy's perturbation is drawn, if the model needs one


class Potential(Protocol):
    """What tells one method from another. It keeps the weights of the working paths."""

    @property
    def weights(self) -> Floats:
        """Return what each working path weighs in its repeat's estimate."""

    def first_noise(self, step: int) -> Keys:
        """Return the keys with which the first paths run from `step`."""

    def weigh(self, paths: Paths) -> None:
        """Take in where the paths have got to, at a resampling time or at the horizon."""

    def resample(self, paths: Paths, noise: Keys, since: int, step: int) -> Children:
        """Choose the children of the paths that ran with `noise` between these two steps."""


class Generation(NamedTuple):
    """The population at the horizon."""

    paths: Paths
    ancestor: Ints  # the first path, counted through the whole batch, from which each descends
    tree: FamilyTree
    spinup_steps: int  # of one start


def evolve(
    simulator: Simulator,
    event: CompiledEvent,
    places: Keys,
    steps: Sequence[int],
    potential: Potential,
    amplitude: float | None,
) -> Generation:
    """Start a path for each of `places` at the first of `steps`, and resample at the others."""
    start_keys, noise = derive(places, Purpose.START), potential.first_noise(steps[0])
    states, spinup = simulator.start(start_keys, steps[0])
    tree, ancestor = FamilyTree(start_keys, steps[0]), np.arange(places.size)
    tree.grow(ancestor, ancestor, steps[0], noise)

    for since, step in pairwise([*steps, event.until]):
        last = step == event.until
        paths = simulator.advance(states, noise, event.monitor, step, keep_ends=not last)
        simulator.release(states)
        if paths.retries:
            paths.weigh_retries(potential.weights)
        potential.weigh(paths)
        if last:  # resampling now would only add noise
            break
        children = potential.resample(paths, noise, since, step)
        states, perturbed = _states_of(simulator, paths.ends, children, amplitude)
        turned = np.flatnonzero(children.noise != noise[children.parents])
        noise, ancestor = children.noise, ancestor[children.parents]
        tree.tips = tree.tips[children.parents]
        tree.grow(turned, turned, step, noise[turned], perturbed[turned])
    return Generation(paths, ancestor, tree, spinup)


def _states_of(
    simulator: Simulator, ends: States, children: Children, amplitude: float | None
) -> tuple[States, Keys]:
    """Return the children's states, and the keys of their perturbations.

    A parent's first child takes its state. Only the others are copied, and perturbed if need be.
    """
    states, copies = ends[children.parents], are_copies(children.parents)
    keys = np.full(states.size, UNPERTURBED, np.uint64)
    if amplitude is None:
        states[copies] = simulator.branch(states[copies])
    else:
        keys[copies] = derive(children.perturbation[copies], 0)
        states[copies] = simulator.perturb(states[copies], keys[copies], amplitude)
    simulator.release(ends[np.bincount(children.parents, minlength=ends.size) == 0])
    return states, keys
