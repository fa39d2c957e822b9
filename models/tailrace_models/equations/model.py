"""An equation model as the samplers see it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailrace.schema.grids import Field, Fields
from tailrace.schema.guides import ROUTE, Guide, lead_name, ratio_name
from tailrace.schema.job import ModelSpec
from tailrace.simulation.controls import Control
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.simulation.systems import StartingLaw, System
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal
from tailrace_models.equations.fields import Layout, layouts
from tailrace_models.equations.spinup import PILOT_REPLICAS


@dataclass(frozen=True, eq=False)
class EquationModel:
    spec: ModelSpec
    system: System
    law: StartingLaw
    origin: Floats
    guide: Guide | None = None
    scales: Floats | None = None  # a row of the variables' means, and one of their spreads
    build: Callable[[ModelSpec], "EquationModel"] | None = None  # its family's

    costly = False
    output_every = restart_every = 1

    @property
    def dt(self) -> float:
        return self.system.dt

    @property
    def observables(self) -> tuple[str, ...]:
        return (*self.system.observables, *self.system.drift)

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self._layouts)

    @cached_property
    def _layouts(self) -> dict[str, Layout]:
        return layouts([*self.system.drift], self.system.space)

    def fields_of(self, variables: Floats, names: Sequence[str]) -> Fields:
        chosen = {name: self._layouts[name] for name in names}
        return {name: Field(variables[:, at], grid) for name, (at, grid) in chosen.items()}

    def starting_at(self, states: Floats) -> "EquationModel":
        return replace(self, law=replace(self.law, states=states))

    def controlled(self, control: Control) -> "EquationModel":
        return replace(self, law=replace(self.law, kept=lambda: control.states))

    def unguided(self) -> "EquationModel":
        return replace(self, system=replace(self.system, carried=()), guide=None)

    @property
    def state_size(self) -> int:
        return len(self.system.variables)

    @property
    def noisy(self) -> bool:
        return self.system.sources > 0

    @property
    def autonomous(self) -> bool:
        timed = any("t" in formula.names for formula in self.system.observables.values())
        return self.system.autonomous and not timed

    @property
    def stationary(self) -> bool:
        return self.law.stationary

    @cached_property
    def first_values(self) -> Mapping[str, float] | None:
        if not self.law.fixed:
            return None
        values = self.system.values_at(self.law.point)
        values |= {
            key: formula.evaluate(values) for key, formula in self.system.observables.items()
        }
        return {key: float(values[key]) for key in self.observables}

    def stepped(
        self, dt: float, paired_noise: bool = False, spinup: float | None = None
    ) -> "EquationModel":
        assert self.build
        # A control run's states are those of its own step, so a spin-up of 0 is left out too.
        given = spinup or (None if self.spec.spinup == "auto" else self.spec.spinup)
        changes = {"dt": dt, "spinup": max(given, dt) if given else None}
        model = self.build(self.spec.model_copy(update=changes))
        if dt == self.dt and self.law.kept:
            model = replace(model, law=replace(model.law, kept=self.law.kept))
        return replace(model, system=replace(model.system, paired_noise=paired_noise))

    def measuring_steps(self, spinup: int) -> int:
        return PILOT_REPLICAS * spinup if self.law.spinup_steps is None else 0

    def scaled(self, mean: Sequence[float], spread: Sequence[float]) -> "EquationModel":
        if len(mean) != len(self.system.drift):
            raise refusal("method.calibration", "was made for another model; remove it")
        return replace(self, scales=np.array([mean, spread]))

    def guided(self, guide: Guide) -> "EquationModel":
        routes = range(len(guide.routes))
        carried = (ROUTE, *map(ratio_name, routes), *map(lead_name, routes))
        return replace(self, system=replace(self.system, carried=carried), guide=guide)

    def simulator(self, on_progress: ProgressCallback) -> Simulator:
        # Imported late: checking a job must not need numba.
        from tailrace_models.equations.simulator import EquationSimulator

        return EquationSimulator(self.system, self.law, on_progress, self.guide, self.scales)
