"""Reducing each condition of an event along a path: to a mean, a moving mean or a spell.

Means sum the excess over the level, not the observable, so that one which equals the level is
exactly 0.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from tailrace.formulas import Formula, compose, name, number
from tailrace.simulation.simulator import DELAYED, STEP, Accumulator

_SEEN, _RUN = name("$seen"), name("$run")


class Reduced(NamedTuple):
    each: Sequence[Formula]  # the margin of each condition as it stands, the event's own first
    accumulators: tuple[Accumulator, ...] = ()
    progress: Formula | None = None  # of a mean: what its sum so far adds to the margin
    stride: int = 1  # steps over which it hardly changes
    spell: Formula | None = None  # rises towards 0 as one goes on

    @property
    def margin(self) -> Formula:
        """The event's own, wherever the other conditions hold."""
        own, *others = self.each
        if not others:
            return own
        return compose("where(rest > 0, own, none)", rest=_least(others), own=own, none=-math.inf)

    @property
    def together(self) -> Formula | None:
        return self.spell or (_least(self.each) if self.each[1:] else None)


def means_so_far(excesses: Sequence[Formula], opens: int, until: int) -> Reduced:
    sums, means = [], []
    for total, excess in zip(_sums(len(excesses)), excesses, strict=True):
        parts = {"step": STEP, "sum": total, "now": excess, "first": number(opens)}
        sums.append(
            Accumulator(total.name, 0.0, compose("where(step > first, sum + now, 0)", **parts))
        )
        means.append(compose("where(step > first, sum / (step - first), now)", **parts))
    progress = compose("sum / n", sum=name(sums[0].name), n=until - opens)
    return Reduced(means, tuple(sums), progress, max(1, until // 200))


def moving_means(excesses: Sequence[Formula], width: int, at_start: Sequence[float]) -> Reduced:
    """The first windows are padded with a fixed start's value, so that splitting can begin."""
    totals = _sums(len(excesses))
    sums = (
        Accumulator(total.name, 0.0, compose("sum + (new - old)", sum=total, new=new, old=old))
        for total, new, old in zip(totals, excesses, DELAYED, strict=False)
    )
    means = [
        compose(
            "where(seen >= n, sum, sum + (n - seen) * padding) / n",
            seen=_SEEN,
            n=width,
            sum=total,
            padding=first if math.isfinite(first) else -math.inf,
        )
        for total, first in zip(totals, at_start, strict=True)
    ]
    seen = Accumulator(_SEEN.name, 0.0, compose("seen + 1", seen=_SEEN))
    progress = compose("sum / n", sum=totals[0], n=width)
    return Reduced(means, (seen, *sums), progress, max(1, width // 32))


def spells(excesses: Sequence[Formula], width: int) -> Reduced:
    """A spell's margin is its least excess, which says nothing until it ends. So its score is the
    way to the level, and from there the share of the spell that has gone by."""
    now = _least(excesses)
    run = Accumulator(_RUN.name, 0.0, compose("where(now > 0, run + 1, 0)", now=now, run=_RUN))
    way = compose("where(run > 0, run / n, now) - 1", run=_RUN, n=width, now=now)
    return Reduced(DELAYED[: len(excesses)], (run,), spell=way)


def _sums(count: int) -> list[Formula]:
    return [name(f"$sum{n or ''}") for n in range(count)]


def _least(formulas: Sequence[Formula]) -> Formula:
    return reduce(lambda a, b: compose("min(a, b)", a=a, b=b), formulas)
