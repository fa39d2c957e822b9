"""One of a result's kept paths: its segments or its variables, and a state on it to start from."""

from dataclasses import replace

import numpy as np

from tailrace.estimates.paths.rebuilding import rebuild
from tailrace.estimates.paths.statistics import Candidate
from tailrace.estimates.pool import Pool
from tailrace.estimates.return_levels import paths_of
from tailrace.events.study import Study
from tailrace.formulas import name, number
from tailrace.samplers.lineage import LEG
from tailrace.schema.job import GivenState, ModelSpec, Origin
from tailrace.schema.result import Result
from tailrace.simulation.catalog import with_equations
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments.segment import Segment, SegmentStore
from tailrace.simulation.simulator import Monitor, ProgressCallback, ignore_progress
from tailrace.util.arrays import Floats, Ints
from tailrace.util.errors import refusal
from tailrace.util.formatting import counted, in_time, time_at

MAX_WORK = 2 * 10**9  # variables times steps, to find a state of equations as a job is submitted

_INHERITED = ("dt", "scheme", "drift", "noise", "reactions", "observables", "units", "season")


def kept_path(pool: Pool, result: Result, place: int, field: str) -> Candidate:
    """That of `result.paths.sample[place]`."""
    if result.paths is None:
        raise refusal(field, "that job kept no path; it needs a hit, and paths.keep above 0")
    if place >= (count := len(result.paths.sample)):
        raise refusal(field, f"that job kept {counted(count, 'path')}, numbered from 0")
    return paths_of(pool, result).sample(count)[place][0]


def last_step(study: Study, path: Candidate) -> int:
    event = study.compiled
    if event.ends_at_level or event.time_averaged:
        return min(event.round_to_restart(path.event_step), event.until)
    return event.until


def lineage_to(path: Candidate, end: int) -> np.ndarray:
    legs = np.frombuffer(path.lineage, LEG)
    return legs[: max(int((legs["step"] < end).sum()), 2)]


def route_of(study: Study, path: Candidate, end: int | None = None) -> tuple[list[Segment], Ints]:
    """A program's segments, its start first; and the step at which each ends."""
    lineage = lineage_to(path, end := last_step(study, path) if end is None else end)
    route = segmented(study.model).route(lineage, end, study.perturbation or 0.0)
    return route, int(lineage["step"][0]) + np.cumsum([0, *(each.steps for each in route[1:])])


def values_along(
    study: Study, path: Candidate, steps: Ints, on_progress: ProgressCallback = ignore_progress
) -> dict[str, Floats]:
    """The observables and the variables of equations, at those steps in order."""
    system = with_equations(study.model, "model").system
    series = {**system.observables, **{key: name(key) for key in system.drift}}
    event = replace(study.compiled, monitor=Monitor(hit=number(1), trace=(*series.values(),)))
    simulator, lineages = study.model.simulator(on_progress), [lineage_to(path, steps[-1])]
    values, _ = rebuild(simulator, event, study.perturbation, lineages, steps[-1:], steps[None])
    return dict(zip(series, values[0].T, strict=True))


def starting_on(
    spec: ModelSpec, study: Study, path: Candidate, recorded: SegmentStore
) -> ModelSpec:
    """With its state's origin, and with whatever it leaves out taken from that path's model."""
    theirs, start = study.model.spec, spec.given_state
    assert start
    if spec.name != theirs.name:
        raise refusal("model.name", f"the path is of the model {theirs.name}")
    step = _step_of(start, study, path)
    before = time_at(path.event_step - step, study.model.dt)
    start = start.model_copy(update={"path": start.path or 0, "before": before})
    changes = {key: getattr(theirs, key) for key in _INHERITED if getattr(spec, key) is None}
    changes["params"] = params = theirs.params | spec.params
    if not study.model.traits:
        origin = _of_equations(start, study, path, step)
    else:
        origin = _of_a_program(start, study, path, step, recorded)
        if study.model.traits.anomalies and not (spec.control or spec.reference):
            usual = theirs.reference or theirs.params  # so that its levels mean the same
            changes |= {key: getattr(theirs, key) for key in ("control", "control_length")}
            changes["reference"] = None if usual == params else usual
    return spec.model_copy(update=changes | {"start": start.model_copy(update={"origin": origin})})


def _step_of(start: GivenState, study: Study, path: Candidate) -> int:
    """A program has a state only where it can restart, so that one comes a little earlier."""
    first, dt = int(np.frombuffer(path.lineage, LEG)["step"][0]), study.model.dt
    step = path.event_step - round((start.before or 0) / dt)
    if step < first:
        most = in_time(f"{time_at(path.event_step - first, dt):g}", study.model.spec.units)
        raise refusal("model.start.before", f"the path begins {most} before its event")
    return max(step - step % study.compiled.restart_steps, first)


def _of_equations(start: GivenState, study: Study, path: Candidate, step: int) -> Origin:
    model = with_equations(study.model, "model.start")
    if not model.autonomous or {*(model.spec.uncertain or ())} & {*model.spec.params}:
        raise refusal(
            "model.start.job",
            "a state of that model also has a time or an uncertain param; read it from `tailrace "
            "replay`, and give its values",
        )
    if abs(step) * model.state_size > MAX_WORK:
        raise refusal(
            "model.start.job", "that path is too long; use `tailrace replay`, and give values"
        )
    values = values_along(study, path, np.array([step]))
    return Origin(of=start.asked, values={key: values[key][0] for key in model.system.drift})


def _of_a_program(
    start: GivenState, study: Study, path: Candidate, step: int, recorded: SegmentStore
) -> Origin:
    rows = recorded.values(route_of(study, path, step)[0][-1].id)
    seen = (
        [] if rows is None or not len(rows) else zip(study.model.observables, rows[-1], strict=True)
    )
    return Origin(
        of=start.asked,
        values=dict(seen),
        model=study.model.spec,
        legs=[(at, f"{key:x}", f"{kick:x}") for at, key, kick in lineage_to(path, step).tolist()],
        end=step,
        amplitude=study.perturbation or 0.0,
    )
