"""Giving a job's model the control run that it names."""

import math
from functools import lru_cache

from tailrace.controls.writing import edition_of
from tailrace.estimates.estimator import Warnings
from tailrace.events.study import Study
from tailrace.schema.job import ModelSpec
from tailrace.simulation.catalog import ModelFamily
from tailrace.simulation.controls import Control, open_control
from tailrace.simulation.model import Model, declared_by, is_black_box, is_settled, with_equations
from tailrace.simulation.segmented import fingerprint_of, in_segments, segmented
from tailrace.util.errors import refusal
from tailrace.util.formatting import in_time
from tailrace.util.ranks import inflation_along

# Starts are drawn with replacement, and no error bar sees what repeats have in common. With four
# states for each start, that is at most a fifth of the variance.
STATES_FOR_A_START = 4


def configured(family: ModelFamily, spec: ModelSpec) -> Model:
    """The spec notes how much of the control there is, so that its growth changes no digit."""
    if spec.control_keys:
        from tailrace.controls import keys, task  # late: they need numba

        wanted = task.described(spec)
        if (found := next(keys.equal_to(wanted), None)) is None:
            raise refusal("model.control", "has not been made yet; only running the job makes it")
        spec = spec.model_copy(update={"control": found, "control_length": wanted.length})
    if spec.control_id is None:
        if spec.control_length:
            raise refusal("model.control_length", "goes with model.control; remove it")
        return family.configure(spec)
    control = open_control(spec.control_id, spec.control_length)
    taken: dict[str, object] = {"control_length": control.length}
    if spec.dt is None and control.header.model.scheme:  # equations take the control's step
        taken |= {"dt": control.dt, "scheme": spec.scheme or control.header.model.scheme}
    model = family.configure(spec.model_copy(update=taken))
    gained = model.spec.params.keys() - control.header.model.params.keys()
    known = family.describe().params if gained and spec.name == control.header.model.name else {}
    control.check_serves(model.spec, {key: known[key].default for key in gained & known.keys()})
    if not is_settled(model):
        raise refusal("model.control", "is for a stationary start; use start: stationary")
    if (declared := declared_by(model)).yearly != bool(control.year) or (
        declared.yearly and declared.clock != control.clock
    ):
        raise refusal(
            "model.control",
            "the model's calendar, start_date or `stationary` has changed since that control run "
            "was made, so its dates would be wrong; make it again",
        )
    if in_segments(model):
        return segmented(model).controlled(control)
    model = with_equations(model, "model.control").controlled(control)
    if model.spec.spinup == 0:
        return with_equations(model, "model.control").starting_at(control.states)
    return model  # whose own starts cost as little as the control's would, once spun up


def check_anomalies(study: Study) -> None:
    if study.control:
        for name in sorted({*declared_by(study.model).anomalies} & study.compiled.names):
            study.control.require(name)


def can_skip_spinup(study: Study) -> bool:
    """Whether the control has states enough for all the starts that the job can take."""
    if not (study.control and study.model.spec.spinup):
        return False
    if study.control.year and not study.compiled.year:  # a horizon would begin on another date
        return False
    most = [study.stop.repeats and study.stop.repeats * study.replicas]
    if not study.compiled.ends_at_level:
        most += [study.stop.budget and study.stop.budget // study.compiled.path_steps]
    starts = min(filter(None, most), default=None)
    return starts is not None and STATES_FOR_A_START * starts <= len(study.control.starts)


def variance_from_shared_starts(study: Study, repeats: int) -> float:
    """The most that drawing the starts from the control's states can multiply the variance by.

    If the start decides the outcome, n paths from k states have a variance that goes as 1/n + 1/k.
    """
    control, model, starts = study.control, study.model, repeats * study.starts
    if not (control and control.starts and is_settled(model)) or model.spec.spinup != 0:
        return 1.0
    names = {*study.observed} & {*control.observables}
    states = len(control.starts) / max([1, *(_inflation(control, name) for name in names)])
    return 1 + starts / states if STATES_FOR_A_START * starts > states else 1.0


@lru_cache(maxsize=16)
def _inflation(control: Control, name: str) -> float:
    """Measure how many of its states are worth one, by an observable's mean just before each.

    Means that touched would be alike without any slow variable. The likeness must be clear, since
    the widening is already that of the worst case.
    """
    values = control.without_seasons(name).ravel()
    count = min(len(control.starts), values.size)
    between = values[: values.size // count * count].reshape(count, -1)
    return inflation_along(between[:, between.shape[1] // 2 :].mean(axis=1), must_be_clear=True)


def warnings_about(study: Study, repeats: int) -> Warnings:
    control, model = study.control, study.model
    if model.spec.reference not in (None, model.spec.params) and not model.spec.given_state:
        spinup = in_time(f"{model.spec.spinup:g}", model.spec.units)
        yield (
            "short_adjustment",
            f"A changed world begins from states of the reference, and adjusts for {spinup}. Any "
            "slower part of its response is left out. Check with a longer model.spinup.",
        )
    if control is None:
        if (
            is_black_box(model)
            and not model.spec.control
            and {*model.declared.anomalies} & study.compiled.names
        ):
            base = in_time(f"{model.declared.base_steps * model.dt:g}", model.spec.units)
            yield (
                "no_control",
                f"Anomalies are from the mean of part of a base run of {base}, so the level is "
                "off by that mean's error. Make a control run, and give it as model.control.",
            )
        return
    yield from ((each.code, each.message) for each in control.warnings)
    if (shared := variance_from_shared_starts(study, repeats)) > 1:
        yield (
            "few_starts",
            f"{repeats * study.starts:,} paths began from the control run's "
            f"{len(control.starts):,} states, so many began alike, and the interval is widened "
            f"{math.sqrt(shared):.2g} times. Give a model.spinup, or use a longer control run.",
        )
    # An external model is tested against its control run before the job begins.
    if not fingerprint_of(model) and control.header.edition != edition_of(model):
        yield (
            "control_outdated",
            "The model's program or settings have changed since the control run was made. If "
            "that changed its behaviour, make the control run again.",
        )
