"""What dates add to an event: its season, its anomaly, and a return period in years."""

import math
from functools import lru_cache

import numpy as np

from tailrace.formulas import Formula, compose, number
from tailrace.formulas.tree import total
from tailrace.schema.event import Event, LevelEvent
from tailrace.simulation.controls import Control, open_control
from tailrace.simulation.model import Model, declared_by, is_settled
from tailrace.simulation.simulator import AGE
from tailrace.tables.lengths import DAYS_IN, MONTHS_IN, length_of
from tailrace.util.arrays import Flags
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at

_YEAR = 365.25  # days, for a model that has no calendar


def next_season(event: LevelEvent, model: Model) -> tuple[int, int]:
    """Give the steps at which the first whole season of a path opens and closes."""
    assert event.days
    declared = declared_by(model)
    if (clock := declared.clock) is None:
        raise refusal(
            "event.during",
            f"{model.spec.name} has no calendar; give a horizon, or declare the model's calendar "
            "and start_date",
        )
    clock.check(event.days, "event.during")
    first = declared.first_age
    last = first + math.ceil(2.1 * clock.year) + 2 * model.output_every
    opens, closes = clock.seasons(event.days, model.output_every, first, last)[0]
    if opens == closes:
        raise refusal("event.during", "none of the model's rows begins on those days; give more")
    earlier = clock.seasons(event.days, model.output_every, 2 * first - last, closes - 1)
    if not is_settled(model) and earlier and earlier[-1][1] > first:
        raise refusal(
            "event.during",
            f"the path begins on {clock.date_at(first)}, inside that season; give the days that "
            "are left of it, or a horizon",
        )
    return opens - first, closes - first


def year_of(event: Event, model: Model) -> float | None:
    """Give the steps in a year, if the event is about a season that comes back in every one."""
    clock = declared_by(model).clock
    returns = declared_by(model).yearly or (model.stationary and model.autonomous)
    return clock.year if clock and returns and getattr(event, "during", None) else None


def anomaly_of(observable: Formula, event: LevelEvent, model: Model, field: str) -> Formula:
    spec = model.spec
    if not spec.control_id:
        raise refusal(
            field,
            "is taken from the mean of a control run; make one, and give it as model.control",
        )
    if "t" in observable.names:
        raise refusal(field, "needs an observable that is free of t")
    control = open_control(spec.control_id, spec.control_length)
    params = spec.reference or spec.params
    if control.year and not _shows_its_days(control, event, model):
        raise refusal(field, "the control run has no rows for some of the event's days")
    return compose("f - usual", f=observable, usual=_usual(control, observable, (*params.items(),)))


@lru_cache(maxsize=32)
def _usual(control: Control, observable: Formula, params: tuple[tuple[str, float], ...]) -> Formula:
    values = control.values(observable, dict(params))
    if not np.isfinite(values[:, _known_rows(control)]).all():
        raise refusal("event.observable", "is not a finite number all along the control run")
    if control.year is None:
        return number(values.mean())
    mean, *waves = control.cycle(values).coefficients
    terms = (
        compose(
            f"size * {'sin' if place % 2 else 'cos'}(rate * age)",
            size=size,
            rate=2 * math.pi * (place // 2 + 1) / control.year,
            age=AGE,
        )
        for place, size in enumerate(waves)
    )
    return total([number(mean), *terms])


@lru_cache(maxsize=16)
def _known_rows(control: Control) -> Flags:
    return np.asarray(~np.isnan(control.column(control.observables[0])[0]))


def _shows_its_days(control: Control, event: LevelEvent, model: Model) -> bool:
    """Outside the days that it was fitted to, the cycle could be anything."""
    assert control.year
    if (is_known := _known_rows(control)).all():
        return True
    first, last = (
        next_season(event, model) if event.during else (0, (event.horizon or 0) / model.dt)
    )
    wanted = (
        declared_by(model).first_age + np.linspace(first + model.output_every, last, 72)
    ) % control.year
    known = np.unique(control.row_ages[is_known] % control.year)
    around = np.concatenate([known - control.year, known, known + control.year])
    gaps = around[np.searchsorted(around, wanted)] - wanted
    gaps = np.minimum(gaps, wanted - around[np.searchsorted(around, wanted) - 1])
    return bool(gaps.max() <= max(control.year / 180, model.output_every))


def with_period_in_model_time(event: Event, model: Model) -> Event:
    """Convert a return period that has a unit. One repeated season stands for a year."""
    if not isinstance(given := getattr(event, "return_period", None), str):
        return event
    season, clock = model.spec.season, declared_by(model).clock
    text = given.replace(",", "").lower()
    length = length_of(text.replace(season.name.lower(), "year") if season else text)
    if length is None:
        raise refusal("event.return_period", "must be a length of time, such as 1000 years")
    amount, unit = length
    own = length_of((model.spec.units or {}).get("time", ""))
    if unit is None:
        period = amount
    elif unit == "year" and season:
        period = amount * season.length
    elif unit in MONTHS_IN and clock:
        period = amount * MONTHS_IN[unit] / 12 * clock.year * model.dt
    elif own and own.unit:
        period = amount * _days_in(unit) / (own.amount * _days_in(own.unit))
    else:
        advice = "give a plain number, or declare model.units.time"
        raise refusal("event.return_period", f"the model's time has no known unit; {advice}")
    return event.model_copy(update={"return_period": time_at(1, period)})


def _days_in(unit: str) -> float:
    return DAYS_IN.get(unit) or MONTHS_IN[unit] * _YEAR / 12
