"""A model declared by formulas: how a job's `model` is checked against it and filled in."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tailrace.formulas import number
from tailrace.schema.job import GivenState, ModelSpec, Scheme
from tailrace.simulation.catalog import ModelInfo
from tailrace.simulation.given_states import with_amplitude
from tailrace.simulation.model import DEFAULT_PERTURBATION, SMALL_PERTURBATION
from tailrace.simulation.systems import StartingLaw, System
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal, unknown
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.fields import layouts
from tailrace_models.equations.model import EquationModel
from tailrace_models.params import Param, Params, described, filled
from tailrace_models.units import with_units

STATIONARY = "stationary"
MAX_SPINUP_STEPS = 10**9
_LARGEST_CHANGE = 1.5  # a rate times dt. Every scheme damps a decay up to 2

Point = Mapping[str, float]


@dataclass(frozen=True)
class Family:
    name: str
    description: str
    params: Mapping[str, Param]
    equations: Equations | Callable[[Params], Equations]
    start: Point | str | None
    dt: float | Callable[[Params], float] = 0.01  # the longest, for a job that gives none
    scheme: Scheme = "euler"  # for a job that gives a dt
    states: Mapping[str, Callable[[System], Floats]] = field(default_factory=dict)
    settles: bool = True
    # A stationary start is drawn from `stationary_law` if that is known. Otherwise each replica is
    # scattered around `spinup_from` (0 by default) and spun up alone, so that all are independent.
    stationary_law: Callable[[System], StartingLaw] | None = None
    spinup_from: Point | str | None = None
    scatter: float | None = None

    def describe(self) -> ModelInfo:
        params = {key: param.default for key, param in self.params.items()}
        equations = self._equations(params)
        return ModelInfo(
            name=self.name,
            description=self.description,
            params=described(self.params),
            observables=[*equations.observables, *equations.variables],
            states=self._start_names,
            dt=self._dt(params),
            scheme=self.scheme,
            equations=equations.written_out(),
            fields=[*layouts(equations.variables, None)],
        )

    def configure(self, spec: ModelSpec) -> EquationModel:
        for key in ("drift", "noise", "reactions", "observables"):
            if getattr(spec, key) is not None:
                raise refusal(f"model.{key}", "only the model 'equations' takes this; remove it")
        return self.build(spec)

    def build(self, spec: ModelSpec) -> EquationModel:
        if spec.dt is None:
            spec = self._with_a_first_step(spec)
        return replace(self._built(spec), build=self.build)

    def _with_a_first_step(self, spec: ModelSpec) -> ModelSpec:
        """The most accurate scheme, and a step that resolves the fastest rate at the start."""
        params = filled(self.params, spec.params)
        dt, scheme = self._dt(params), spec.scheme or "rk4"
        system = self._equations(params).system(params, dt, scheme, spec.uncertain or ())
        start = self.start if spec.start is None else spec.start
        if isinstance(start, GivenState):
            point = self._point(self._values_of(start), system, "model.start")
        elif start == STATIONARY:
            point = self._spinup_origin(spec, system)
        else:
            point = self._point(start, system, "model.start")
        fastest = float(abs(system.rates_at(point)).max(initial=0))
        halvings = math.ceil(math.log2(max(dt * fastest / _LARGEST_CHANGE, 1)))
        return spec.model_copy(update={"dt": dt / 2**halvings, "scheme": scheme})

    def _built(self, spec: ModelSpec) -> EquationModel:
        if spec.reference is not None:
            raise refusal("model.reference", "is only for a model that runs in segments; remove it")
        params = filled(self.params, spec.params)
        assert spec.dt
        scheme = spec.scheme or self.scheme
        system = self._equations(params).system(params, spec.dt, scheme, spec.uncertain or ())
        start = self.start if spec.start is None else spec.start
        chosen = {"params": params, "dt": system.dt, "scheme": system.scheme, "start": start}
        names = [*system.observables, *system.drift, *layouts([*system.drift], None)]
        spec = with_units(spec.model_copy(update=chosen), names)

        if start == STATIONARY and not (self.settles and system.autonomous):
            raise refusal("model.start", "these equations have no stationary state; give values")
        if start == STATIONARY and spec.uncertain:
            raise refusal("model.uncertain", "needs a start that is given, not a stationary one")
        if start == STATIONARY and self.stationary_law is None:
            return self._spun_up(spec, system)
        for key in ("spinup", "spinup_from"):
            if getattr(spec, key) is not None:
                raise refusal(f"model.{key}", "this start needs no spin-up; remove it")
        if start == STATIONARY and self.stationary_law is not None:
            law = self.stationary_law(system)
            return EquationModel(spec, system, law, law.point)
        if isinstance(start, GivenState):
            return self._from_a_state(spec, system, start)
        origin = self._point(start, system, "model.start")
        point = _on_the_lattice(origin, system) if isinstance(start, str) else origin
        model = EquationModel(spec, system, StartingLaw(point), origin)
        return self._made_uncertain(model, spec.uncertain) if spec.uncertain else model

    @staticmethod
    def _values_of(start: GivenState) -> Point:
        if start.job is None:
            raise refusal("model.start", "equations take no file; give a value for each variable")
        return start.known_origin.values

    def _from_a_state(self, spec: ModelSpec, system: System, start: GivenState) -> EquationModel:
        point = self._point(self._values_of(start), system, "model.start")
        if spec.uncertain:
            raise refusal("model.uncertain", "does not go with a kept path's state; remove it")
        usual = np.minimum(SMALL_PERTURBATION * abs(point), DEFAULT_PERTURBATION)
        scatter: Floats | float = start.perturbation or usual
        if system.sources:
            start, scatter = with_amplitude(start, None), 0.0
        return EquationModel(spec, system, StartingLaw(point, scatter), point)

    def _made_uncertain(self, model: EquationModel, spreads: Mapping[str, float]) -> EquationModel:
        """An uncertain param becomes a variable that never changes."""
        system = model.system
        for key in spreads:
            where = f"model.uncertain.{key}"
            if key not in system.drift and key not in system.params:
                raise refusal(where, unknown("name", key, [*system.params, *system.drift]))
            if key in system.params and (self.params[key].whole or system.space is not None):
                raise refusal(where, "this param shapes the grid, so it cannot be uncertain")
        drawn = {key: value for key, value in system.params.items() if key in spreads}
        system = replace(
            system,
            drift={**system.drift, **dict.fromkeys(drawn, number(0))},
            params={key: value for key, value in system.params.items() if key not in drawn},
        )
        point, origin = (np.append(at, [*drawn.values()]) for at in (model.law.point, model.origin))
        scatter = np.array([spreads.get(variable, 0.0) for variable in system.drift])
        return EquationModel(model.spec, system, StartingLaw(point, scatter), origin)

    @property
    def _start_names(self) -> list[str]:
        return [*self.states, *[STATIONARY] * self.settles]

    def _equations(self, params: Params) -> Equations:
        return self.equations(params) if callable(self.equations) else self.equations

    def _dt(self, params: Params) -> float:
        return self.dt(params) if callable(self.dt) else self.dt

    def _spinup_origin(self, spec: ModelSpec, system: System) -> Floats:
        origin = self.spinup_from if spec.spinup_from is None else spec.spinup_from
        if origin is None:
            origin = dict.fromkeys(system.variables, 0.0)
        point = self._point(origin, system, "model.spinup_from")
        return _on_the_lattice(point, system) if isinstance(origin, str) else point

    def _spun_up(self, spec: ModelSpec, system: System) -> EquationModel:
        point = self._spinup_origin(spec, system)
        scatter: Floats | float = self.scatter or 0.0
        if not self.scatter and not system.sources:
            scatter = 1e-3 * np.where(point, abs(point), 1.0)
        steps = None
        if spec.control and spec.spinup == 0:  # it starts from the control run's states
            law = StartingLaw(point, scatter, None, stationary=True)
            return EquationModel(spec, system, law, point)
        if isinstance(spec.spinup, float):
            if not system.dt <= spec.spinup <= MAX_SPINUP_STEPS * system.dt:
                raise refusal("model.spinup", f"must last from 1 to {MAX_SPINUP_STEPS:,} steps")
            steps = round(spec.spinup / system.dt)
        spec = spec.model_copy(update={"spinup": spec.spinup or "auto"})
        return EquationModel(
            spec, system, StartingLaw(point, scatter, steps, stationary=True), point
        )

    def _point(self, given: Point | str | None, system: System, where: str) -> Floats:
        example = f"give a value for each variable, as in {{{system.variables[0]}: 0}}"
        if given is None:
            raise refusal(where, f"is missing; {example}, or write {STATIONARY}")
        if isinstance(given, str):
            if given in self.states:
                return self.states[given](system)
            names = self._start_names if where == "model.start" else self.states
            raise refusal(where, unknown("state", given, names) if names else example)
        for variable in given:
            if variable not in system.drift:
                raise refusal(f"{where}.{variable}", unknown("variable", variable, system.drift))
        if missing := [variable for variable in system.variables if variable not in given]:
            raise refusal(where, f"has no value for {', '.join(missing[:8])}; give every variable")
        point = np.array([given[variable] for variable in system.variables], float)
        values = system.values_at(point)
        for part, formulas in (("drift", system.drift), ("noise", system.noise)):
            for variable, formula in formulas.items():
                if not np.isfinite(formula.evaluate(values)):
                    raise refusal(where, f"the {part} of {variable} is not finite here; move it")
        for place, reaction in enumerate(system.reactions):
            if not reaction.rate.evaluate(values) >= 0:
                raise refusal(f"model.reactions.{place}.rate", "is negative at the start")
        return point


def _on_the_lattice(point: Floats, system: System) -> Floats:
    """The nearest state that is a whole number of each variable's smallest jump."""
    if not system.reactions:
        return point
    smallest = np.where(system.jumps, abs(system.jumps), np.inf).min(axis=0)
    with np.errstate(invalid="ignore"):
        return np.where(smallest < np.inf, np.round(point / smallest) * smallest, point)
