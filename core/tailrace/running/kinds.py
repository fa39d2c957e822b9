"""The kinds of job.

A probability is pooled from repeats, and an attribution is made of those. The rest are tasks.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any, Protocol, Union

from pydantic import Discriminator, Tag, TypeAdapter

from tailrace.controls.job import ControlJob
from tailrace.controls.result import ControlResult
from tailrace.instantons import task as instanton_task
from tailrace.instantons.job import InstantonJob
from tailrace.instantons.result import InstantonResult
from tailrace.running.asking.job import EnsembleJob, EnsembleResult
from tailrace.running.attribution import worlds
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.attribution.result import AttributionResult
from tailrace.running.preparing.preparation import prepare
from tailrace.running.sampling.keeping import refuse_too_large
from tailrace.running.work import (
    Work,
    work_of_a_control,
    work_of_a_probability,
    work_of_an_attribution,
)
from tailrace.schema.base import BaseJob, BaseResult, Report
from tailrace.schema.job import Job
from tailrace.schema.result import Result
from tailrace.schema.validation import validate
from tailrace.series import task as series_task
from tailrace.series.job import SeriesJob
from tailrace.series.result import SeriesResult
from tailrace.simulation.model import Model
from tailrace.util.errors import refusal, unknown


class Task(Protocol):
    """The module that does a kind of job in one piece."""

    def check(self, job: Any, thorough: bool) -> BaseJob:
        """Fill in the defaults, or raise `JobRefused`. Unless `thorough`, it must be quick."""

    def run(self, job: Any, report: Report) -> BaseResult:
        """Raises `JobFailed`, or `JobRefused` for what a quick check could not see."""


class Pieces(Protocol):
    """The module of a task that workers can share. It keeps its own work, in files."""

    def pieces_left(self, job: Any, job_id: str) -> list[int]: ...

    def run_piece(self, job: Any, job_id: str, piece: int, report: Report) -> None:
        """Do some more of that piece."""

    def progress(self, job: Any, job_id: str) -> tuple[float, str]: ...

    def conclude(self, job: Any, job_id: str, seconds: float) -> BaseResult: ...


@dataclass(frozen=True)
class Kind:
    job: type[BaseJob]
    result: type[BaseResult]
    check: Callable[[Any, bool], BaseJob]  # as `Task.check`
    task: Task | None = None
    work: Callable[[Any, Model], Work] | None = None  # for a kind that simulates paths
    needs_model: bool = True
    pieces: Pieces | None = None
    has_worlds: bool = False  # whether it is made of probability jobs

    @property
    def is_pooled(self) -> bool:
        return self.task is None and not self.has_worlds

    @property
    def can_be_extended(self) -> bool:
        """Such a job keeps its finished work, and several workers can share it."""
        return self.task is None or self.pieces is not None


def _probability(job: Job, thorough: bool) -> Job:
    refuse_too_large(study := prepare(job))
    return study.job


class _Late:
    """A module that is imported on first use, so that a client or a refusal needs no numba."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, key: str) -> Any:
        return getattr(import_module(f"tailrace.{self._name}"), key)


_asking, _controls, _keys = map(_Late, ("running.asking.task", "controls.task", "controls.keys"))
KINDS = {
    "probability": Kind(Job, Result, _probability, work=work_of_a_probability),
    "ensemble": Kind(EnsembleJob, EnsembleResult, lambda *given: _asking.check(*given), _asking),
    "instanton": Kind(InstantonJob, InstantonResult, instanton_task.check, instanton_task),
    "series": Kind(SeriesJob, SeriesResult, series_task.check, series_task, needs_model=False),
    "control": Kind(
        ControlJob,
        ControlResult,
        lambda *given: _controls.check(*given),
        _controls,
        work_of_a_control,
        pieces=_controls,
    ),
    "attribution": Kind(
        AttributionJob,
        AttributionResult,
        lambda job, _: worlds.check(job),
        work=work_of_an_attribution,
        has_worlds=True,
    ),
}
_USUAL = "probability"


def kind_of(job: Any) -> Any:
    """The name of its kind, as given or implied. It may be no known one."""
    if not isinstance(job, dict):
        return getattr(job, "kind", _USUAL)
    implied = (name for name, kind in KINDS.items() if kind.job.implied_by(job))
    if job.get("kind") == _USUAL and "ensemble" in job:
        return "ensemble"
    return job.get("kind", next(implied, _USUAL))


if TYPE_CHECKING:
    AnyJob = BaseJob
    AnyResult = BaseResult
    TaggedJob = BaseJob
else:  # for pydantic, which must know the choices
    AnyJob = Union[*(kind.job for kind in KINDS.values())]
    AnyResult = Union[*(kind.result for kind in KINDS.values())]
    TaggedJob = Annotated[
        Union[*(Annotated[kind.job, Tag(name)] for name, kind in KINDS.items())],
        Discriminator(kind_of),
    ]


def parse_job(data: Any) -> BaseJob:
    if not isinstance(kind := kind_of(data), str) or kind not in KINDS:
        raise refusal("kind", unknown("kind", kind, KINDS))
    return validate(KINDS[kind].job, data)


def accepting(job: Any, accepts: bool) -> Any:
    """Give a job as it was read the key `accept_changed_model`, if it is wanted and has a use."""
    if not accepts or kind_of(job) not in (_USUAL, "attribution"):
        return job
    key = {"accept_changed_model": True}
    if isinstance(job, BaseJob):
        return job.model_copy(update=key)
    return job | key if isinstance(job, dict) else job


def parse_result(content: str | bytes) -> BaseResult:
    data = json.loads(content)
    return KINDS[data["job"]["kind"]].result.model_validate(data)


def job_schema() -> dict[str, Any]:
    return TypeAdapter(AnyJob).json_schema()


def filled(job: BaseJob, thorough: bool = False) -> BaseJob:
    """With every default, or else `JobRefused`.

    One that has the keys of its control run is only checked, since the rest depends on that run.
    """
    if isinstance(job, Job | AttributionJob) and wanted_control(job):
        KINDS[job.kind].check(_keys.without_control(job), thorough)
        return job.model_copy(update={"seed": job.seed_or_new()})
    return KINDS[job.kind].check(job, thorough)


def wanted_control(job: BaseJob) -> ControlJob | None:
    """Give the filled job of the control run that this one describes by its keys, if it does."""
    if job.kind not in (_USUAL, "attribution") or not isinstance(job, Job | AttributionJob):
        return None
    return _controls.described(job.model) if job.model.control_keys else None
