"""From a model.yaml to a model."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from tailrace.schema.documents import read_file
from tailrace.schema.validation import validate
from tailrace.simulation.segments.program import Program
from tailrace.util.errors import JobRefused, Problem, refusal, unknown
from tailrace_models.adapters.declaration import MAX_OBSERVABLES, Declaration
from tailrace_models.adapters.segmented.family import ProgramFamily
from tailrace_models.params import Params

Made = TypeVar("Made")

# Each names the adapter's `Declaration`.
ADAPTERS = {
    "command": "command:CommandModel",
    "openfoam": "openfoam.model:OpenFoamModel",
    "plasim": "plasim.model:PlasimModel",
    "python": "python:PythonModel",
}


def family_in(file: Path) -> ProgramFamily:
    folder = file.parent.absolute()
    declared = _attributing_errors(folder, lambda: _declaration(read_file(file)).completed(folder))
    description = declared.description or f"A model run by the {declared.adapter} adapter"
    return ProgramFamily(
        folder.name, description, declared.all_params(), partial(_program, declared, folder)
    )


def _declaration(data: Any) -> Declaration:
    adapter = data.get("adapter") if isinstance(data, dict) else None
    if not isinstance(adapter, str) or adapter not in ADAPTERS:
        raise refusal("adapter", unknown("adapter", adapter, ADAPTERS))
    module, name = ADAPTERS[adapter].split(":")
    kind: type[Declaration] = getattr(import_module(f"{__package__}.{module}"), name)
    return validate(kind, data)


def _program(declared: Declaration, folder: Path, params: Params) -> Program:
    def checked() -> Program:
        program = declared.program(folder, params)
        traits = program.traits
        if not 0 < len(traits.observables) <= MAX_OBSERVABLES:
            raise refusal("observables", f"must name from 1 to {MAX_OBSERVABLES}")
        if clash := set(traits.observables) & set(params):
            raise refusal("observables", f"{min(clash)!r} is also a param; rename one")
        for name in sorted({*traits.units} - {"time", *traits.observables, *traits.fields}):
            raise refusal("units", unknown("name", name, ["time", *traits.observables]))
        if traits.segment_steps % traits.output_every:
            raise refusal("segment_steps", f"must be a multiple of {traits.output_every}")
        return program

    return _attributing_errors(folder, checked)


def _attributing_errors(folder: Path, work: Callable[[], Made]) -> Made:
    """Report a problem in model.yaml under `model.name`, since the job has no field for it."""
    try:
        return work()
    except JobRefused as refused:
        raise JobRefused(*(_in_the_file(folder.name, each) for each in refused.problems)) from None


def _in_the_file(model: str, problem: Problem) -> Problem:
    if problem.field.startswith("model."):
        return problem
    key = "" if problem.field == "job" else f"{problem.field}: "
    return Problem("model.name", f"in {model}/model.yaml, {key}{problem.message}")
