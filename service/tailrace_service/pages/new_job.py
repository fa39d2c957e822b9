"""The gallery, and the editor that it leads to."""

import contextlib
import hashlib
import json
import re
import secrets
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response

from tailrace.controls.job import ControlJob
from tailrace.running.kinds import KINDS
from tailrace.running.status import JOB_ID
from tailrace.schema.documents import as_yaml
from tailrace.schema.result import Result
from tailrace.simulation.catalog import describe_models, survey_models
from tailrace.util.errors import JobFailed, JobRefused, Problem, unknown
from tailrace_service.pages.editor import copies, drafts, gallery, snippets
from tailrace_service.pages.editor.fields import SECTIONS, UNFOLDED, Draft
from tailrace_service.pages.editor.state import Editor
from tailrace_service.pages.posts import Posted
from tailrace_service.pages.rendering import page
from tailrace_service.web.access import signed_in
from tailrace_service.web.context import Context, Service
from tailrace_service.web.prefix import place, redirect
from tailrace_workers.jobs import inputs
from tailrace_workers.jobs.errors import NoSuchJob, TooManyJobs

_ON_A_CONTROL = "control "  # an action, followed by its id
_CONTROLS = ("action", "mode", "key", "strict")

router = APIRouter()


@router.get("/new")
def start(
    request: Request,
    service: Service,
    example: str = "",
    model: str = "",
    copy: str = "",
    kind: str = "",
    path: Annotated[int | None, Query(ge=0, le=999)] = None,
) -> Response:
    models, broken = survey_models()
    by_name = {each.name: each for each in models}
    if kind and not _one_of(KINDS, kind, "kind").needs_model:
        return _page(request, service, Editor({"kind": kind}, models, service.store), {})
    if model:
        typed = drafts.first_draft(_one_of(by_name, model, "model"), kind)
        return _page(request, service, Editor(typed, models, service.store), {})
    if example:
        text = _one_of(gallery.examples({*by_name}), example, "example").text
    elif copy:
        if not re.fullmatch(JOB_ID, copy):
            raise NoSuchJob
        text = as_yaml(_following(service, copy, kind, path))
    else:
        return page("gallery.html", gallery=gallery.arranged(models), broken=broken)
    editor = Editor({"mode": "yaml", "yaml": text}, models, service.store)
    with contextlib.suppress(JobRefused):
        editor = editor.as_form()
    return _page(request, service, editor, {})


@router.post("/new")
def edit(request: Request, posted: Posted, service: Service) -> Response:
    """A refused job is answered with 200, since a browser logs any other status as a fault."""
    editor, action = Editor(posted, describe_models(), service.store), posted.get("action")
    more: dict[str, Any] = {}
    try:
        if action == "run":
            return redirect(f"/jobs/{_submit(service, editor)}")
        if action == "preview":
            more["preview"] = editor.preview()
        elif action == "plan":
            more["plan"] = editor.timed()
        elif action and action.startswith(_ON_A_CONTROL):
            editor = editor.on_the_control(action.removeprefix(_ON_A_CONTROL))
        elif action == "remove":
            editor = editor.without_its_file()
        elif action in ("yaml", "form"):
            editor = editor.as_yaml() if action == "yaml" else editor.as_form()
    except JobRefused as refused:
        return _page(request, service, editor, posted, refused.problems)
    except TooManyJobs as full:
        return _page(request, service, editor, posted, [Problem("", str(full))])
    except JobFailed as failure:
        more["no_preview"] = str(failure)
    return _page(request, service, editor, posted, **more)


@router.get("/pictures/{key:path}")
def get_picture(key: str) -> Response:
    if (file := gallery.pictures().get(key)) is None:
        raise HTTPException(404, "There is no such picture.")
    headers = {"Cache-Control": "max-age=3600", "X-Content-Type-Options": "nosniff"}
    return Response(file.read_bytes(), headers=headers, media_type="image/png")


def _following(service: Context, job_id: str, kind: str, path: int | None) -> dict[str, Any]:
    job = service.store.get(job_id).job
    if kind == "ensemble":
        return copies.of_its_runs(job_id, job)
    typed = copies.as_typed(job, service.store.filled)
    if inputs.finds_the_same_origin(service.database, service.store.caller, job):
        typed = copies.without_origin(typed)
    if not kind and path is None:
        return typed
    if isinstance(job, ControlJob):
        return copies.on_a_control(job_id, job, typed)
    if not isinstance(result := service.store.result(job_id), Result):
        raise HTTPException(404, "Only a job that asks for a probability can be followed up so.")
    if path is None:
        return copies.with_a_change(typed)
    return copies.from_a_path(job_id, typed, result, path)


def _one_of(known: dict[str, Any], name: str, what: str) -> Any:
    if name not in known:
        raise HTTPException(404, unknown(what, name, known).capitalize())
    return known[name]


def _submit(service: Context, editor: Editor) -> str:
    """A double click, or a form that is sent again, gives the same job."""
    if editor.problems:
        raise JobRefused(*editor.problems)
    data, key = editor.written.data, editor.typed.get("key") or secrets.token_hex(16)
    digest = hashlib.sha256(json.dumps([key, data], default=str).encode()).hexdigest()
    return service.store.submit(data, digest).id


def _page(
    request: Request,
    service: Context,
    editor: Editor,
    posted: Draft,
    refusal: Sequence[Problem] = (),
    **more: Any,
) -> Response:
    strict = bool(refusal or posted.get("strict"))
    problems = refusal or editor.problems
    if not strict and not editor.in_yaml:  # a field that has not been reached yet is no mistake
        problems = [each for each in problems if "is missing;" not in each.message]
    shown = {field.name for field in editor.fields} | {*_CONTROLS, *["yaml"] * editor.in_yaml}
    url, ready = str(request.base_url).rstrip("/") + place.get().prefix, not editor.problems
    values: dict[str, Any] = {
        "editor": editor,
        "sections": SECTIONS,
        "unfolded": UNFOLDED,
        "fields": drafts.filled_in(editor.fields, editor.typed, problems, editor.filled_job),
        "problems": problems,
        "other_problems": drafts.unplaced(problems, editor.fields),
        "refused": bool(refusal),
        "strict": strict,
        "key": posted.get("key") or secrets.token_hex(16),
        "carried": {
            name: text for name, text in editor.typed.items() if text and name not in shown
        },
        "curl": ready and snippets.curl(editor.written.data, url, signed_in.get()),
        "python": ready and snippets.python(editor.written.data, url),
        "plan": editor.counted,
        "preview": None,
        "no_preview": None,
    }
    return page("editor.html", **values | more)
