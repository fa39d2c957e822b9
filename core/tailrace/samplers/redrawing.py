"""The variant of splitting without extinction (Brehier et al. 2016, section 3.5.1).

A classic branch copies the state at which its parent crossed the level, and ties with the parent
if neither gets higher. Here a branch goes back one step, and draws that step again until it too
crosses. No two paths then share a highest score, unless the score itself takes few values.

A crossing that was a rare leap could take millions of draws, so the draws are limited and the leap
is then copied. Once seen it is always copied, which keeps the estimate unbiased.
"""

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.samplers.population import Population
from tailrace.simulation.simulator import Records, Simulator
from tailrace.util.arrays import Flags, Floats, Ints, Keys, States
from tailrace.util.randomness import Purpose, derive

_MOST_STEPS_TRIED = 4096
_FEWEST_TRIES = 8
_NEVER = np.iinfo(np.int64).min


class RedrawingPopulation(Population):
    # Above minus infinity, so that the start, which all paths may share, is no record.
    _FLOOR = float(np.finfo(float).min)

    def branch(self, children: Ints, parents: Ints, keys: Keys, level: Floats) -> None:
        simulator = self._simulator
        crossed = self._levels.lowest(parents)[0]
        crossing = simulator.steps_of(crossed)
        simulator.release(self._origins[children])
        copied = crossing == self._copied_at[parents]
        new = np.flatnonzero(~copied)
        above = np.maximum(level[new], self._FLOOR)
        copied[new] = ~self._redraw(children[new], parents[new], crossing[new], keys[new], above)

        self._copied_at[children] = _NEVER
        if copied.any():
            children, parents = children[copied], parents[copied]
            self._copied_at[children] = self._copied_at[parents] = crossing[copied]
            self._origins[children] = simulator.branch(crossed[copied])
            super().branch(children, parents, keys[copied], level[copied])

    def _redraw(
        self, children: Ints, parents: Ints, crossing: Ints, keys: Keys, level: Floats
    ) -> Flags:
        """Returns which of the children crossed again, and have been run."""
        simulator, event = self._simulator, self._compiled
        # The state before the crossing was not kept, so the parent's last leg is run again.
        before = (crossing - 1) // event.restart_steps * event.restart_steps
        noise = self._tree.last_keys(parents)
        back = simulator.advance(
            self._origins[parents], noise, event.monitor, before, keep_ends=True
        )
        weights = self._latest_weight[children // self._replicas] * self._share[children]
        back.weigh_retries(weights)
        done, noise, tried = _cross_again(
            simulator, event, back.ends, crossing, keys, level, weights
        )
        self._steps[children] += back.steps + tried
        simulator.release(back.ends[~done])
        children, parents, origins = children[done], parents[done], back.ends[done]
        self._origins[children] = origins
        self._tree.grow(children, parents, before[done], noise[done])
        self._run_branches(children, parents, origins, noise[done], level[done])
        return done

    def _leave_starts(self, starts: States) -> None:
        self._origins = starts  # where the last leg of each path began
        self._copied_at = np.full(starts.size, _NEVER)
        # A start that is itself a hit has no step to draw again.
        at_once = np.flatnonzero(self._hit & np.isneginf(self._levels.top))
        copies, top = self._simulator.branch(starts[at_once]), np.full(at_once.size, np.inf)
        self._levels.add(at_once, Records(np.arange(at_once.size), top, copies))
        self._copied_at[at_once] = self._simulator.steps_of(copies)

    def close(self) -> None:
        super().close()
        self._simulator.release(self._origins)


def _cross_again(
    simulator: Simulator,
    event: CompiledEvent,
    states: States,
    crossing: Ints,
    keys: Keys,
    level: Floats,
    weights: Floats,
) -> tuple[Flags, Keys, Ints]:
    """For each state: whether a draw crossed, the first key that did, and the steps tried."""
    found, steps = np.empty_like(keys), np.zeros(keys.size, np.int64)
    waiting, tried, count = np.arange(keys.size), 0, 1
    while waiting.size and tried < max(_MOST_STEPS_TRIED // event.restart_steps, _FEWEST_TRIES):
        owner = np.repeat(waiting, count)
        noise = derive(keys[owner], Purpose.REDRAW, np.arange(tried, tried + count))
        ran = simulator.advance(
            states[owner], noise, event.monitor, crossing[owner], records_above=level[owner]
        )
        simulator.release(ran.records.state)
        ran.weigh_retries(weights[owner] / (tried + count))  # the draws share one path's weight
        crossed = np.bincount(ran.records.path, minlength=owner.size).reshape(-1, count) > 0
        found[waiting] = noise.reshape(-1, count)[np.arange(waiting.size), crossed.argmax(axis=1)]
        steps[waiting] += ran.steps.reshape(-1, count).sum(axis=1)
        waiting, tried = waiting[~crossed.any(axis=1)], tried + count
        count = tried
    return np.bincount(waiting, minlength=keys.size) == 0, found, steps
