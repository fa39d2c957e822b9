"""The observables and the fields from which a score is learned."""

import re
from typing import Annotated

from pydantic import Field

from tailrace.events.study import Study
from tailrace.samplers.branching.plan import Predictors
from tailrace.schema.fields import Name
from tailrace.simulation.model import is_black_box, with_equations
from tailrace.simulation.segmented import in_segments
from tailrace.util.errors import refusal, unknown

_MOST = 64
Names = Annotated[list[Name], Field(max_length=_MOST)]
PREDICTORS = (
    "The observables and fields from which the score is learned, beside the past of the event's "
    "own observable. By default it tries the observables, and any fields that the control run kept."
)


def checked_predictors(study: Study) -> list[str]:
    """Give those that the job names, or else the default. Raises `JobRefused`."""
    model, control = study.model, study.control
    stored = [*control.observables, *control.kept_fields] if control else None
    if (named := getattr(study.method, "predictors", None)) is None:
        offered = [*model.observables, *(model.fields if control and in_segments(model) else ())]
        return [each for each in dict.fromkeys(offered) if not stored or each in stored][:_MOST]
    for name in named:
        if name not in (offered := [*model.observables, *model.fields]):
            raise refusal("method.predictors", unknown("observable or field", name, offered))
        if stored and not {*_members(study, name)} <= {*stored}:
            raise refusal(
                "method.predictors",
                f"the control run did not keep {name} all along; leave it out, or make the control "
                "run again with it",
            )
    return [*dict.fromkeys(named)]


def predictors_of(study: Study) -> Predictors:
    """Group the predictors of a method that has been fitted."""
    model, names = study.model, getattr(study.method, "predictors", [])
    alone = tuple(each for each in names if each in model.observables)
    if is_black_box(model):
        return Predictors((alone,), study.predictor_fields)
    fields = (_members(study, each) for each in names if each not in alone)
    return Predictors((alone, *fields), variables=(*with_equations(model, "").system.drift,))


def _members(study: Study, name: str) -> tuple[str, ...]:
    """A field of equations is made of the variables that have its name and a number."""
    if is_black_box(study.model) or name in study.model.observables:
        return (name,)
    return tuple(each for each in study.model.observables if re.fullmatch(rf"{name}\d+", each))
