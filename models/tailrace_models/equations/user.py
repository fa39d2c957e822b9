"""The model `equations`: the job brings its own formulas."""

from dataclasses import replace

from tailrace.schema.job import ModelSpec
from tailrace.simulation.catalog import ModelInfo
from tailrace.util.errors import refusal, unknown
from tailrace_models.equations.declared import Equations
from tailrace_models.equations.family import Family
from tailrace_models.equations.model import EquationModel
from tailrace_models.params import Param

MAX_VARIABLES = 256
MAX_TERMS = 10_000  # numbers, names and operations: bounds the time spent compiling

_BLANK = Family(
    name="equations",
    description="Your own dx = drift dt + noise dW, a formula for each variable; or reactions",
    params={},
    equations=Equations(),
    start=None,
)


class UserEquations:
    def describe(self) -> ModelInfo:
        return _BLANK.describe()

    def configure(self, spec: ModelSpec) -> EquationModel:
        if spec.reactions and (spec.drift or spec.noise):
            raise refusal("model.reactions", "give reactions, or drift and noise, not both")
        if not (spec.drift or spec.reactions):
            raise refusal("model.drift", "is missing; give a formula for each variable: {x: -x}")
        # Sorted, as the order of a mapping's keys must not decide which variable gets which noise.
        drift, observables = dict(sorted((spec.drift or {}).items())), spec.observables or {}
        written = Equations(drift, spec.noise or {}, observables, spec.reactions or ())
        variables, field = written.variables, "model.drift" if drift else "model.reactions"
        if len(variables) > MAX_VARIABLES:
            raise refusal(field, f"has more than {MAX_VARIABLES} variables")
        for variable in written.noise:
            if variable not in drift:
                raise refusal(f"model.noise.{variable}", unknown("variable", variable, drift))
        for part, names, taken in (
            ("params", spec.params, {*variables}),
            ("observables", observables, {*variables, *spec.params}),
        ):
            for clash in sorted(taken.intersection(names)):
                raise refusal(f"model.{part}.{clash}", "this name is already taken; rename it")

        params = {key: Param(value, "") for key, value in spec.params.items()}
        model = replace(_BLANK, params=params, equations=written).build(spec)
        parts = (model.system.drift, model.system.noise, model.system.observables)
        if sum(formula.size for part in parts for formula in part.values()) > MAX_TERMS:
            raise refusal(field, f"the equations hold more than {MAX_TERMS:,} terms")
        return model


equations = UserEquations()
