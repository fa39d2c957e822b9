"""How much halving the time step changes an event's probability, as ordinary runs show it.

Runs are made in pairs, at a step and at half of it, which share their start and their noise. Unless
the model is chaotic the two stay close, so a few pairs show a very small change. Ordinary runs do
not reach a rare level. So the shifts in their mean and in their upper tail are extended linearly to
the level. Multiplied by the slope of log p there, that shift is the change in log p.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from tailrace.checks.testing import Runner, keys_for
from tailrace.ensembles.series import moving_mean
from tailrace.events.compiling import compile_event
from tailrace.events.stationary import for_windows, is_stationary
from tailrace.events.windows import Windows
from tailrace.schema.event import Event, LevelEvent
from tailrace.schema.result import SMALLEST_PROBABILITY
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.model import ModelWithEquations
from tailrace.simulation.simulator import NO_END
from tailrace.util.arrays import Floats
from tailrace.util.randomness import Purpose

_GROUPS = 16  # of pairs, for the jackknife
_FEWEST_PAIRS, _MOST_PAIRS, _LONG_PAIRS = 32, 2**17, 32
_MOST_TRACED = 10**6  # steps, over all the long runs
_LONGEST_TRANSITION = 10**4  # steps, where the event sets no end
_IN_THE_TAIL, _LEAST_SHARE = 50, 0.01  # values, and their share of all
# On -log p by an exponential tail, which is 0.9 of a Gaussian's at 4 sigma and 0.5 at 10.
_THINNER = 1.5
_HEAVY = 1.5  # the mean excess in the tail, over the spread. An exponential law has 1


class Change(NamedTuple):
    """How far the margins near the level rise when the step is halved."""

    shift: float
    error: float
    slope: float  # a guess at how fast the log of the probability falls with the level

    @property
    def is_seen(self) -> bool:
        return abs(self.shift) > 3 * self.error

    @property
    def at_most(self) -> float:
        return abs(self.shift) + 2 * self.error


def change_on_halving(
    model: ModelWithEquations, event: Event, dt: float, runner: Runner, allowance: float
) -> Change:
    """Take about `allowance` steps. Raises `JobFailed` if the model breaks down at either step."""
    long = model.stepped(dt, paired_noise=model.noisy)
    spinup = spinup_of(runner.simulator(long))
    short, event = long.stepped(dt / 2, spinup=spinup * dt), _in_whole_steps(event, dt)
    compiled = compile_event(event, long)
    width = compiled.until if event.kind == "average" else compiled.monitor.delay or 1
    if is_stationary(event, compiled, long) and (width < _MOST_TRACED / 20 or not event.horizon):
        steps = min(allowance / 3, _MOST_TRACED)
        count = _LONG_PAIRS if steps > 4 * width * _LONG_PAIRS else _GROUPS
        length = int(max(steps / count, 2 * width))
        pairs = [
            _windows(each, event, runner, count, width, length, n) for n, each in _both(long, short)
        ]
    else:
        until = _LONGEST_TRANSITION if compiled.until == NO_END else compiled.until
        cost = 3 * (spinup + compiled.path_steps)
        count = int(np.clip(allowance / cost, _FEWEST_PAIRS, _MOST_PAIRS))
        count = _GROUPS if model.first_values is not None and not model.noisy else count
        pairs = [_margins(each, event, runner, count, until, n) for n, each in _both(long, short)]
    period = getattr(event, "period", None)
    return change_between(pairs[0], pairs[1], period and math.log(period / dt))


def _both(*models: ModelWithEquations) -> list[tuple[int, ModelWithEquations]]:
    """Each with the number of its steps in one of the longer."""
    return [*enumerate(models, 1)]


def _in_whole_steps(event: Event, dt: float) -> Event:
    """A step longer than the job's need not divide its durations, so they are rounded up.

    A spell is tested as a moving mean of its length, and without any other conditions.
    """
    if isinstance(event, LevelEvent):
        event = event.model_copy(update={"window": event.width, "lasting": None, "also": None})
    durations = {key: getattr(event, key, None) for key in ("horizon", "window")}
    whole = {key: math.ceil(each / dt - 1e-6) * dt for key, each in durations.items() if each}
    return event.model_copy(update=whole)


def _margins(
    model: ModelWithEquations, event: Event, runner: Runner, count: int, until: int, parts: int
) -> Floats:
    """As [pair, 1]. A noisy path passes more levels the oftener it is looked at, whatever the
    scheme, so both runs of a pair are looked at equally often."""
    monitor = compile_event(event, model, every=parts if model.noisy else 1).monitor
    simulator = runner.simulator(model)
    states = runner.start(simulator, keys_for(count, Purpose.START))
    ran = simulator.advance(states, keys_for(count, Purpose.NOISE), monitor, until * parts)
    return ran.margin[:, None]


def _windows(
    model: ModelWithEquations,
    event: Event,
    runner: Runner,
    count: int,
    width: int,
    length: int,
    parts: int,
) -> Floats:
    """The margin of every window of long runs, as [pair, window]."""
    plain = compile_event(event.model_copy(update={"window": None}), model)
    traced = for_windows(plain, Windows(1, 1, 0, 1), 0, model.dt).monitor
    simulator = runner.simulator(model)
    states = runner.start(simulator, keys_for(count, Purpose.START))
    noise = keys_for(count, Purpose.NOISE)
    trace = simulator.advance(states, noise, traced, length * parts).trace
    return moving_mean(trace[:, parts::parts, 0], width)[:, :: max(width // 16, 1)]


def change_between(long: Floats, short: Floats, rarity: float | None = None) -> Change:
    """From the margins at each step, with a row for each pair.

    With a `rarity`, the level is not known yet, and is put where -log p would be that.
    """
    usable = (abs(long) < 1e100).all(axis=1) & (abs(short) < 1e100).all(axis=1)
    long, short = long[usable], short[usable]
    if len(long) < _GROUPS or np.array_equal(long, short):
        return Change(0.0, 0.0, 0.0)
    if not short.std() > 1e-9 * abs(short).max():  # the answer is 0 or 1, unless the sign can turn
        shift = float((short - long).mean())
        return Change(shift, 0.0, (abs(shift) > abs(short).min() / 2) / max(abs(shift), 1e-100))
    share = float(np.clip(_IN_THE_TAIL / short.size, _LEAST_SHARE, 0.25))
    tail = _tail(short, share)
    excess = float(tail.mean() - tail[0])
    if rarity:
        level = tail[0] + excess * (rarity / _THINNER + math.log(share))
        long, short = long - level, short - level
    share, unit = float(np.clip((short > 0).mean(), share, 0.5)), 1.0
    if excess > _HEAVY * short.std():  # on a log scale, such a tail is light
        middle = np.median(short)
        scale = abs(short - middle).mean()
        long, short = (
            np.arcsinh((m - middle) / scale) + np.arcsinh(middle / scale) for m in (long, short)
        )
        unit = math.hypot(middle, scale)
    group = np.arange(len(long)) % _GROUPS
    rests = [_shift(long[group != g], short[group != g], share) for g in range(_GROUPS)]
    error = math.sqrt(_GROUPS - 1) * float(np.std(rests))
    return Change(unit * _shift(long, short, share), unit * error, _slope(short, share) / unit)


def _tail(margins: Floats, share: float) -> Floats:
    """The highest of them, with the lowest of those first."""
    place = margins.size - max(round(share * margins.size), 2)
    return np.partition(margins.ravel(), place)[place:]


def _shift(long: Floats, short: Floats, share: float) -> float:
    """How far the margins near 0 move."""
    mean, top = short.mean(), _tail(short, share).mean()
    middle, upper = mean - long.mean(), top - _tail(long, share).mean()
    way = max(-mean / (top - mean), 0) if top > mean else 0.0
    return float(middle + way * (upper - middle))


def _slope(margins: Floats, share: float) -> float:
    """How fast the log of the probability falls with the level."""
    mean, spread, tail = float(margins.mean()), float(margins.std()), _tail(margins, share)
    if (margins > 0).mean() >= share:  # ordinary runs reach it: a normal's hazard
        depth = -mean / spread
        return math.exp(-(depth**2) / 2 - float(log_ndtr(-depth))) / (2.5066 * spread)
    excess = max(float(tail.mean() - tail[0]), 1e-3 * spread)
    rarity = min(_THINNER * (-math.log(share) - tail[0] / excess), -math.log(SMALLEST_PROBABILITY))
    return float(2 * rarity / max(-mean, spread))
