"""A job in the editor, as a form or as YAML, with its problems, its summary and its preview."""

import contextlib
import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from tailrace.controls.serving import configured
from tailrace.events.study import Study
from tailrace.output.chart import Chart
from tailrace.output.plan import describe_plan
from tailrace.output.probability.preview import typical_paths
from tailrace.output.renderers import question_of
from tailrace.output.series.summary import describe_data
from tailrace.output.text import Rows
from tailrace.running import plans
from tailrace.running.kinds import filled, kind_of, parse_job
from tailrace.running.preparing.preparation import prepare
from tailrace.running.status import JOB_ID, JobSummary
from tailrace.schema.base import BaseJob
from tailrace.schema.documents import MAX_BYTES, as_yaml, read_document, too_large
from tailrace.schema.job import Job, ModelSpec
from tailrace.schema.validation import validate
from tailrace.series.job import SeriesJob
from tailrace.series.task import understood
from tailrace.simulation.catalog import ModelInfo, find_family
from tailrace.simulation.segmented import in_segments
from tailrace.util.errors import JobFailed, JobRefused, Problem, refusal
from tailrace_service.pages.editor import drafts
from tailrace_service.pages.editor.fields import Draft, Field, fields_for
from tailrace_workers.db.tokens import OPERATOR, Caller
from tailrace_workers.jobs.errors import NoSuchJob
from tailrace_workers.jobs.inputs import from_outside
from tailrace_workers.jobs.plans import plan_on_the_service
from tailrace_workers.jobs.store import Store

_PREVIEWING = threading.Lock()  # previews run in the API's process, and must not swamp it
_PREVIEW_WAIT_SECONDS = 10
_PLAN_WAIT_SECONDS = 5
_OF_A_LEVEL = {"return_period", "side", "curve_from"}


@dataclass(frozen=True)
class Editor:
    """`typed` keeps everything typed so far: the YAML, and fields that are now hidden."""

    typed: Draft
    models: Sequence[ModelInfo]
    store: Store | None = None  # of the caller, if the job may use what is stored

    @property
    def caller(self) -> Caller:
        return self.store.caller if self.store else OPERATOR

    @property
    def in_yaml(self) -> bool:
        return self.typed.get("mode") == "yaml"

    @cached_property
    def fields(self) -> list[Field]:
        if self.in_yaml:
            return []
        if self.store and self.typed.get("kind") == "ensemble":  # whose fields follow its model
            with contextlib.suppress(NoSuchJob):
                source = self.typed.get("ensemble", "").strip("\"' ")
                name = self.store.get(source).model if re.fullmatch(JOB_ID, source) else ""
                return fields_for({**self.typed, "model.name": name}, self.models)
        return fields_for(self.typed, self.models)

    @cached_property
    def written(self) -> drafts.Written:
        if not self.in_yaml:
            if sum(len(self.typed.get(field.name, "")) for field in self.fields) > MAX_BYTES:
                return drafts.Written({}, list(too_large().problems))
            return drafts.job_from(self.typed, self.fields)
        try:
            return drafts.Written(read_document(self.typed.get("yaml", "").encode()), [])
        except JobRefused as refused:
            return drafts.Written({}, list(refused.problems))

    @cached_property
    def kind(self) -> str:
        return str(kind_of(self.written.data))

    @cached_property
    def checked(self) -> BaseJob | list[Problem]:
        try:
            fill = self.store.filled if self.store else filled
            return self.written.problems or fill(from_outside(self.written.data, self.caller))
        except JobRefused as refused:
            return list(refused.problems)

    @property
    def problems(self) -> list[Problem]:
        return self.checked if isinstance(self.checked, list) else []

    @property
    def filled_job(self) -> dict[str, Any] | None:
        """With the defaults, as far as they can be known yet."""
        if not isinstance(self.checked, list):
            return self.checked.model_dump()
        with contextlib.suppress(JobRefused):
            return {"model": self._prepared(self._question()[0]).job.model.model_dump()}
        return None

    @property
    def sentence(self) -> str | None:
        if not isinstance(self.checked, list):
            return question_of(self.checked)
        with contextlib.suppress(JobRefused):
            question, has_level = self._question()
            return question_of(validate(Job, question)) if has_level else None
        return None

    @property
    def understood(self) -> Rows:
        """How a series' file is being read, even if the rest of the job is invalid."""
        with contextlib.suppress(JobRefused):
            if self.kind == "series":
                fit = self.written.data.get("fit")
                aside = {"covariate": fit.get("covariate")} if isinstance(fit, dict) else None
                asked = {"kind": "series", "data": self.written.data.get("data"), "fit": aside}
                job = from_outside(asked, self.caller)
                assert isinstance(job, SeriesJob)
                return describe_data(read) if (read := understood(job)) else []
        return []

    @cached_property
    def counted(self) -> Rows:
        """The plan of a costly job, as far as it is known without running anything."""
        with contextlib.suppress(JobRefused):
            if not isinstance(job := self.checked, list) and in_segments(plans.model_of(job)):
                return describe_plan(plans.counted(job))
        return []

    def timed(self) -> Rows:
        assert self.store
        if isinstance(self.checked, list):
            raise JobRefused(*self.checked)
        return describe_plan(plan_on_the_service(self.store, self.checked, _PLAN_WAIT_SECONDS))

    def as_yaml(self) -> "Editor":
        """YAML that still says the same is kept, with its comments."""
        if self.in_yaml:
            return self
        kept = replace(self, typed={**self.typed, "mode": "yaml"})
        if kept.written.data and _same(kept.written.data, self.written.data):
            return kept
        return replace(self, typed={**kept.typed, "yaml": as_yaml(self.written.data)})

    def as_form(self) -> "Editor":
        """Refused if the form could not hold all of the job."""
        if not self.in_yaml:
            return self
        draft, outside = drafts.draft_from(self.written.data, self.models)
        if self.written.problems or outside:
            no_place = [Problem(path, "has no field in the form") for path in outside[:5]]
            raise JobRefused(*(self.problems or no_place))
        own = {"kind", *(field.name for field in fields_for(draft, self.models))}
        hidden = {name: text for name, text in self.typed.items() if name not in own}
        return replace(self, typed={**hidden, **draft, "mode": "form"})

    def on_the_control(self, control_id: str) -> "Editor":
        chosen = {"model.control": control_id, "model.control_length": ""}
        own = {each.name: chosen[each.path] for each in self.fields if each.path in chosen}
        return replace(self, typed={**self.typed, **own})

    def without_its_file(self) -> "Editor":
        uploads = [
            each.name.removesuffix("upload") for each in self.fields if each.reading == "file"
        ]
        gone = {prefix + key for prefix in uploads for key in ("upload", "name", "part")}
        return replace(self, typed={k: text for k, text in self.typed.items() if k not in gone})

    @cached_property
    def controls(self) -> list[JobSummary]:
        """The stored control runs that would serve the job's model."""
        if not (self.store and any(each.path == "model.control" for each in self.fields)):
            return []
        given, found = self.written.data.get("model", {}), []
        for each in self.store.controls_of(given.get("name", "")):
            with contextlib.suppress(JobRefused):
                spec = validate(ModelSpec, given | {"control": each.id, "control_length": None})
                configured(find_family(spec.name), spec)
                found.append(each)
        return found

    def preview(self) -> Chart:
        question, has_level = self._question()
        study = self._prepared(question)
        if not _PREVIEWING.acquire(timeout=_PREVIEW_WAIT_SECONDS):
            raise JobFailed("Other previews are being made. Try again in a moment.")
        try:
            return typical_paths(study, has_level)
        finally:
            _PREVIEWING.release()

    def _prepared(self, question: dict[str, Any]) -> Study:
        job = from_outside(question, self.caller)
        return prepare(self.store.filled(job) if self.store else job)

    def _question(self) -> tuple[dict[str, Any], bool]:
        """The model and the event alone, with a stand-in for a level that is not chosen yet."""
        data = self.written.data
        if self.written.problems:
            raise JobRefused(*self.written.problems)
        if not isinstance(data, dict) or not isinstance(event := data.get("event"), dict):
            raise refusal("event", "is missing; add it")
        has_level = event.get("kind") == "transition" or bool({"above", "below"} & event.keys())
        if not has_level:
            event = {key: event[key] for key in event.keys() - _OF_A_LEVEL} | {"above": 0}
        method = {"name": "mc" if event.get("horizon") else "auto"}
        return {"model": data.get("model"), "event": event, "method": method}, has_level


def _same(one: Any, other: Any) -> bool:
    try:
        return parse_job(one) == parse_job(other)
    except JobRefused:
        return bool(one == other)
