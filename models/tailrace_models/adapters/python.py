"""How a user's own class is found and declared. docs/external.md describes it."""

import inspect
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from tailrace.schema.fields import WHOLE, Name, Positive
from tailrace.schema.validation import validate
from tailrace.simulation.catalog import is_installed
from tailrace.simulation.fingerprints import Fingerprint, publishable
from tailrace.simulation.segments.program import Program
from tailrace.util.errors import JobRefused, Problem, refusal
from tailrace_models.adapters.class_batches import BatchedProgram
from tailrace_models.adapters.class_program import ClassProgram, advice_on
from tailrace_models.adapters.declaration import Count, Declaration, ready_states
from tailrace_models.adapters.importing import OwnModules
from tailrace_models.adapters.model_files import ModelFiles
from tailrace_models.adapters.segmented.family import ProgramFamily
from tailrace_models.params import Params

MAX_BATCH = 4096


class PythonModel(Declaration):
    """What the file leaves out is taken from the class's attributes of the same names."""

    source: str = ""  # file.py:Class
    dt: Positive | None = None
    segment_steps: Count = 100
    batch: Annotated[int, Field(ge=1, le=MAX_BATCH), WHOLE] | None = None
    padded: bool | None = None
    observables: list[Name] = []
    fields: list[Name] = []
    start_from: str | None = None  # a folder of .npy or .npz files

    _class: Any = None
    _modules: OwnModules | None = None
    _imported: tuple[Path, ...] = ()  # not those of later imports, which a run may not reach

    def completed(self, folder: Path, digest: str) -> "PythonModel":
        given, own = _class_in(folder, self.source, digest)
        model = _declared_by(given, self.model_dump(exclude_unset=True))
        model._modules, model._imported = own, (*own.files,)
        return model

    def add_files(self, folder: Path, files: ModelFiles) -> None:
        if self.start_from:
            files.add(folder / self.start_from, searched=False)
        for file in (folder / self.source.partition(":")[0], *self._imported):
            if file != folder:
                files.add(file)

    def program(self, folder: Path, params: Params) -> Program:
        assert self.dt
        own = {
            key: int(value)
            if isinstance(self.params[key].default, int) and value % 1 == 0
            else value
            for key, value in params.items()
        }
        noisy = not hasattr(self._class, "perturb")
        traits = self.traits(self.dt, self.segment_steps, self.observables, noisy, 1, self.fields)
        starts = ready_states(folder, self.start_from) if self.start_from else []
        given = replace(traits, batch=self.batch or 1), self._class, own, self._modules, starts
        if not self.batch:
            return ClassProgram(*given)
        (program := BatchedProgram(*given)).is_padded = self.padded
        return program


def family_of_class(given: Any, name: str) -> ProgramFamily:
    try:
        model = _declared_by(given, {"adapter": "python"})
    except JobRefused as refused:
        problems = (
            Problem("model.name", f"in the class {name}, {each}") for each in refused.problems
        )
        raise JobRefused(*problems) from None
    description = model.description or (given.__doc__ or "A Python class").strip().splitlines()[0]
    fingerprint = _of_a_package(inspect.getmodule(given)) if is_installed(name) else Fingerprint()
    fingerprint = replace(fingerprint, declaration=publishable(model.defining_keys()))
    program = partial(model.program, Path.cwd())
    return ProgramFamily(name, description, model.all_params(), program, fingerprint)


@cache
def _of_a_package(module: Any) -> Fingerprint:
    """It is taken only once, since a process imports a package only once."""
    if not (source := getattr(module, "__file__", None)):
        return Fingerprint()
    files = ModelFiles(Path(source).parent)
    files.add(Path(source), searched=bool(module.__package__))  # or its neighbours are not its own
    return Fingerprint(files.hashes)


def _declared_by(given: Any, stated: dict[str, Any]) -> PythonModel:
    keys = PythonModel.model_fields.keys() - {"adapter", "source"}
    model = validate(
        PythonModel, {k: getattr(given, k) for k in keys if hasattr(given, k)} | stated
    )
    for key in ("dt", "observables"):
        if not getattr(model, key):
            raise refusal(key, "is missing; add it")
    needed = (
        ["advance"] if model.batch else ["observe", *["step"] * (not hasattr(given, "advance"))]
    )
    for method in (
        ["start"] * (not model.start_from) + needed + ["observe_fields"] * bool(model.fields)
    ):
        if not callable(getattr(given, method, None)):
            raise refusal(method, "the class needs this method")
    model._class = given
    return model


def _class_in(folder: Path, source: str, digest: str) -> tuple[Any, OwnModules]:
    place, _, name = source.partition(":")
    if not (name and (file := folder / place).is_file()):
        raise refusal("source", "must name a file in the model's folder and a class: sim.py:Sim")
    if file.suffix != ".py":
        raise refusal("source", f"{file.name} is not a Python file")
    own = OwnModules(file.parent, digest)
    try:
        module = own.load(file)
    except Exception as error:
        raise refusal(
            "source", f"importing {file.name} failed: {error!r}.{advice_on(error)}".rstrip(".")
        ) from None
    if not hasattr(module, name):
        raise refusal("source", f"{place} has no {name}")
    return getattr(module, name), own
