"""From a model.yaml to a model."""

import ctypes
import json
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from tailrace.schema.documents import read_file
from tailrace.schema.validation import validate
from tailrace.simulation.catalog import MODEL_FILE
from tailrace.simulation.fingerprints import (
    Fingerprint,
    outputs_file,
    outputs_of,
    publishable,
    short_hash,
)
from tailrace.simulation.segments.program import Program
from tailrace.util.errors import JobRefused, Problem, refusal, unknown
from tailrace_models.adapters.declaration import MAX_OBSERVABLES, Declaration, ready_states
from tailrace_models.adapters.model_files import ModelFiles, Stamp, is_settled, stamp_of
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
_WATCHING_SHARE = 0.05  # of the time, at most, for a model of very many files
_QUICK_SECONDS = 0.005
_LIBRARIES = (".so", ".dylib")


@dataclass
class _Loaded:
    """A model, with the state of its files when they were read."""

    family: ProgramFamily
    written: Declaration
    completed: Declaration
    stamps: dict[Path, Stamp] | None  # None if they were too new to rely on
    trusted_until: float = 0.0

    def is_current(self) -> bool:
        if (began := time.monotonic()) < self.trusted_until:
            return True
        working = time.thread_time()
        if not self.stamps or any(stamp_of(path) != then for path, then in self.stamps.items()):
            return False
        if (took := time.thread_time() - working) > _QUICK_SECONDS:
            self.trusted_until = began + took / _WATCHING_SHARE
        return True


_loaded: dict[Path, _Loaded] = {}
_libraries: dict[Path, str] = {}  # the hash that each had when this process could first load it


def family_in(file: Path) -> ProgramFamily:
    """Return the model as it is on disk. It is the same object for as long as that is the same."""
    known = _loaded.get(file)
    if known is None or not known.is_current():
        known = _loaded[file] = _attributing_errors(file.parent, partial(_load, file, known))
    return known.family


def _load(file: Path, known: _Loaded | None) -> _Loaded:
    folder, began = file.parent.absolute(), time.time_ns()
    stamps = {each: stamp_of(each) for each in (file, outputs_file(folder))}
    written = _declaration(read_file(file))
    if known and known.written != written:
        known = None
    fingerprint = _fingerprint(written, known.completed if known else written, folder, stamps)
    if known and known.family.fingerprint == fingerprint:
        family, declared = known.family, known.completed
    else:
        if fingerprint.is_imported:
            _check_libraries(fingerprint, folder)
        declared = written.completed(folder, fingerprint.digest or "")
        if known or declared is not written:
            fingerprint = _fingerprint(written, declared, folder, stamps)
        description = declared.description or f"A model run by the {declared.adapter} adapter"
        program = partial(_program, declared, folder)
        family = ProgramFamily(
            folder.name, description, declared.all_params(), program, fingerprint
        )
    are_settled = all(is_settled(each, began) for each in stamps.values())
    return _Loaded(family, written, declared, stamps if are_settled else None)


def _fingerprint(
    written: Declaration, declared: Declaration, folder: Path, stamps: dict[Path, Stamp]
) -> Fingerprint:
    """It also adds to `stamps` whatever it looks at."""
    files = ModelFiles(folder, outputs_of(folder))
    declared.add_files(folder, files)
    stamps |= files.stamps | stamps
    keys = {
        f"{key} in {MODEL_FILE}": short_hash(json.dumps(value).encode())
        for key, value in written.defining_keys().items()
    }
    place = getattr(declared, "start_from", None)
    starts = map(files.name_of, ready_states(folder, place) if place else ())
    shown = publishable(declared.defining_keys())
    return Fingerprint(keys | files.hashes, (*starts,), folder, written.adapter == "python", shown)


def _check_libraries(fingerprint: Fingerprint, folder: Path) -> None:
    """A process cannot load a compiled library twice, so it would go on with the old code."""
    for name, now in fingerprint.parts.items():
        if name.endswith(_LIBRARIES) and _libraries.setdefault(folder / name, now) != now:
            try:
                ctypes.CDLL(str(folder / name), os.RTLD_NOLOAD)
            except OSError:
                _libraries[folder / name] = now
            else:
                raise refusal(
                    "source",
                    f"the compiled library {name} has changed since this process loaded it; "
                    "restart the service, or your Python session",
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
