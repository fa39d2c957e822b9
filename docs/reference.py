"""Write the reference from the code. Run: python -m docs.reference"""

import inspect
import json
import re
import textwrap
from pathlib import Path

import typer.main

import tailrace
from tailrace.estimates.catalogue import WARNINGS
from tailrace_service.cli import app

FOLDER = Path(__file__).parent
KINDS = "", "Attribution", "Control", "Ensemble", "Instanton", "Series"
_TYPES = {
    "string": "text",
    "integer": "whole number",
    "number": "number",
    "boolean": "true or false",
}
_LIMITS = {"minimum": "at least", "exclusiveMinimum": "above", "maximum": "at most"}
_IMPLIED = {  # keys whose type says it all
    "kind": "Which kind this is.",
    "name": "Selects this method.",
    "model": "The model, and where it starts.",
    "method": "How to sample it; `auto` by default.",
    "event": "What counts as the extreme.",
    "data": "The record, and how to read it.",
}


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(c.replace("|", "\\|") for c in line) + " |" for line in lines
    )


def _prose(text):
    paragraphs = inspect.cleandoc(text or "").split("\n\n")
    return "\n\n".join(textwrap.fill(each, 100, break_on_hyphens=False) for each in paragraphs)


def _type(schema, link):
    if "$ref" in schema:
        return link(schema["$ref"].rpartition("/")[2])
    if options := schema.get("anyOf") or schema.get("oneOf"):
        kinds = [_type(each, link) for each in options if each.get("type") != "null"]
        # Where text is wanted, a bare number is read as text.
        return "text" if kinds == ["text", "number"] else " or ".join(dict.fromkeys(kinds))
    if values := [schema["const"]] if "const" in schema else schema.get("enum"):
        return ", ".join(f"`{each}`" for each in values)
    if schema.get("type") == "array":
        return f"list of {_type(schema['items'], link)}" if schema.get("items") else "list"
    if schema.get("type") == "object":
        inner = next(iter(schema.get("patternProperties", {}).values()), None)
        inner = inner or schema.get("additionalProperties")
        return (
            f"mapping of names to {_type(inner, link)}"
            if isinstance(inner, dict) and inner
            else "mapping"
        )
    limits = [
        f"{words} {schema[key]:,.15g}"
        for key, words in _LIMITS.items()
        if key in schema and abs(schema[key]) < 1e15
    ]
    return _TYPES.get(schema.get("type"), "any") + f" ({', '.join(limits)})" * bool(limits)


def _parts(suffix):
    """The schemas of the public classes that end so, and of all their parts, by name."""
    parts = {}
    for kind in KINDS:
        schema = getattr(tailrace, kind + suffix).model_json_schema()
        parts |= {kind + suffix: schema} | schema.get("$defs", {})
    return parts


def _sections(suffix, elsewhere=(), with_defaults=False):
    """Each public class, followed by the parts that it is the first to use."""
    parts, waiting, done = _parts(suffix), [], set(elsewhere)

    def link(name):
        waiting.append(name)
        return f"[{name}]({'job-keys.md' * (name in elsewhere)}#{name.lower()})"

    for kind in KINDS:
        waiting.append(kind + suffix)
        while waiting:
            if (name := waiting.pop(0)) in done:
                continue
            done.add(name)
            schema, rows = parts[name], []
            for key, field in schema["properties"].items():
                meaning = " ".join((field.get("description") or _IMPLIED.get(key, "")).split())
                if with_defaults and key in schema.get("required", ()):
                    meaning = f"Required. {meaning}".strip()
                elif with_defaults and field.get("default") not in (None, {}, []):
                    meaning += f" By default `{json.dumps(field['default']).strip(chr(34))}`."
                rows.append([f"`{key}`", _type(field, link), meaning])
            yield f"{'##' if name in [each + suffix for each in KINDS] else '###'} {name}"
            yield _prose(schema["description"])
            yield _table(["Key", "Type", "Meaning"], rows)


def job_keys():
    return _sections("Job", with_defaults=True)


def result_fields():
    return _sections("Result", elsewhere=set(_parts("Job")))


def commands(command=None, words="tailrace"):
    command = command or typer.main.get_command(app)
    inner = getattr(command, "commands", {})
    params = [each for each in command.params if not getattr(each, "hidden", False)]
    if params or not inner:
        arguments = [each for each in params if each.param_type_name == "argument"]
        shown = {each.name: (each.metavar or each.name).upper().strip("[]") for each in arguments}
        usage = [shown[a.name] if a.required else f"[{shown[a.name]}]" for a in arguments]
        yield f"### `{' '.join([words, *usage])}`"
        yield _prose(command.help)
        if params:
            rows = [[f"`{shown.get(p.name) or _flag(p)}`", _help(p)] for p in params]
            yield _table(["Takes", "Meaning"], rows)
    for name, each in inner.items():
        yield from commands(each, f"{words} {name}")


def _flag(option):
    flags = ", ".join([*option.opts, *option.secondary_opts])
    return flags if option.is_flag else f"{flags} {option.metavar or 'VALUE'}"


def _help(param):
    default = param.show_default if isinstance(param.show_default, str) else param.default
    known = default not in (None, False, "", (), []) and not getattr(param, "is_flag", False)
    return param.help + f" The default is {default}." * known


def _signature(name, function):
    """Without the annotations, which name internal types. A `*` opens the keyword-only part."""
    params = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in params if each.name != "self"]
    return f"`{name}{inspect.Signature(bare)}`"


def _methods(owner, names):
    members = [(name, getattr(owner, name)) for name in names]
    rows = [[_signature(name, each), " ".join(each.__doc__.split())] for name, each in members]
    return _table(["Method", "Does"], rows)


def python():
    yield from (f"### {_signature('tailrace.run', tailrace.run)}", _prose(tailrace.run.__doc__))
    client = tailrace.Client
    yield from (f"### {_signature('tailrace.Client', client)}", _prose(client.__doc__))
    yield _methods(client, [name for name in vars(client) if not name.startswith("_")])
    yield "### Jobs and results as classes"
    yield "These are Pydantic models. Printed, or in a notebook, a result is a short summary."
    pages = {"Job": "job-keys.md", "Result": "result-fields.md"}
    names = [[(kind + end, page) for end, page in pages.items()] for kind in KINDS]
    links = [[f"[`tailrace.{n}`]({page}#{n.lower()})" for n, page in pair] for pair in names]
    yield from (_table([*pages], links), "Every result has these methods.")
    yield _methods(tailrace.Result, ["plot", "save", "to_xarray", "ensemble", "methods"])
    yield "### Errors and the version"
    errors = tailrace.JobRefused, tailrace.JobFailed, tailrace.ServiceError
    rows = [
        [
            f"`tailrace.{e.__name__}`",
            f"Subclass of `{e.__base__.__name__}`. {' '.join(e.__doc__.split())}",
        ]
        for e in errors
    ]
    yield _table(["Name", "Is"], [*rows, ["`tailrace.__version__`", "The version, as text."]])


def warnings():
    for heading, section in WARNINGS.items():
        yield f"## {heading}"
        rows = [
            [f"`{code}`", happened, advice, ", ".join(marks).replace("_", " ")]
            for code, (happened, advice, *marks) in section.items()
        ]
        columns = 3 + any(row[-1] for row in rows)
        header = ["Code", "What happened", "What to do", "Marked"]
        yield _table(header[:columns], [row[:columns] for row in rows])


PLACES = {
    "warnings.md": [warnings],
    "job-keys.md": [job_keys],
    "result-fields.md": [result_fields],
    "api.md": [commands, python],
}


def page(name):
    """Its text, with the generated parts as the code now gives them."""
    text = (FOLDER / name).read_text()
    for part in PLACES[name]:
        opening = f"<!-- {part.__name__}: generated by python -m docs.reference -->"
        before, after = re.split(f"(?s){re.escape(opening)}.*?<!-- end -->", text)
        text = before + "\n\n".join([opening, *part(), "<!-- end -->"]) + after
    return text


if __name__ == "__main__":
    for name in PLACES:
        (FOLDER / name).write_text(page(name))
