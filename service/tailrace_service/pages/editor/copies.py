"""New jobs that follow from a stored one."""

import contextlib
from collections.abc import Callable
from itertools import chain, combinations
from typing import Any

from tailrace.controls.job import ControlJob
from tailrace.estimates.paths.composite import window_of
from tailrace.output.units import Units
from tailrace.running.kinds import parse_job
from tailrace.running.plans import model_of
from tailrace.running.preparing.preparation import prepare
from tailrace.schema.base import BaseJob
from tailrace.schema.event import LevelEvent
from tailrace.schema.job import Job
from tailrace.schema.result import Result
from tailrace.simulation.model import declared_by
from tailrace.simulation.segmented import in_segments
from tailrace.util.errors import JobRefused
from tailrace.util.formatting import time_at

_WHOLE = ("start", "control", "drift", "noise", "change")  # that are kept or left out as one
_ALWAYS_SHOWN = ("seed", "kind")
_OF_ANOTHER_START = ("start", "spinup", "spinup_from", "uncertain", "control", "control_length")


def without_origin(data: dict[str, Any]) -> dict[str, Any]:
    """The form has no place for a given state's origin, which is filled in again from its job."""
    if isinstance(start := data.get("model", {}).get("start"), dict) and isinstance(
        start.get("origin"), dict
    ):
        del start["origin"]
    return data


def as_typed(job: BaseJob, fill: Callable[[BaseJob], BaseJob]) -> dict[str, Any]:
    """Leave out every key that would be filled in as it is.

    A default follows from other keys, as the score does from the observable. In a copy it would
    stay behind when those are edited.
    """
    data = job.model_dump(exclude={"model"} if job.kind == "ensemble" else None)

    def filled_in() -> BaseJob | None:
        with contextlib.suppress(JobRefused):
            return fill(parse_job(data))
        return None

    def prune(part: dict[str, Any], depth: int) -> None:
        for key, each in [*part.items()][::-1]:
            if isinstance(each, dict) and key not in _WHOLE and depth < 2:
                prune(each, depth + 1)
        optional = [key for key in part if key not in _ALWAYS_SHOWN][::-1]
        # A section's defaults can depend on each other, as a limit on steps does on one on seconds.
        counts = (1, 1, 2) if depth == 1 else (1,)
        for keys in chain(*(combinations(optional, count) for count in counts)):
            if part.keys() >= {*keys}:
                before = dict(part)
                for key in keys:
                    del part[key]
                if filled_in() != whole:
                    part.clear()
                    part.update(before)

    if whole := filled_in():
        prune(data, 0)
    return data


def with_a_change(typed: dict[str, Any]) -> dict[str, Any]:
    """The same question, for a change that is still to be typed."""
    return _renamed(typed, "how much likelier") | {"kind": "attribution"}


def on_a_control(job_id: str, job: ControlJob, typed: dict[str, Any]) -> dict[str, Any]:
    """A question on the same model, of which only the level is missing."""
    asked = {"model": typed["model"] | {"control": job_id}, "event": _first_event(job)}
    if job.length and in_segments(model := model_of(job)):  # which has no default budget
        asked["stop"] = {"total_steps": round(job.length / model.dt)}
    return asked


def _first_event(job: ControlJob) -> dict[str, Any]:
    event = {"kind": "maximum", "observable": (job.observables or ["x"])[0]}
    is_yearly = declared_by(model_of(job)).yearly
    return event | {"kind": "average", "during": "JJA"} if is_yearly else event


def of_its_runs(job_id: str, job: BaseJob) -> dict[str, Any]:
    """A question to a job's ensemble, which begins as the job's own."""
    asked = {"kind": "ensemble", "ensemble": getattr(job, "ensemble", job_id)}
    if isinstance(job, ControlJob):
        return asked | {"event": _first_event(job)}
    event = job.model_dump().get("event", {})
    if isinstance(job, Job) and job.model.season and (period := event.get("return_period")):
        length, unit = Units.of(job.model).long_time  # a stored job has it in the model's time
        event["return_period"] = f"{period / length:.12g} {unit}"
    return asked | {"event": event}


def from_a_path(job_id: str, typed: dict[str, Any], result: Result, place: int) -> dict[str, Any]:
    """The same event, from a while before that path's. The pilot chooses how to sample it."""
    data, event = _renamed(typed, "what could follow"), result.job.event
    before = _lead(result, place) or _half_of_the_path(result)
    model = {key: each for key, each in data["model"].items() if key not in _OF_ANOTHER_START}
    model["start"] = {"job": job_id, "path": place, "before": before}
    if isinstance(event, LevelEvent):
        horizon = (event.horizon or 2 * before) if event.kind == "maximum" else before
        changes: dict[str, Any] = {"horizon": horizon}
        changes |= {"curve_from": None, "during": None}
        if event.during and event.kind == "average":  # the state comes just before its season
            changes |= {"horizon": None, "during": event.during}
        # A result that was stored by an earlier release has the pilot's aim as its `level`.
        level = result.return_level.estimate if result.return_level else result.level
        event = (event if level is None else event.at(level)).model_copy(update=changes)
    kept = {key: data[key] for key in ("name", "stop") if key in data}
    return kept | {"model": model, "event": event.model_dump()}


def _lead(result: Result, place: int) -> float:
    """A mean's window; or else the time since the path was last only half way to its event."""
    event, paths = result.job.event, result.paths
    if isinstance(event, LevelEvent) and event.during and event.kind == "average":
        with contextlib.suppress(JobRefused):  # the form then says what is wrong with the model
            return window_of(prepare(result.job))
    if isinstance(event, LevelEvent) and (event.width or event.kind == "average"):
        return event.width or event.horizon or 0.0
    if paths is None or place >= len(paths.sample):
        return 0.0
    values = next(iter(paths.sample[place].values.values()))
    known = [
        (lag, x) for lag, x in zip(paths.time, values, strict=True) if lag <= 0 and x is not None
    ]
    early = (lag for lag, x in known if abs(x - known[0][1]) <= abs(x - known[-1][1]))
    return abs(max(early, default=0.0))


def _half_of_the_path(result: Result) -> float:
    """A start at the event itself would make it certain."""
    earliest = min(result.paths.time, default=0.0) if result.paths else 0.0
    dt = result.job.model.dt or 1.0
    return time_at(max(round((-earliest or result.job.event.horizon or 0) / 2 / dt), 1), dt)


def _renamed(data: dict[str, Any], words: str) -> dict[str, Any]:
    return data | {"name": f"{data['name'][:160]}: {words}"} if data.get("name") else data
