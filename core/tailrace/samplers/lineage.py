"""The family tree of a batch's paths, from which any of them can be run again.

It holds a few numbers for each branching, however long the path. Legs from which no living path
descends are swept out as the tree grows.
"""

import numpy as np

from tailrace.samplers.sample import LEG, UNPERTURBED
from tailrace.util.arrays import NONE, Ints, Keys
from tailrace.util.jit import compiled


class FamilyTree:
    """`tips` holds the last leg of the path in each place."""

    def __init__(self, start_keys: Keys, step: int) -> None:
        self.tips = np.arange(start_keys.size)
        self._parent = np.empty(4 * start_keys.size, np.int64)
        self._legs: Keys = np.empty((self._parent.size, 3), np.uint64)  # `LEG`s, by column
        self._size = 0
        self._append(np.full(start_keys.size, NONE), step, start_keys, UNPERTURBED)

    @classmethod
    def warm_up(cls) -> None:
        tree = cls(np.zeros(1, np.uint64), 0)
        tree._make_room(0)
        tree.lineage(0)

    def grow(
        self,
        children: Ints,
        parents: Ints,
        step: int | Ints,
        keys: Keys,
        perturbation: Keys | int = UNPERTURBED,
    ) -> None:
        """The paths in the places `children` now leave those in `parents` at `step`."""
        if self._size + children.size > self._parent.size:
            self._make_room(children.size)
        self.tips[children] = self._append(self.tips[parents], step, keys, perturbation)

    def last_keys(self, places: Ints) -> Keys:
        return self._legs[:, 1].take(self.tips[places])

    def lineage(self, place: int) -> np.ndarray:
        """The start and legs of one path, as `LEG`s."""
        legs: np.ndarray = self._legs[_line(self._parent, self.tips[place])].view(LEG)[:, 0]
        # A branch from the state that a leg began at, or from before it, owes nothing to that leg.
        later = np.minimum.accumulate(legs["step"][:0:-1])[::-1]
        used = np.append(legs["step"][:-1] < later, True)
        used[0] = True
        return legs.compress(used)

    def _append(
        self, parents: Ints, step: int | Ints, keys: Keys, perturbation: Keys | int
    ) -> Ints:
        new = slice(self._size, self._size + parents.size)
        self._parent[new] = parents
        self._legs.view(np.int64)[new, 0] = step
        self._legs[new, 1] = keys
        self._legs[new, 2] = perturbation
        self._size = new.stop
        return np.arange(new.start, new.stop)

    def _make_room(self, count: int) -> None:
        self._size = _sweep(self._parent, self._legs, self._size, self.tips)
        if 2 * (self._size + count) > self._parent.size:
            size = 3 * (self._size + count)
            self._parent = np.resize(self._parent, size)
            self._legs = np.resize(self._legs, (size, 3))


@compiled
def _sweep(parent: Ints, legs: Keys, size: int, tips: Ints) -> int:
    """Move the legs that `tips` descend from to the front. A parent comes before its children."""
    alive = np.zeros(size, np.bool_)
    for tip in tips:
        alive[tip] = True
    for leg in range(size - 1, -1, -1):
        if alive[leg] and parent[leg] != NONE:
            alive[parent[leg]] = True
    moved_to, count = np.empty(size, np.int64), 0
    for leg in range(size):
        if alive[leg]:
            moved_to[leg] = count
            parent[count] = NONE if parent[leg] == NONE else moved_to[parent[leg]]
            for column in range(legs.shape[1]):
                legs[count, column] = legs[leg, column]
            count += 1
    for place in range(tips.size):
        tips[place] = moved_to[tips[place]]
    return count


@compiled
def _line(parent: Ints, tip: int) -> Ints:
    length, leg = 0, tip
    while leg != NONE:
        length, leg = length + 1, parent[leg]
    line, leg = np.empty(length, np.int64), tip
    for i in range(length):
        line[length - 1 - i], leg = leg, parent[leg]
    return line
