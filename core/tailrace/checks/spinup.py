"""The spin-up of equations: does it reach a law that lasts, and is that law the only one?

An ensemble is looked at after half the spin-up, all of it, twice it, and so on. It has settled at
an age if its law is the same at four times that age. The spin-up must last twice as long as that,
since a change too small for the test to see can still matter in the tail. Unless the job says where
to spin up from, runs from origins dispersed far around the ensemble must come to the same law too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from tailrace.checks.origins import AT_REST, ORIGINS, dispersed_origins
from tailrace.checks.testing import Runner, keys_for, once
from tailrace.formulas import Formula
from tailrace.schema.base import Check
from tailrace.schema.result import SettledSpinup
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.model import ModelWithEquations
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.simulation.systems import System
from tailrace.util.arrays import Flags, Floats, Keys, States
from tailrace.util.errors import JobFailed
from tailrace.util.formatting import figure, in_time, time_at
from tailrace.util.randomness import Purpose, derive

_FEWEST, _MOST = 128, 2048  # replicas
_WORK, _MOST_WORK = 4e6, 3e8  # steps of one variable: of their spin-up, and of the whole test
_FALSE_ALARMS = 1e-5
_NOTICEABLE = 0.05  # standard deviations


def settle(
    model: ModelWithEquations, quantities: tuple[Formula, ...], on_progress: ProgressCallback
) -> SettledSpinup:
    """Raises `JobFailed` if no spin-up gives a stationary start.

    Where some variable never settles, as an angle that winds, it is enough that `quantities` do.
    """
    runner = Runner(on_progress)
    seen, steps = once(
        ("spinup", model.spec.model_dump_json()), lambda: (_looks(model, runner), runner.steps)
    )
    names, preface = model.system.variables, ""
    if (restless := seen.moved) is not None and quantities:
        preface = f"{names[restless]} never settles, so only what is asked about was tested. "
        names, seen = ("what is asked about",), seen.of(model.system, quantities)
    return _judged(model, seen, names, preface, steps)


class _Looks(NamedTuple):
    """Each as [run, variable]."""

    own: list[Floats]  # at half the spin-up, and then at each doubling of that age
    others: Floats | None  # the runs from dispersed origins, at the last age
    floor: Floats  # the smallest change in each variable that counts
    spinup: int

    @property
    def moved(self) -> int | None:
        return _moved(self.own[-3], self.own[-1], self.floor)

    @property
    def apart(self) -> int | None:
        return None if self.others is None else _apart(self.own[-1], self.others, self.floor)

    def age(self, look: int) -> int:
        return int(math.ceil(self.spinup / 2) * 2**look)

    def of(self, system: System, quantities: tuple[Formula, ...]) -> "_Looks":
        def evaluated(variables: Floats) -> Floats:
            values = system.values_at(variables.T)
            values |= {key: each.evaluate(values) for key, each in system.observables.items()}
            return np.column_stack([each.evaluate(values) for each in quantities])

        own = [evaluated(each) for each in self.own]
        others = None if self.others is None else evaluated(self.others)
        return _Looks(own, others, AT_REST * abs(own[0]).max(axis=0), self.spinup)


@dataclass
class _Ensemble:
    runner: Runner
    simulator: Simulator
    states: States
    noise: Keys

    @property
    def variables(self) -> Floats:
        return self.simulator.variables(self.states)

    def run_to(self, step: int) -> None:
        self.states = self.runner.run(self.simulator, self.states, self.noise, step)

    def run_survivors_to(self, step: int) -> None:
        """Leave out runs that break down: their origins are outside the equations' domain."""
        pending, ends, kept = [np.arange(self.states.size)], [self.states[:0]], [self.noise[:0]]
        while pending:
            some = pending.pop()
            try:
                ends += [self.runner.run(self.simulator, self.states[some], self.noise[some], step)]
                kept += [self.noise[some]]
            except JobFailed:
                pending += np.array_split(some, 2) if some.size > 1 else []
        self.states, self.noise = np.concatenate(ends), np.concatenate(kept)


def _looks(model: ModelWithEquations, runner: Runner) -> _Looks:
    """Run on until all has settled, or until that would cost too much."""
    spinup = spinup_of(runner.simulator(model))
    runner.steps += model.measuring_steps(spinup)
    half = math.ceil(spinup / 2)
    simulator = runner.simulator(model.stepped(model.dt, spinup=half * model.dt))
    count = int(np.clip(_WORK / (spinup * model.state_size), _FEWEST, _MOST))
    states = runner.start(simulator, keys_for(count, Purpose.START))
    own, others = _Ensemble(runner, simulator, states, keys_for(count, Purpose.NOISE)), None
    size = np.maximum(abs(own.variables).max(axis=0), abs(model.law.point) + model.law.scatter)
    seen = _Looks([own.variables], None, AT_REST * size, spinup)
    while True:
        age = seen.age(len(seen.own))
        own.run_to(age - half)
        seen.own.append(own.variables)
        if len(seen.own) < 3:
            continue
        if not model.spec.spinup_from:
            if others is None:
                others = _dispersed(model, runner, own.variables, spinup)
                # A variable that stays at 0 has only the dispersal for a size.
                distances = abs(others.variables - own.variables.mean(axis=0))
                usual = distances.mean(axis=0) if len(distances) else 0.0
                seen = seen._replace(floor=np.maximum(seen.floor, AT_REST * usual))
            others.run_survivors_to(age)
            seen = seen._replace(others=others.variables)
        work = 2 * age * (count + ORIGINS) * model.state_size
        if (seen.moved is None and seen.apart is None) or work > _MOST_WORK:
            return seen


def _judged(
    model: ModelWithEquations, seen: _Looks, names: Sequence[str], said: str, steps: int
) -> SettledSpinup:
    def time(steps: int) -> str:
        return in_time(figure(steps * model.dt, 2), model.spec.units)

    longest = time(seen.age(len(seen.own) - 1))
    if seen.apart is not None:
        raise JobFailed(
            f"Runs from dispersed origins still differ in {names[seen.apart % len(names)]} after "
            f"{longest}, so the model has several regimes, and a spin-up stays in the one where it "
            "begins. Give model.spinup_from to ask about one regime."
        )
    if seen.moved is not None:
        raise JobFailed(
            f"The model was still changing after {longest}, so a spin-up of {time(seen.spinup)} "
            "does not give a stationary start. It may cycle, or leave one regime slowly for "
            "another. Give a longer model.spinup, another model.spinup_from, or values for "
            "model.start."
        )
    alike = [_moved(each, seen.own[-1], seen.floor) is None for each in seen.own]
    settled = alike.index(True)
    enough = seen.age(settled + 1) if settled else seen.spinup
    if settled:
        said += f"It was lengthened, since {time(seen.spinup)} was too short. "
    said += f"The law of {len(seen.own[0]):,} runs had stopped changing halfway through its "
    if seen.others is None:
        said += f"{time(enough)}. It is the law that is reached from model.spinup_from."
    elif len(seen.others):
        said += (
            f"{time(enough)}, and {len(seen.others)} runs from dispersed origins came to it too."
        )
    else:
        said += f"{time(enough)}. No origin far from them could be run, to look for other regimes."
    is_whole = seen.others is None or len(seen.others)
    check = Check(name="spinup", outcome="passed" if is_whole else "not_tested", sentence=said)
    return SettledSpinup(
        longer=time_at(enough, model.dt) if settled else None, check=check, steps=steps
    )


def _dispersed(model: ModelWithEquations, runner: Runner, usual: Floats, spinup: int) -> _Ensemble:
    origins = dispersed_origins(model.system, usual, spinup)
    simulator = runner.simulator(model.starting_at(origins if len(origins) else usual))
    keys = np.arange(len(origins), dtype=np.uint64)  # each picks the origin of its number
    noise = derive(keys_for(len(origins), Purpose.NOISE), Purpose.NOISE)
    return _Ensemble(runner, simulator, runner.start(simulator, keys), noise)


def _features(values: Floats, usual: Floats) -> Floats:
    """Each variable, and then its distance from the usual mean."""
    return np.hstack([values, abs(values - usual.mean(axis=0))])


def _bar(samples: int, tests: int) -> float:
    return -float(stdtrit(samples - 1, _FALSE_ALARMS / 2 / tests))


def _first(differs: Flags, variables: int) -> int | None:
    return int(differs.argmax()) % variables if differs.any() else None


def _moved(before: Floats, after: Floats, floor: Floats) -> int | None:
    """A variable whose mean or spread has changed, between two looks at the same runs."""
    both = np.vstack([before, after])
    changes = _features(after, both) - _features(before, both)
    chance = _bar(*changes.shape) * changes.std(axis=0, ddof=1) / math.sqrt(len(changes))
    least = np.tile(np.maximum(_NOTICEABLE * both.std(axis=0), floor), 2)
    return _first(abs(changes.mean(axis=0)) > np.maximum(chance, least), floor.size)


def _apart(usual: Floats, others: Floats, floor: Floats) -> int | None:
    """A variable in which the other runs are no sample of the usual law."""
    if not len(others):
        return None
    ours, theirs = _features(usual, usual), _features(others, usual)
    error = ours.std(axis=0, ddof=1) * math.sqrt(1 / len(ours) + 1 / len(theirs))
    floors = np.tile(floor, 2)
    shifted = abs(theirs.mean(axis=0) - ours.mean(axis=0)) > _bar(*ours.shape) * error + floors
    far_out = theirs.max(axis=0) > ours.max(axis=0) + np.ptp(ours, axis=0) + floors
    return _first(shifted | far_out, floor.size)
