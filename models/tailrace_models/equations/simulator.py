"""The simulator protocol for equation models, on top of the compiled driver."""

import math
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from tailrace.schema.grids import Fields
from tailrace.schema.guides import Guide
from tailrace.simulation.simulator import (
    KEPT_KEYS,
    NOT_A_NUMBER,
    Monitor,
    Paths,
    ProgressCallback,
    Records,
    Started,
)
from tailrace.simulation.systems import SCHEMES, StartingLaw, System
from tailrace.util.arrays import Flags, Floats, Ints, Keys, States
from tailrace.util.errors import BlewUp, JobFailed
from tailrace.util.randomness import Purpose, derive, repeat_keys, uniforms
from tailrace_models.equations.spinup import MEMORIES_IN_SPINUP, PILOT_REPLICAS, steps_to_settle
from tailrace_models.equations.table import StateTable
from tailrace_models.kernels import driver
from tailrace_models.kernels.driver import Engine, Storage, Work
from tailrace_models.kernels.engine import build_engine
from tailrace_models.kernels.jumps import MAX_JUMPS_PER_STEP
from tailrace_models.kernels.layout import BEGUN, BLOCK, LANES, STEP, VARIABLES
from tailrace_models.kernels.noise import normals

_SLICE = 2 * 10**7  # evaluations of one variable's drift between progress reports: tens of ms
_JUMP_SLICE = 16  # blocks: a step can hold thousands of jumps
_RECORDS_PER_SLICE = 2**15
_UNMONITORED = Monitor()
_NO_TRACE = np.empty((0, 0, 0))

_measured_spinups: WeakKeyDictionary[StartingLaw, int] = WeakKeyDictionary()


class EquationSimulator:
    def __init__(
        self,
        system: System,
        law: StartingLaw,
        on_progress: ProgressCallback,
        guide: Guide | None = None,
        scales: Floats | None = None,
    ) -> None:
        self._scales = scales
        self._system, self._law, self._on_progress, self._guide = system, law, on_progress, guide
        self._variables = slice(VARIABLES, VARIABLES + len(system.drift))
        self._width = VARIABLES + len(system.variables)
        self._table = StateTable(self._width)
        self._engine: tuple[Monitor, Engine] | None = None
        self._records = Records(*(np.empty(_RECORDS_PER_SLICE, kind) for kind in (int, float, int)))
        evaluations = LANES * BLOCK * len(system.variables) * len(SCHEMES[system.scheme])
        self._blocks_per_slice = _JUMP_SLICE if system.reactions else max(1, _SLICE // evaluations)

    @property
    def states_held(self) -> int:
        return self._table.held

    def prepare(self, monitor: Monitor) -> None:
        nothing = repeat_keys(0, 0, 0)
        self.advance(self._scattered(nothing), nothing, monitor, 0)
        if self._law.spinup_steps != 0:
            build_engine(self._system, _UNMONITORED, self._guide)

    def memory_steps(self) -> int:
        return self._law.memory_steps or self._spinup_steps() // MEMORIES_IN_SPINUP

    def start(self, keys: Keys, step: int | Ints = 0) -> Started:
        states, given = self._scattered(keys), self._law.states
        if given is not None:
            self._table.rows[states, self._variables] = given[keys % len(given)]
        spinup = self._spinup_steps() if given is None else 0
        kept = (keys < KEPT_KEYS) & bool(self._law.kept)
        if self._law.kept and kept.any():
            self._table.rows[states[kept], self._variables] = self._law.kept()[keys[kept]]
        if spinup:
            states[~kept] = self._spin(states[~kept], keys[~kept], spinup)
        self._table.rows[states, STEP], self._table.rows[states, BEGUN] = step, 0
        return Started(states, spinup)

    def ready(
        self, states: States, keys: Keys, monitor: Monitor, until: Ints, records_above: Floats
    ) -> Flags:
        return np.ones(states.size, bool)

    def advance(
        self,
        states: States,
        keys: Keys,
        monitor: Monitor,
        until: int | Ints,
        *,
        records_above: Floats | None = None,
        keep_ends: bool = False,
    ) -> Paths:
        count, trace = states.size, _NO_TRACE
        if monitor.trace:
            longest = (until - self.steps_of(states)).max(initial=0)
            trace = np.full((count, longest + 1, len(monitor.trace)), np.nan)
        work = Work(
            np.ascontiguousarray(states),
            np.ascontiguousarray(keys),
            np.full(count, np.inf)
            if records_above is None
            else np.ascontiguousarray(records_above),
            np.full(count, until, np.int64),
            steps=np.empty(count, np.int64),
            hit=np.empty(count, bool),
            margin=np.empty(count),
            score=np.empty(count),
            readings=np.empty((count, len(monitor.readings))),
            ends=np.empty(count * keep_ends, np.int64),
            trace=trace,
        )
        records = self._drive(work, monitor)
        return Paths(
            work.steps, work.hit, work.margin, work.score, work.readings, work.ends, records, trace
        )

    def steps_of(self, states: States) -> Ints:
        return np.asarray(self._table.rows[states, STEP], np.int64)

    def branch(self, states: States) -> States:
        return self._table.add(self._table.rows[states])

    def perturb(
        self, states: States, keys: Keys, amplitude: float, tentative: bool = False
    ) -> States:
        rows = self._table.rows[states]
        noise = amplitude * normals(keys, len(self._system.drift))
        if self._scales is not None:
            # Shrinking towards the mean keeps each variance as it was: added variance is the main
            # cause of bias. This is the preconditioned Crank-Nicolson move.
            mean, spread = self._scales
            shrink = (1 - math.sqrt(max(1 - amplitude**2, 0.0))) * (spread > 0)
            noise = spread * noise - shrink * (rows[:, self._variables] - mean)
        rows[:, self._variables] += noise
        return self._table.add(rows)

    def rescale(self, mean: Sequence[float], spread: Sequence[float]) -> None:
        self._scales = np.array([mean, spread])

    def variables(self, states: States) -> Floats:
        values: Floats = self._table.rows[states][:, self._variables]
        return values

    def fields(self, state: int) -> Fields:
        return Fields()

    def release(self, states: States) -> None:
        self._table.release(states)

    def _drive(self, work: Work, monitor: Monitor) -> Records:
        if self._engine is None or self._engine[0] is not monitor:
            self._engine = monitor, build_engine(self._system, monitor, self._guide)
        engine, table = self._engine[1], self._table
        counts = engine.counts
        counts[driver.LOADED] = 0
        width = self._width + engine.initial_accumulators.size + engine.history.shape[1]
        found, status = list[list[Any]](), driver.PAUSED
        while status == driver.PAUSED:
            table.reserve(driver.ROOM_NEEDED, width)
            counts[driver.RECORDS] = counts[driver.STEPS] = 0
            counts[driver.FREE] = table.free_count
            storage = Storage(table.rows, table.free, *self._records)
            status = driver.drive(engine, work, storage, self._blocks_per_slice)
            table.free_count = int(counts[driver.FREE])
            found.append([column[: counts[driver.RECORDS]].copy() for column in self._records])
            if status not in (driver.PAUSED, driver.FINISHED):
                self._engine = None  # its lanes still hold paths, and a pilot may go on
                raise self._failure(status, int(counts[driver.FAULT_STEP]), monitor is _UNMONITORED)
            # Spin-up is not charged to the budget.
            self._on_progress(0 if monitor is _UNMONITORED else int(counts[driver.STEPS]))
        return Records(*map(np.concatenate, zip(*found, strict=True)))

    def _failure(self, status: int, step: int, in_spinup: bool) -> JobFailed:
        dt = self._system.dt
        when = f"at t = {step * dt:.6g} (step {step:,}{' of the spin-up' * in_spinup})"
        if status == driver.NOT_A_NUMBER:
            return JobFailed(NOT_A_NUMBER.format(when))
        if self._system.reactions:
            return JobFailed(
                f"The reactions broke down {when}: a rate was negative or NaN, or gave over "
                f"{MAX_JUMPS_PER_STEP:,} jumps in a step. Make each rate 0 where its jump is "
                "impossible, or use a smaller model.dt."
            )
        return BlewUp(
            f"The model blew up {when}: a variable became NaN or passed {driver.HUGE:g}. Try a "
            f"smaller step, such as model.dt: {dt / 10:g}. If the equations themselves escape to "
            "infinity, use a transition event, which ends a path at its target."
        )

    def _scattered(self, keys: Keys) -> States:
        rows, law = np.zeros((keys.size, self._width)), self._law
        shape = keys.size, law.point.size
        drawn = normals(keys, shape[1]) if np.any(law.scatter) else np.zeros(shape)
        if self._guide is not None:
            drawn, carried = _pushed_at_the_start(self._guide, keys, drawn)
            rows[:, self._variables.stop :][:, : carried.shape[1]] = carried
        rows[:, self._variables] = law.point + law.scatter * drawn
        return self._table.add(rows)

    def _spin(self, states: States, keys: Keys, until: int) -> States:
        ran = self.advance(states, derive(keys, Purpose.NOISE), _UNMONITORED, until, keep_ends=True)
        self.release(states)
        return ran.ends

    def _spinup_steps(self) -> int:
        if self._law.spinup_steps is not None:
            return self._law.spinup_steps
        if self._law not in _measured_spinups:
            # The pilot has a seed of its own, so that the length is a property of the model.
            keys = repeat_keys(2**63, 0, PILOT_REPLICAS)
            pilot = self._scattered(keys)

            def run_to(step: int) -> Floats:
                nonlocal pilot
                pilot = self._spin(pilot, keys, step)
                return self._table.rows[pilot, self._variables]

            _measured_spinups[self._law] = steps_to_settle(run_to)
            self.release(pilot)
        return _measured_spinups[self._law]


def _pushed_at_the_start(guide: Guide, keys: Keys, drawn: Floats) -> tuple[Floats, Floats]:
    """The start's normals; and each path's route, then its ratios."""
    share = np.array([route.share for route in guide.routes])
    share, push = share / share.sum(), np.array([route.start for route in guide.routes])
    route = np.searchsorted(share.cumsum()[:-1], uniforms(derive(keys, Purpose.ROUTE)), "right")
    drawn = drawn + push[route]
    ratios = np.log(share) + (push * (drawn[:, None] - push / 2)).sum(axis=2)
    return drawn, np.column_stack([route, ratios])
