"""The form's fields, made from the job's JSON Schema and the chosen model's description."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

from tailrace.running.kinds import KINDS, job_schema, kind_of
from tailrace.schema.fields import MODEL_TIME
from tailrace.simulation.catalog import ModelInfo
from tailrace.util.formatting import some_of, time_unit

# How a field's text is read: as it is, as a number, as YAML on one line or several, as a list, as
# the id of an upload, or as an id unless it is YAML in braces.
Reading = Literal["text", "number", "value", "mapping", "list", "list or one", "file", "id"]

Draft = Mapping[str, str]  # the text of the form's fields, by name

DEFAULT_KIND = kind_of({})

_OWN_EQUATIONS = ("params", "drift", "noise", "reactions", "observables")
_EXAMPLES = {
    "params": "k: 1",
    "also": "- {observable: soil, below: -1}",
    "observables": "energy: x**2",
    "reactions": "- {rate: x, change: {x: -1}}",
}
_SELDOM_NEEDED = {
    *("seed", "method.prior"),
    *("method.kill", "method.moving_level", "method.run_in", "method.perturbation"),
    *("event.return_period", "event.side", "event.curve_from", "method.breadth", "method.islands"),
    *("method.variant", "method.horizons", "paths.observables", "paths.restarts", "paths.means"),
    *("method.guide", "method.level_sample", "method.importance", "stop.steps"),
    *(
        "event.anomaly",
        "event.also",
        "event.lasting",
        "method.calibration",
        "method.statistics",
        "method.runs",
    ),
    *("paths.level", "paths.mapped", "paths.ensemble", "keep_every"),
    *("fit.complete", "fit.method", "fit.interval", "fit.samples", "period_unit"),
}
_OF_SEASONS = {
    "event.during": "The season: months as in `JJA` or `Nov-Mar`, or days as in `06-15, 07-31`.",
    "event.anomaly": "Subtract the control run's mean for that day of the year.",
    "event.return_period": "In place of a level, as in `1000 years`.",
    "event.horizon": "In place of a season: the length of a path from the model's start.",
}
_UNCONTROLLED = ("instanton", "control")
_USUAL_DATA = ("data.upload", "data.control", "data.column", "data.time", "data.select")
SECTIONS = {
    "data": "Data",
    "fit": "Extremes",
    "model": "Model",
    "change": "The change",
    "event": "Event",
    "path": "Or a transition",
    "method": "Method",
    "stop": "Stop at the first of",
    "paths": "Paths to the event",
    "job": "This job",
}
UNFOLDED = ("data", "fit", "model", "change", "event")  # and whatever holds a required field
_EVENT_KINDS = {
    "maximum": "maximum: passes a level at any time",
    "final": "final: ends beyond a level",
    "average": "average: its mean is beyond a level",
    "transition": "transition: one condition before another",
}


@dataclass(frozen=True)
class Field:
    path: str  # in the job, as its problems name it
    help: str = ""
    reading: Reading = "text"
    unit: str | None = None
    choices: tuple[tuple[str, str], ...] = ()
    reshapes: bool = False  # its choice decides which other fields there are
    owner: str = ""  # the model, so that what was typed for one is not read for another
    is_required: bool = False
    is_usual: bool = False  # for this model, although it is seldom needed for others
    placeholder: str = ""
    text: str = ""
    problems: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.owner}:{self.path}" if self.owner else self.path

    @property
    def section(self) -> str:
        first = self.path.partition(".")[0]
        return first if first in SECTIONS else "job"

    @property
    def label(self) -> str:
        if self.path.startswith("model.params."):
            return self.path.removeprefix("model.params.")
        if self.reading == "file":
            return "File" if self.section == "data" else "Start from a file"
        if self.path.startswith("model.start."):
            return f"Start: {self.path.removeprefix('model.start.')}"
        if self.section == "change":
            return self.path.removeprefix("change.") if "." in self.path else "New values"
        key = self.section if self.reshapes and self.section != "event" else self.path
        key = key.rpartition(".")[2]
        return key if key == "dt" else key.replace("_", " ").capitalize()

    @property
    def seldom_needed(self) -> bool:
        if self.is_usual:
            return False
        if self.section == "data":
            return self.path not in _USUAL_DATA
        if self.section == "model" and not self.path.startswith(("model.params", "model.name")):
            return self.path not in ("model.drift", "model.noise") and not self.is_required
        return self.path in _SELDOM_NEEDED


@cache
def _schema() -> dict[str, Any]:
    return job_schema()


def _definition(name: str) -> dict[str, Any]:
    found: dict[str, Any] = _schema()["$defs"][name.rpartition("/")[2]]
    return found


def _options(schema: dict[str, Any]) -> list[dict[str, Any]]:
    """The types that a value can have, other than null."""
    parts = schema.get("anyOf") or schema.get("oneOf")
    if parts is None:
        return [schema] * (schema.get("type") != "null")
    return [option for part in parts for option in _options(part)]


def _field(path: str, schema: dict[str, Any]) -> Field:
    options = _options(schema)
    types = {each.get("type") for each in options}
    reading: Reading = "value"
    if types <= {"number", "integer"}:
        reading = "number"
    elif types == {"object"} or path in ("model.reactions", "event.also"):
        reading = "mapping"
    elif path in ("fit.block", "fit.window", "fit.decluster", "data.step", "event.return_period"):
        reading = "number"  # or else text
    elif path == "model.control":  # an id can look like a number
        reading = "id"
    elif "array" in types:
        reading = "list" if types == {"array"} else "list or one"
    elif types <= {"string", "number"} and not any("const" in each for each in options):
        reading = "text"
    words = options[0].get("enum", ())
    choices = (("", "default"), *((word, word) for word in words)) if words else ()
    if types == {"boolean"}:
        choices = ("", "default"), ("true", "yes"), ("false", "no")
    text = schema.get("description", "").removeprefix("`equations` only: ")
    return Field(path, text[:1].upper() + text[1:], reading, schema.get("x-unit"), choices)


def _section(section: str, definition: dict[str, Any], leave: Sequence[str] = ()) -> list[Field]:
    properties = definition["properties"].items()
    return [_field(f"{section}.{key}", schema) for key, schema in properties if key not in leave]


def _variants(section: str) -> dict[str, dict[str, Any]]:
    """The definitions of `event` or `method`, by the word that selects each."""
    schema = _definition("Job")["properties"][section]
    mapping = schema.get("anyOf", [schema])[0]["discriminator"]["mapping"]
    return {word: _definition(reference) for word, reference in mapping.items()}


def stop_fields() -> list[Field]:
    return _section("stop", _definition("Stop"))


def extension_fields(kind: str) -> list[Field]:
    return _top_level("ControlJob", "length") if kind == "control" else stop_fields()


def fields_for(draft: Draft, models: Sequence[ModelInfo]) -> list[Field]:
    """The fields for the draft's kind of job, and for its choice of model, event and method."""
    kind = draft.get("kind") or DEFAULT_KIND
    if kind not in KINDS:
        return []  # checking the job reports the unknown kind
    model = _chosen_model(draft, models)
    unit = time_unit(model.units if model else None, MODEL_TIME)
    return [
        replace(f, unit=unit) if f.unit == MODEL_TIME else f for f in FORMS[kind](draft, models)
    ]


def _probability_form(draft: Draft, models: Sequence[ModelInfo]) -> list[Field]:
    model = _chosen_model(draft, models)
    hidden = [] if model and model.segment_steps else ["restarts"]
    return [
        *_model_section(draft, models),
        *_event_fields(draft.get("event.kind", ""), model, bool(model and model.calendar)),
        *_method_fields(draft.get("method.name", "")),
        *stop_fields(),
        *(
            replace(each, help=f"{each.help} Fields: {_listed(model.fields)}.")
            if each.path == "paths.fields" and model and model.fields
            else each
            for each in _section("paths", _definition("PathOptions"), hidden)
        ),
        *_top_level("Job", "name", "seed"),
    ]


def _ensemble_form(draft: Draft, models: Sequence[ModelInfo]) -> list[Field]:
    source, name = _top_level("EnsembleJob", "ensemble", "name")
    model = _chosen_model(draft, models)
    return [
        *_event_fields(draft.get("event.kind", ""), model, not model or bool(model.calendar)),
        *_section("paths", _definition("PathOptions"), ["restarts", "means", "ensemble"]),
        replace(source, is_required=True),
        name,
        *_top_level("EnsembleJob", "seed"),
    ]


def _attribution_form(draft: Draft, models: Sequence[ModelInfo]) -> list[Field]:
    """A field for each of the model's params; or one for them all, if the job brings them."""
    model, changes = _chosen_model(draft, models), list[Field]()
    if model and model.params:
        advice = "A new value, or several as in `1.1, 1.2`, for one param or more."
        for key in model.params:
            changes += [
                Field(f"change.{key}", "" if changes else advice, "list or one", owner=model.name)
            ]
    elif model:
        advice = "One param to a line, as in `k: 2` or `k: [2, 3]`."
        changes = [Field("change", advice, "mapping", owner=model.name)]
    return [*_probability_form(draft, models), *changes]


def _instanton_form(draft: Draft, models: Sequence[ModelInfo]) -> list[Field]:
    return [
        *_model_section(draft, models),
        *_section("event", _definition("Reaching")),
        *_section("path", _definition("Ends")),
        *_section("method", _definition("Solver")),
        *_top_level("InstantonJob", "levels", "name", "seed"),
    ]


def _series_form(draft: Draft, models: Sequence[ModelInfo]) -> list[Field]:
    formats = "CSV or another text table, xlsx, npy or NetCDF; zipped if you like."
    return [
        Field("data.upload", formats, "file"),
        *_section("data", _definition("Data"), ["file", "upload"]),
        *_section("fit", _definition("Fit")),
        *_top_level("SeriesJob", "return_periods", "period_unit", "name", "seed"),
    ]


def _control_form(draft: Draft, models: Sequence[ModelInfo]) -> list[Field]:
    keys = "length", "runs", "keep_every", "observables", "fields", "name", "seed"
    length, *others = _top_level("ControlJob", *keys)
    return [*_model_section(draft, models), replace(length, is_required=True), *others]


FORMS = {
    "probability": _probability_form,
    "ensemble": _ensemble_form,
    "instanton": _instanton_form,
    "series": _series_form,
    "control": _control_form,
    "attribution": _attribution_form,
}


def _top_level(definition: str, *keys: str) -> list[Field]:
    return [_field(key, _definition(definition)["properties"][key]) for key in keys]


def _chosen_model(draft: Draft, models: Sequence[ModelInfo]) -> ModelInfo | None:
    return next((each for each in models if each.name == draft.get("model.name")), None)


def _model_section(draft: Draft, models: Sequence[ModelInfo]) -> list[Field]:
    chosen, model = draft.get("model.name", ""), _chosen_model(draft, models)
    names = dict.fromkeys([*(each.name for each in models), chosen])
    choices = tuple((name, name) for name in names)
    return [
        Field("model.name", model.description if model else "", choices=choices, reshapes=True),
        *(
            replace(each, owner=chosen)
            for each in (_model_fields(model) if model else ())
            if not (
                each.path.startswith(("model.control", "model.start."))
                and draft.get("kind") in _UNCONTROLLED
            )
        ),
    ]


def _model_fields(model: ModelInfo) -> Iterator[Field]:
    for key, param in model.params.items():
        text, default = param.description[:1].upper() + param.description[1:], param.default
        yield Field(f"model.params.{key}", text, "number", param.unit, placeholder=f"{default:g}")
    given = {
        each.path.removeprefix("model."): each
        for each in _section("model", _definition("ModelSpec"), ["name"])
    }
    for key in _OWN_EQUATIONS:
        field = given.pop(key)
        if not model.observables:  # the job brings them
            example = _EXAMPLES.get(key, "x: ...")
            yield replace(field, help=f"{field.help} One to a line, as in `{example}`.")
    if model.segment_steps:
        yield replace(given["control"], is_usual=bool(model.states))
        keys = "spinup", "control_length", "reference", "units", "season"
        yield from (given[key] for key in keys)
        left_out = ["file", "upload", "origin", *["name", "part"] * (not model.accepts_states)]
        yield from _section("model.start", _definition("GivenState"), left_out)
        if model.accepts_states:
            yield Field("model.start.upload", "A restart file, or a tar or zip of several.", "file")
        return
    del given["reference"]
    given["start"] = replace(given["start"], is_required=not model.observables)
    if model.states:
        named = ", ".join(f"`{state}`" for state in model.states)
        hint = f"Values, as in `{{x: 0}}`; a state, as in `{{job: ID, before: 9}}`; or: {named}."
        given["start"] = replace(given["start"], help=hint)
    yield from given.values()


def _listed(names: Sequence[str]) -> str:
    return some_of(f"`{name}`" for name in names)


def _event_fields(kind: str, model: ModelInfo | None, has_dates: bool) -> Iterator[Field]:
    variants = _variants("event")
    words = dict.fromkeys([*_EVENT_KINDS, *variants])
    choices = tuple((word, _EVENT_KINDS.get(word, word)) for word in words)
    yield Field("event.kind", choices=choices, reshapes=True)
    known = _listed(model.observables if model else [])
    leave = ["kind", *["window", "lasting"] * (kind != "maximum"), *["during"] * (not has_dates)]
    leave += ["return_period", "side"] * (kind != "maximum" and not has_dates)
    # Until a known kind is chosen the menu shows its first entry, so the fields must match that.
    for field in _section("event", variants.get(kind, variants["maximum"]), leave):
        hinted = known and field.path in ("event.observable", "event.target")
        if model and model.yearly and field.path in _OF_SEASONS:
            field = replace(field, is_usual=True, help=_OF_SEASONS[field.path])
        yield replace(field, help=f"{field.help} Observables: {known}.") if hinted else field


def _method_fields(name: str) -> Iterator[Field]:
    variants = _variants("method")
    choices = (("", "default"), *((word, word) for word in variants))
    definition = variants.get(name)
    text = (definition or _definition("Job")["properties"]["method"])["description"]
    yield Field("method.name", text, choices=choices, reshapes=True)
    if definition:
        yield from _section("method", definition, ["name"])
