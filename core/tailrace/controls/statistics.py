"""The means of a control run, with errors from the spread between long blocks of it."""

import math

import numpy as np
from scipy.special import stdtrit

from tailrace.checks.control_drift import BLOCKS as DRIFT_BLOCKS
from tailrace.checks.control_drift import drift_in
from tailrace.controls.job import ControlJob
from tailrace.controls.result import Climate, ControlResult
from tailrace.estimates.field_means import climatology_of
from tailrace.schema.base import Caveat, Check, with_maps
from tailrace.schema.grids import packed
from tailrace.schema.result import Cost, Estimate
from tailrace.simulation.controls import Control
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.model import Model, declared_by, is_black_box
from tailrace.simulation.simulator import ignore_progress
from tailrace.util.arrays import Floats
from tailrace.util.formatting import time_at
from tailrace.util.version import __version__, libraries

_BLOCKS = 20  # in all, for the error of a mean
_POINTS, _RUNS_SHOWN, _OBSERVABLES_SHOWN = 200, 8, 4
_FALSE_ALARMS = 0.002  # of the test for a drift
_NOT_REPEATED = Caveat(
    code="control_not_repeated",
    message="Run again from a restart, the model did not give the table's rows, so no branch can "
    "grow off this run. Check existing.dates, and that the program and the machine are the same.",
)


def result(job: ControlJob, model: Model, control: Control, seconds: float) -> ControlResult:
    rows = control.without_seasons(control.observables[0]).shape[1]
    width, climates, warnings = math.ceil(rows / _POINTS), {}, list[Caveat]()
    for place, name in enumerate(control.observables):
        whole, values = control.column(name), control.without_seasons(name)
        shown = _block_means(values[: _RUNS_SHOWN * (place < _OBSERVABLES_SHOWN)], width)
        climates[name] = Climate(
            mean=_mean(values),
            spread=np.nanstd(whole),
            minimum=np.nanmin(whole),
            maximum=np.nanmax(whole),
            block_means=[[float(f"{each:.7g}") for each in run] for run in shown],
        )
        warnings = warnings or _drift(name, values, len(control.observables))
    spinup = (
        model.declared.spinup_steps
        if is_black_box(model)
        else spinup_of(model.simulator(ignore_progress))
    )
    found = ControlResult(
        job=job,
        version=__version__,
        libraries=libraries(),
        warnings=[
            *warnings,
            *control.warnings,
            *[_NOT_REPEATED] * (control.header.repeats is False),
        ],
        checks=_checks(model, rows, warnings),
        id=control.id,
        length=control.length,
        starts=control.kept_count,
        block=time_at(width * control.header.row_steps, model.dt),
        observables=climates,
        units=model.spec.units or {},
        season=model.spec.season,
        cost=Cost(
            steps=control.steps,
            spinup_steps=0 if job.existing else spinup * control.header.runs,
            control_steps=0 if job.existing else declared_by(model).base_steps,
            seconds=round(seconds, 3),
        ),
    )
    if not control.header.fields:
        return found
    means, errors = climatology_of(control)
    maps = {f"{name}_climatology": field for name, field in means.items()}
    maps |= {f"{name}_climatology_error": field for name, field in errors.items()}
    return with_maps(found, packed(maps))


def _checks(model: Model, rows: int, drifts: list[Caveat]) -> list[Check]:
    said = f"It has steps of {model.dt:g}."
    said += " Each job on it tests them for its own event." * (not is_black_box(model))
    step = Check(name="step", outcome="not_tested", sentence=said)
    if rows < DRIFT_BLOCKS:
        return [step, Check(name="spinup", outcome="not_tested", sentence="It is too short.")]
    if drifts:
        return [step, Check(name="spinup", outcome="failed", sentence="The runs drift.")]
    return [step, Check(name="spinup", outcome="passed", sentence="No observable drifts.")]


def _block_means(values: Floats, width: int) -> Floats:
    count = values.shape[1] // width
    means: Floats = values[:, : count * width].reshape(len(values), count, width).mean(axis=2)
    return means


def _mean(values: Floats) -> Estimate:
    each = min(math.ceil(_BLOCKS / len(values)), values.shape[1])
    blocks, mean = _block_means(values, values.shape[1] // each).ravel(), float(values.mean())
    if blocks.size < 2:
        return Estimate(estimate=mean, std_error=None, low=None, high=None)
    error = float(blocks.std(ddof=1)) / math.sqrt(blocks.size)
    reach = error * float(stdtrit(blocks.size - 1, 0.975))
    return Estimate(estimate=mean, std_error=error, low=mean - reach, high=mean + reach)


def _drift(name: str, values: Floats, observables: int) -> list[Caveat]:
    found = drift_in(values, observables)
    if found is None or found.chance > _FALSE_ALARMS:
        return []
    message = f"The runs may not have settled: {found.described(name)}"
    return [Caveat(code="control_drifts", message=message)]
