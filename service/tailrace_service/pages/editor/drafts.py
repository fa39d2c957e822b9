"""Between a job and a draft: the text of the form's fields, by name.

Text that cannot be read as its field asks goes into the job as text, so nothing typed is dropped.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from tailrace.running.kinds import KINDS, kind_of
from tailrace.schema.documents import as_yaml
from tailrace.simulation.catalog import ModelInfo
from tailrace.util.errors import JobRefused, Problem
from tailrace_service.pages.editor.fields import DEFAULT_KIND, SECTIONS, Draft, Field, fields_for
from tailrace_service.pages.editor.reading import value_of

_PATHS_IN_A_DRAFT = 500
_FIRST = ("kind", "name", "seed", *list(SECTIONS)[:-1])


class Written(NamedTuple):
    data: dict[str, Any]
    problems: list[Problem]  # with text that could not be read


def job_from(draft: Draft, fields: Sequence[Field]) -> Written:
    data: dict[str, Any] = {"kind": draft["kind"]} if draft.get("kind") else {}
    problems = []
    for field in fields:
        if not (text := draft.get(field.name, "")).strip():
            continue
        *parents, key = field.path.split(".", 2)
        part = data
        for parent in parents:
            part = part.setdefault(parent, {})
        try:
            part[key] = value_of(field, text)
        except JobRefused as refused:
            part[key] = text
            problems += [Problem(field.path, each.message) for each in refused.problems]
    return Written({key: data[key] for key in _FIRST if key in data} | data, problems)


def draft_from(data: Any, models: Sequence[ModelInfo]) -> tuple[dict[str, str], list[str]]:
    """The draft, and the paths in the job that the form has no place for."""
    choices = {path: _at(data, path) for path in ("model.name", "event.kind", "method.name")}
    draft = {path: word for path, word in choices.items() if isinstance(word, str)}
    held = {"kind"} if (kind := kind_of(data)) in [*KINDS] else set()
    if held and kind != DEFAULT_KIND:
        draft["kind"] = kind
    if any(each.segment_steps for each in models if each.name == draft.get("model.name")):
        # A program's own, which a filled job only records.
        held |= {"model.dt", *["model.start"] * isinstance(_at(data, "model.start"), str)}
    for field in fields_for(draft, models):
        if (value := _at(data, field.path)) is None:
            if not field.path.startswith(("model.params.", "change.")):  # which cannot be null
                held.add(field.path)
            continue
        text = _written(field, value)
        if not field.choices or text in dict(field.choices):
            draft[field.name] = text
            held.add(field.path)
    return draft, list(_outside(data, held, ""))


def _at(data: Any, path: str) -> Any:
    for key in path.split(".", 2):
        data = data.get(key) if isinstance(data, dict) else None
    return data


def _written(field: Field, value: Any) -> str:
    if isinstance(value, str):
        return value if field.reading == "mapping" else " ".join(value.splitlines())
    if value == {}:
        return ""
    return as_yaml(_tidy(value), one_line=field.reading != "mapping").strip()


def _tidy(value: Any) -> Any:
    """1.0 as 1, which is how people type it."""
    if isinstance(value, list):
        return [_tidy(each) for each in value]
    if isinstance(value, dict):
        return {key: _tidy(each) for key, each in value.items()}
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if is_whole else value


def _outside(data: Any, held: set[str], path: str) -> Iterator[str]:
    if path in held or (data is None and any(each.startswith(f"{path}.") for each in held)):
        return
    if not isinstance(data, dict):
        yield path or "job"
        return
    for key, value in data.items():
        yield from _outside(value, held, f"{path}.{key}" if path else str(key))


def _place(problem: Problem, fields: Sequence[Field]) -> Field | None:
    return next((each for each in fields if f"{problem.field}.".startswith(f"{each.path}.")), None)


def unplaced(problems: Sequence[Problem], fields: Sequence[Field]) -> list[Problem]:
    return [problem for problem in problems if _place(problem, fields) is None]


def filled_in(
    fields: Sequence[Field], draft: Draft, problems: Sequence[Problem], defaults: Any = None
) -> list[Field]:
    """Give each field its text, its problems, and its default as a placeholder."""

    def one(field: Field) -> Field:
        own = [each for each in problems if _place(each, fields) is field]
        said = [f"{each.field[len(field.path) + 1 :]} {each.message}".strip() for each in own]
        text, default = draft.get(field.name, ""), _at(defaults, field.path)
        known = default is not None and field.path != "seed" and not text
        placeholder = _written(field, default) if known else field.placeholder
        return replace(field, text=text, problems=tuple(said), placeholder=placeholder)

    return [one(field) for field in fields]


def first_draft(model: ModelInfo, kind: str = "") -> dict[str, str]:
    """A draft for this model in which only the event's level is missing."""
    steps = 6 * model.segment_steps if model.segment_steps else 500
    draft = {
        "model.name": model.name,
        "event.kind": "maximum",
        "event.observable": [*model.observables, "x"][0],
        "event.horizon": f"{steps * model.dt:.12g}",
    }
    if model.yearly and model.season:
        draft |= {"event.kind": "average", "event.during": "JJA", "event.horizon": ""}
        steps = round(model.season.length / model.dt)
    if kind not in ("", DEFAULT_KIND):
        draft["kind"] = kind
    if model.segment_steps:  # a costly model, which has no default budget
        draft["stop.total_steps"] = str(_PATHS_IN_A_DRAFT * steps)
    if kind == "control" and not model.segment_steps and "stationary" in model.states:
        draft[f"{model.name}:model.start"] = "stationary"
    if not model.observables:
        begun = {"drift": "x: -x", "noise": "x: 1", "start": "{x: 0}"}
        begun |= {"start": "stationary"} if kind == "control" else {}
        draft |= {f"{model.name}:model.{key}": text for key, text in begun.items()}
    return draft
