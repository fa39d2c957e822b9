"""The spin-up of equations: does it reach a law that lasts, and is that law the only one?

An ensemble is looked at after half the spin-up, all of it, twice it, and so on. It has settled at
an age if its law is the same at four times that age. The spin-up must last twice as long as that,
since a change too small for the test to see can still matter in the tail. Unless the job says where
to spin up from, runs from origins dispersed far around the ensemble must come to the same law too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from tailrace.checks.testing import Runner, keys_for, once
from tailrace.schema.base import Check
from tailrace.schema.result import SettledSpinup
from tailrace.simulation.catalog import ModelWithEquations
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.simulation.systems import System
from tailrace.util.arrays import Flags, Floats, Keys, States
from tailrace.util.errors import JobFailed
from tailrace.util.formatting import figure, in_time, time_at
from tailrace.util.randomness import Purpose, derive

_FEWEST, _MOST = 64, 2048  # replicas
_WORK, _MOST_WORK = 4e6, 3e8  # steps of one variable: of their spin-up, and of the whole test
_ORIGINS, _CANDIDATES = 64, 1024
_NEAREST, _FARTHEST = 3.0, 3e4  # standard deviations
_LARGEST_MOVE = (
    0.75  # in one step, over the distance: from beyond that a scheme is not to be trusted
)
_FALSE_ALARMS = 1e-5
_NOTICEABLE = 0.05  # standard deviations
_AT_REST = 1e-6  # of a variable's size: a spread that counts as none


def settle(model: ModelWithEquations, on_progress: ProgressCallback) -> SettledSpinup:
    """Raises `JobFailed` if no spin-up gives a stationary start."""
    return once(("spinup", model.spec.model_dump_json()), lambda: _settled(model, on_progress))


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


def _settled(model: ModelWithEquations, on_progress: ProgressCallback) -> SettledSpinup:
    runner = Runner(on_progress)
    spinup = spinup_of(runner.simulator(model))
    runner.steps += model.measuring_steps(spinup)
    age = half = math.ceil(spinup / 2)
    simulator = runner.simulator(model.stepped(model.dt, spinup=half * model.dt))
    count = int(np.clip(_WORK / (spinup * model.state_size), _FEWEST, _MOST))
    states = runner.start(simulator, keys_for(count, Purpose.START))
    own = _Ensemble(runner, simulator, states, keys_for(count, Purpose.NOISE))
    looks = [own.variables]
    origin = abs(model.law.point) + model.law.scatter
    floor = _AT_REST * np.maximum(abs(looks[0]).max(axis=0), origin)
    while len(looks) < 3:
        age *= 2
        own.run_to(age - half)
        looks.append(own.variables)
    others = None if model.spec.spinup_from else _dispersed(model, runner, looks[-1], spinup)

    while True:
        moved, apart = _moved(looks[-3], looks[-1], floor), None
        if others:
            others.run_survivors_to(age)
            apart = _apart(looks[-1], others.variables, floor)
        work = 2 * age * (count + _ORIGINS) * model.state_size
        if (moved is None and apart is None) or work > _MOST_WORK:
            break
        age *= 2
        own.run_to(age - half)
        looks.append(own.variables)
    settled = next(i for i in range(len(looks)) if _moved(looks[i], looks[-1], floor) is None)
    enough = 2 * half * 2**settled if settled else spinup

    def time(steps: int) -> str:
        return in_time(figure(steps * model.dt, 2), model.spec.units)

    if apart is not None:
        raise JobFailed(
            f"Runs from dispersed origins still differ in {model.system.variables[apart]} after "
            f"{time(age)}, so the model has several regimes, and a spin-up stays in the one where "
            "it begins. Give model.spinup_from to ask about one regime."
        )
    if moved is not None:
        raise JobFailed(
            f"The model was still changing after {time(age)}, so a spin-up of {time(spinup)} does "
            "not give a stationary start. It may cycle, or leave one regime slowly for another. "
            "Give a longer model.spinup, another model.spinup_from, or values for model.start."
        )
    said = f"The law of {count:,} runs had stopped changing halfway through its {time(enough)}"
    if enough > spinup:
        said = f"It was lengthened, since {time(spinup)} was too short. {said}"
    if others is None:
        said += ". It is the law that is reached from model.spinup_from."
    elif others.states.size:
        said += f", and {others.states.size} runs from dispersed origins came to it too."
    else:
        said += ". No origin far from them could be run, so other regimes were not looked for."
    is_whole = others is None or others.states.size
    return SettledSpinup(
        length=time_at(enough, model.dt),
        check=Check(name="spinup", outcome="passed" if is_whole else "not_tested", sentence=said),
        steps=runner.steps,
    )


def _dispersed(model: ModelWithEquations, runner: Runner, usual: Floats, spinup: int) -> _Ensemble:
    origins = _origins(model.system, usual, spinup)
    simulator = runner.simulator(model.starting_at(origins if len(origins) else usual))
    keys = np.arange(len(origins), dtype=np.uint64)  # each picks the origin of its number
    noise = derive(keys_for(len(origins), Purpose.NOISE), Purpose.NOISE)
    return _Ensemble(runner, simulator, runner.start(simulator, keys), noise)


def _origins(system: System, usual: Floats, spinup: int) -> Floats:
    """Points from near the usual states to far from them, from which a run can soon come back."""
    random = np.random.RandomState(0)  # a stream that NumPy has frozen
    mean, spread = usual.mean(axis=0), usual.std(axis=0)
    unit = np.where(spread > _AT_REST * abs(mean), spread, np.where(mean, abs(mean), 1) / 100)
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
    chosen: Floats = points[usable][:_ORIGINS]
    return chosen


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
