"""The spin-up of a program, tested on runs that are made anyway, and that of a control run.

A stationary run has the same law at its start as later. So each ordinary run gives the change, from
its start to its later half, in the event's observable and in its square. Those changes must average
to 0 over the runs. The sums that the test needs are pooled with the job's others.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy.special import stdtr

from tailrace.checks.control_drift import drift_in
from tailrace.estimates.intervals import student
from tailrace.events.study import Study
from tailrace.schema.base import Check
from tailrace.simulation.model import is_settled
from tailrace.simulation.segmented import RecordingSimulator, in_segments
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed
from tailrace.util.formatting import figure, in_time

COLUMN = "drift"

# The chance that a stationary model looks so far from one: where it is doubted, and refused.
_DOUBTED, _REFUSED = 1e-3, 1e-6
_NOTICEABLE = 0.1  # of the spread, or of the variance
_COARSEST = (
    0.5  # spreads: the half-width of the interval of a change, beyond which the test says nothing
)
_OF_SEASONS = "Seasons need stationary: yearly, and a changing forcing autonomous: false."

# A run's numbers: 1; the changes from its first value, and from its first quarter, to its later
# half, each in the value and in its square; those two in the later half; and the share of the
# later half that equals the first value.
_ONE, _FROM_START, _FROM_QUARTER, _LATE, _UNCHANGED, _SIZE = 0, 1, 3, 5, 7, 8


class _Finding(NamedTuple):
    chance: float
    words: str
    error: float = 0.0  # of the change in the mean, in spreads


def applies_to(study: Study) -> bool:
    """Starts that are drawn from a control run, as they are, are tested in that run."""
    model = study.model
    is_tested = in_segments(model) and is_settled(model)
    return bool(is_tested and (model.spec.spinup or not study.control))


def sums_of(study: Study, simulator: Simulator, seasons: list[Floats] | None = None) -> Floats:
    """Over the ordinary runs that the simulator has made, of the products of their numbers.

    In a model with seasons, only the margins of a run's `seasons` can be compared with each other.
    """
    rows = [np.zeros(_SIZE)]
    runs = (
        _values_along(study, simulator)
        if study.model.stationary
        else (each for each in seasons or () if each.size > 1)
    )
    for run in runs:
        if np.ndim(run) and (abs(run) < 1e60).all():
            powers = np.array([run, run**2])
            late = powers[:, len(run) // 2 :].mean(axis=1)
            early = powers[:, 0], powers[:, : max(len(run) // 4, 1)].mean(axis=1)
            unchanged = (run[len(run) // 2 :] == run[0]).mean()
            rows.append(np.hstack([1.0, *(late - each for each in early), late, unchanged]))
    return np.transpose(rows) @ np.array(rows)


def _values_along(study: Study, simulator: Simulator) -> Iterator[Floats]:
    compiled = study.compiled
    for run in cast(RecordingSimulator, simulator).ordinary_runs():
        named = dict(zip(study.model.observables, run.T, strict=True))
        values = compiled.quantity.evaluate({**study.model.spec.params, **named, "t": 0.0})
        yield values - compiled.level * (not compiled.ends_at_level)


def of_own_runs(study: Study, sums: Floats) -> Check:
    """Raises `JobFailed` if the starts are surely not stationary."""
    runs = int(sums[_ONE, _ONE]) if np.ndim(sums) else 0
    spinup = in_time(f"{study.model.spec.spinup:g}", study.model.spec.units)
    is_steady = study.model.autonomous or not study.model.stationary  # from year to year
    found = _finding(sums / runs, runs, is_steady) if runs > 1 else None
    if found and found.chance < _DOUBTED:
        sentence = (
            f"The starts are not stationary after a spin-up of {spinup}: in {runs:,} ordinary "
            f"runs, {found.words}. Give a longer spinup, in the model's declaration or as "
            "model.spinup. "
        )
        sentence += _OF_SEASONS if study.model.stationary else "Check its calendar too."
        if found.chance < _REFUSED:
            raise JobFailed(sentence)
        return Check(name="spinup", outcome="failed", sentence=sentence)
    if not is_steady:
        sentence = f"The model changes with time, so a drift cannot show if {spinup} is too short."
    elif found is None or student(runs) * found.error > _COARSEST:
        sentence = f"The job has too few ordinary runs to show a drift after a spin-up of {spinup}."
    else:
        sentence = (
            f"After a spin-up of {spinup}, {runs:,} ordinary runs showed no drift. A change much "
            "slower than those runs, or another regime, would not show."
        )
        return Check(name="spinup", outcome="passed", sentence=sentence)
    return Check(name="spinup", outcome="not_tested", sentence=sentence)


def refusal_by(study: Study, sums: Floats) -> str | None:
    """The reason to end the job, if the runs so far give one."""
    try:
        of_own_runs(study, sums)
    except JobFailed as failure:
        return str(failure)
    return None


def _finding(products: Floats, runs: int, autonomous: bool) -> _Finding:
    """The strongest evidence against a stationary start. `products` are means over the runs."""
    means = products[_ONE]
    covariance = products - np.outer(means, means)
    (late, late_square), (rise, square_rise) = means[_LATE:][:2], means[_FROM_START:][:2]
    first, first_square = late - rise, late_square - square_rise
    rounding = 1e-12 * max(late_square, first_square)
    if first_square - first**2 <= rounding and means[_UNCHANGED] < 1:
        chance = max(means[_UNCHANGED], 1e-3) ** (runs - 1)  # a count or a dry day can repeat
        if chance < _DOUBTED:
            return _Finding(chance, "every one began with the very same value")
    variance = max(late_square - late**2, first_square - first**2)
    if not autonomous or variance <= rounding:
        return _Finding(1.0, "")
    findings, centre = [], late - rise / 2
    for place in (_FROM_START, _FROM_QUARTER):
        moments = ("mean", [1, 0], math.sqrt(variance)), ("variance", [-2 * centre, 1], variance)
        for name, weights, unit in moments:
            part = slice(place, place + 2)
            change = float(means[part] @ weights) / unit
            error = (
                math.sqrt(max(weights @ covariance[part, part] @ weights, 0) / (runs - 1)) / unit
            )
            chance = 8 * float(stdtr(runs - 1, -abs(change) / max(error, 1e-6)))  # 4 tests, 2 sides
            size = f"{figure(abs(change), 2)} standard deviations"
            size = size if name == "mean" else f"{min(abs(change), 1):.0%}"
            words = (
                f"the {name} of the event's observable {'rose' if change > 0 else 'fell'} by {size}"
            )
            findings.append(_Finding(chance if abs(change) > _NOTICEABLE else 1.0, words, error))
    return min(findings)._replace(error=findings[0].error)


def of_the_control(study: Study) -> Check:
    """Raises `JobFailed` if the observables of the event surely drift in the control run."""
    assert study.control
    names = sorted(study.compiled.names & {*study.control.observables})
    found = [(drift_in(study.control.without_seasons(name), len(names)), name) for name in names]
    drift, name = min(((each, name) for each, name in found if each), default=(None, ""))
    if drift is None:
        sentence = "The control run is too short to show a drift, or lacks the event's observable."
        return Check(name="spinup", outcome="not_tested", sentence=sentence)
    if drift.chance >= _DOUBTED:
        sentence = f"The control run shows no drift in {', '.join(names)}."
        return Check(name="spinup", outcome="passed", sentence=sentence)
    sentence = f"The control run drifts: {drift.described(name)}"
    if drift.chance < _REFUSED:
        raise JobFailed(sentence)
    return Check(name="spinup", outcome="failed", sentence=sentence)
