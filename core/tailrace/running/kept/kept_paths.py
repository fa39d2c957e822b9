"""One of a result's kept paths: its segments or its variables, and a state on it to start from.

Kept paths outlive the method that found them, so nothing here asks a method of today.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailrace.estimates.paths.rebuilding import ANOTHER_COURSE, legs_before, rebuild, route_of
from tailrace.estimates.paths.statistics import Candidate, PathStatistics
from tailrace.events.compiling import compile_event, parse_on
from tailrace.events.stationary import is_in_long_runs
from tailrace.events.study import Study
from tailrace.formulas import name
from tailrace.running.preparing.starts import configured
from tailrace.schema.event import LevelEvent
from tailrace.schema.guides import Guide
from tailrace.schema.job import GivenState, ModelSpec, Origin, PathOptions, Stop
from tailrace.schema.measured import Calibration
from tailrace.schema.result import EventPaths, KeptPath, Result
from tailrace.schema.stored import as_stored
from tailrace.simulation.catalog import find_family
from tailrace.simulation.model import with_equations
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.segments.segment import SegmentStore
from tailrace.simulation.simulator import NO_END, Monitor, ProgressCallback, ignore_progress
from tailrace.util.arrays import Flags, Floats, Ints
from tailrace.util.errors import JobFailed, refusal
from tailrace.util.formatting import counted, in_time, time_at

MAX_WORK = 2 * 10**9  # variables times steps, to find a state of equations as a job is submitted

_INHERITED = ("dt", "scheme", "drift", "noise", "reactions", "observables", "units", "season")
_FROM_LONG_RUNS = ("ergodic", "cloning")  # the methods whose paths are stretches of longer ones
_ROUNDING = 1e-5  # a result rounds each series to half this share of its range


class Kept(NamedTuple):
    """A path, with the result's record of it."""

    study: Study
    path: Candidate
    record: KeptPath
    among: EventPaths


def kept_path(statistics: PathStatistics, result: Result, place: int, field: str) -> Kept:
    """That of `result.paths.sample[place]`."""
    if result.paths is None:
        raise refusal(field, "that job kept no path; it needs a hit, and paths.keep above 0")
    if place >= (count := len(result.paths.sample)):
        raise refusal(field, f"that job kept {counted(count, 'path')}, numbered from 0")
    path = statistics.sample(count)[place][0]
    return Kept(_as_it_ran(result), path, result.paths.sample[place], result.paths)


def _as_it_ran(result: Result) -> Study:
    """As much of the job's study as its paths depend on."""
    job, event = result.job, result.job.event
    method = result.choice.method if result.choice else job.method
    assert method
    model, options = configured(find_family(job.model.name), job.model), method.model_dump()
    if (options.get("calibration") or {}).get("mean"):
        scales = as_stored(Calibration, options["calibration"])
        model = with_equations(model, "model").scaled(scales.mean, scales.spread)
    if options.get("guide"):
        model = with_equations(model, "model").guided(as_stored(Guide, options["guide"]))
    if isinstance(event, LevelEvent) and event.return_period:
        event = event.at(result.level or 0.0)
    compiled = compile_event(event, model)
    if method.name in _FROM_LONG_RUNS:
        until = NO_END if is_in_long_runs(event, compiled, model) else compiled.until
        until = round(options["duration"] / model.dt) if "duration" in options else until
        compiled = replace(compiled, time_averaged=True, until=until)
    paths = job.paths or PathOptions()
    return Study(job, job.seed or 0, event, method, Stop(), model, compiled, paths)


def values_along(
    kept: Kept, steps: Ints, on_progress: ProgressCallback = ignore_progress
) -> dict[str, Floats]:
    """The observables and the variables of equations, at those steps in order.

    Raises `JobFailed` unless the path, up to its event at least, is the one that the result shows.
    """
    study, path = kept.study, kept.path
    system = with_equations(study.model, "model").system
    series = {**system.observables, **{key: name(key) for key in system.drift}}
    followed = study.paths.observables or []
    trace = *series.values(), *(parse_on(study.model, text, "paths") for text in followed)
    shown = path.event_step + np.round(np.array(kept.among.time) / study.model.dt).astype(int)
    end = max(steps[-1], path.event_step)
    values, _ = rebuild(
        study.model.simulator(on_progress),
        replace(study.compiled, monitor=Monitor(trace=trace)),
        study.perturbation,
        [legs_before(path.legs, end)],
        np.array([end]),
        np.concatenate([steps, shown])[None],
        must_hit=False,
    )
    # At the last step, the record may be of the state after a perturbation.
    comparable = shown < end if study.perturbation else shown <= end
    for text, found in zip(followed, values[0, len(steps) :, len(series) :].T, strict=True):
        _check(kept, text, found, comparable)
    return dict(zip(series, values[0, : len(steps), : len(series)].T, strict=True))


def _check(kept: Kept, text: str, found: Floats, comparable: Flags) -> None:
    recorded = np.array(kept.record.values[text], float)
    if (known := comparable & ~np.isnan(recorded)).any():
        every = np.array([each.values[text] for each in kept.among.sample], float)
        rounding = _ROUNDING * (np.nanmax(every) - np.nanmin(every))
        if not np.allclose(found[known], recorded[known], rtol=1e-9, atol=rounding):
            raise JobFailed(f"{ANOTHER_COURSE} The model may have changed since the job ran.")


def starting_on(spec: ModelSpec, kept: Kept, recorded: SegmentStore) -> ModelSpec:
    """With its state's origin, and with whatever it leaves out taken from that path's model."""
    study, path = kept.study, kept.path
    theirs, start = study.model.spec, spec.given_state
    assert start
    if spec.name != theirs.name:
        raise refusal("model.name", f"the path is of the model {theirs.name}")
    step = _step_of(start, study, path)
    before = time_at(path.event_step - step, study.model.dt)
    start = start.model_copy(update={"path": start.path or 0, "before": before})
    changes = {key: getattr(theirs, key) for key in _INHERITED if getattr(spec, key) is None}
    changes["params"] = params = theirs.params | spec.params
    if not in_segments(study.model):
        origin = _of_equations(start, kept, step)
    else:
        origin = _of_a_program(start, study, path, step, recorded)
        if study.model.declared.anomalies and not (spec.control or spec.reference):
            usual = theirs.reference or theirs.params  # so that its levels mean the same
            changes |= {key: getattr(theirs, key) for key in ("control", "control_length")}
            changes["reference"] = None if usual == params else usual
    return spec.model_copy(update=changes | {"start": start.model_copy(update={"origin": origin})})


def _step_of(start: GivenState, study: Study, path: Candidate) -> int:
    """A program has a state only where it can restart, so that one comes a little earlier."""
    first, dt = path.first_step, study.model.dt
    step = path.event_step - round((start.before or 0) / dt)
    if step < first:
        most = in_time(f"{time_at(path.event_step - first, dt):g}", study.model.spec.units)
        raise refusal("model.start.before", f"the path begins {most} before its event")
    return max(step - step % study.compiled.restart_steps, first)


def _of_equations(start: GivenState, kept: Kept, step: int) -> Origin:
    model = with_equations(kept.study.model, "model.start")
    if not model.autonomous or {*(model.spec.uncertain or ())} & {*model.spec.params}:
        raise refusal(
            "model.start.job",
            "a state of that model also has a time or an uncertain param; read it from `tailrace "
            "replay`, and give its values",
        )
    if max(abs(step), kept.path.event_step) * model.state_size > MAX_WORK:
        raise refusal(
            "model.start.job", "that path is too long; use `tailrace replay`, and give values"
        )
    try:
        values = values_along(kept, np.array([step]))
    except JobFailed as failure:
        raise refusal("model.start.job", str(failure)) from None
    return Origin(of=start.asked, values={key: values[key][0] for key in model.system.drift})


def _of_a_program(
    start: GivenState, study: Study, path: Candidate, step: int, recorded: SegmentStore
) -> Origin:
    rows = recorded.values(route_of(study, path.legs, step)[0][-1].id)
    seen = (
        [] if rows is None or not len(rows) else zip(study.model.observables, rows[-1], strict=True)
    )
    return Origin(
        of=start.asked,
        values=dict(seen),
        model=study.model.spec,
        legs=[
            (at, f"{key:x}", f"{kick:x}") for at, key, kick in legs_before(path.legs, step).tolist()
        ],
        end=step,
        amplitude=study.perturbation or 0.0,
    )
