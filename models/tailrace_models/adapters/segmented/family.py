"""A model that is run segment by segment: how a job's `model` is checked and filled in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailrace.events.compiling import MAX_PATH_STEPS
from tailrace.schema.job import ModelSpec
from tailrace.simulation.catalog import ModelInfo
from tailrace.simulation.controls import Control
from tailrace.simulation.fingerprints import Fingerprint
from tailrace.simulation.segments.controlled import ControlledProgram
from tailrace.simulation.segments.program import Program, ProgramTraits
from tailrace.simulation.segments.segment import Segment, SegmentStore
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at
from tailrace_models.adapters.segmented import routes
from tailrace_models.params import Param, Params, described, filled
from tailrace_models.units import with_units

_STATIONARY = "stationary"
_EQUATION_KEYS = "scheme", "spinup_from", "drift", "noise", "reactions", "uncertain", "observables"


@dataclass(frozen=True, eq=False)
class ProgramFamily:
    name: str
    description: str
    params: Mapping[str, Param]
    program: Callable[[Params], Program]  # quick; it may raise `JobRefused`
    fingerprint: Fingerprint | None = None  # None for a model of our own

    def describe(self) -> ModelInfo:
        traits = self.program(filled(self.params, {})).traits
        return ModelInfo(
            name=self.name,
            description=self.description,
            params=described(self.params),
            observables=list(traits.observables),
            states=[_STATIONARY] * (traits.stationary or traits.yearly),
            dt=traits.dt,
            scheme="its own",
            segment_steps=traits.segment_steps,
            fields=list(traits.fields),
            accepts_states=traits.accepts_states,
            units=dict(traits.units),
            season=traits.season,
            yearly=traits.yearly,
            calendar=traits.clock and traits.clock.calendar,
        )

    def configure(self, spec: ModelSpec) -> "ProgramModel":
        params = filled(self.params, spec.params)
        program = self.program(params)
        if spec.reference is not None:
            spec = spec.model_copy(update={"reference": filled(self.params, spec.reference)})
            program = program.relative_to(self.program(spec.reference or {}))
        traits = program.traits
        for key in _EQUATION_KEYS:
            if getattr(spec, key) is not None:
                raise refusal(f"model.{key}", "this model has its own; remove it")
        if spec.dt not in (None, traits.dt):
            raise refusal("model.dt", f"this model's step is fixed at {traits.dt:g}; remove it")
        start = _STATIONARY if traits.stationary or traits.yearly else None
        if spec.start not in (None, start):
            given = "; or give a state, as in {job: ID, path: 0, before: 10}"
            raise refusal("model.start", f"this model makes its own start; remove it{given}")
        if isinstance(spec.spinup, float):
            rows = spec.spinup / traits.dt / traits.output_every
            if rows * traits.output_every > MAX_PATH_STEPS:
                raise refusal("model.spinup", f"is over the limit of {MAX_PATH_STEPS:,} steps")
            traits = replace(traits, spinup_steps=round(rows) * traits.output_every)
        spinup = time_at(traits.spinup_steps, traits.dt)
        changes = {"params": params, "dt": traits.dt, "start": start, "spinup": spinup}
        spec = with_units(spec, [*traits.observables, *traits.fields], traits.units, traits.season)
        return ProgramModel(spec.model_copy(update=changes), traits, program, self.fingerprint)


@dataclass(frozen=True, eq=False)
class ProgramModel:
    spec: ModelSpec
    traits: ProgramTraits
    program: Program
    fingerprint: Fingerprint | None = None
    segment_store: SegmentStore | None = None

    state_size = 1
    first_values = None
    costly = True

    @property
    def declared(self) -> ProgramTraits:
        return self.traits

    @property
    def output_every(self) -> int:
        return self.traits.output_every

    @property
    def restart_every(self) -> int:
        return self.traits.segment_steps

    @property
    def dt(self) -> float:
        return self.traits.dt

    @property
    def observables(self) -> tuple[str, ...]:
        return self.traits.observables

    @property
    def fields(self) -> tuple[str, ...]:
        return self.traits.fields

    @property
    def noisy(self) -> bool:
        return self.traits.perturbation is None

    @property
    def autonomous(self) -> bool:
        return self.traits.autonomous

    @property
    def stationary(self) -> bool:
        return self.traits.stationary

    def using(self, segment_store: SegmentStore) -> "ProgramModel":
        return replace(self, segment_store=segment_store)

    def controlled(self, control: Control) -> "ProgramModel":
        program = ControlledProgram(self.program, control)
        return replace(
            self, program=program, traits=replace(self.traits, control_age=control.first_age)
        )

    def running(self, program: Program, spec: ModelSpec) -> "ProgramModel":
        return replace(self, spec=spec, program=program, traits=program.traits)

    def route(self, lineage: np.ndarray[Any, Any], end: int, amplitude: float) -> list[Segment]:
        return routes.route(self.traits, lineage, end, amplitude)

    def simulator(self, on_progress: ProgressCallback) -> Simulator:
        # Imported late: checking a job must not need numba.
        from tailrace_models.adapters.segmented.simulator import SegmentSimulator

        assert self.segment_store is not None
        return SegmentSimulator(self.traits, self.spec.params, self.segment_store, on_progress)
