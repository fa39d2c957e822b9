"""New jobs that follow from a stored one."""

import contextlib
from typing import Any

from tailrace.estimates.paths.composite import window_of
from tailrace.running.preparing.preparation import DEFAULT_STEPS, prepare
from tailrace.schema.base import BaseJob
from tailrace.schema.event import LevelEvent
from tailrace.schema.job import Job
from tailrace.schema.result import Result
from tailrace.util.errors import JobRefused

_OF_ANOTHER_START = ("start", "spinup", "spinup_from", "uncertain", "control", "control_length")


def without_origin(data: dict[str, Any]) -> dict[str, Any]:
    """The form has no place for a given state's origin, which is filled in again from its job."""
    if isinstance(start := data.get("model", {}).get("start"), dict) and isinstance(
        start.get("origin"), dict
    ):
        del start["origin"]
    return data


def with_a_change(result: Result) -> dict[str, Any]:
    """The same question, for a change that is still to be typed."""
    return _following(result, "how much likelier") | {"kind": "attribution"}


def of_its_runs(job_id: str, job: BaseJob) -> dict[str, Any]:
    """A question to a job's ensemble, which begins as the job's own."""
    asked = {"kind": "ensemble", "ensemble": getattr(job, "ensemble", job_id)}
    if isinstance(job, Job):
        return asked | {"event": job.event.model_dump()}
    return asked | {
        "event": {"kind": "maximum", "observable": getattr(job, "observables", ["x"])[0]}
    }


def from_a_path(job_id: str, result: Result, place: int) -> dict[str, Any]:
    """The same event, from a while before that path's. The pilot chooses how to sample it."""
    data, event, before = (
        _following(result, "what could follow"),
        result.job.event,
        _lead(result, place),
    )
    model = {key: each for key, each in data["model"].items() if key not in _OF_ANOTHER_START}
    model["start"] = {"job": job_id, "path": place, "before": before}
    if isinstance(event, LevelEvent):
        horizon = (event.horizon or 2 * before) if event.kind == "maximum" else before
        changes: dict[str, Any] = {"horizon": horizon or event.horizon}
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


def _following(result: Result, words: str) -> dict[str, Any]:
    """Without the default budget, which the new job gets afresh."""
    data = result.job.model_dump()
    if data["stop"].get("steps") == DEFAULT_STEPS:
        data["stop"] = {"relative_error": data["stop"].get("relative_error")}
    return data | {"name": f"{data['name'][:160]}: {words}"} if data.get("name") else data
