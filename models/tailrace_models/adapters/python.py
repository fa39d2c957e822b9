"""A user's own class, with one state at a time. docs/external.md describes it."""

import inspect
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.schema.fields import Name, Positive
from tailrace.schema.grids import Fields
from tailrace.schema.validation import validate
from tailrace.simulation.catalog import is_installed
from tailrace.simulation.fingerprints import Fingerprint, publishable
from tailrace.simulation.segments.checkpoints import ARRAYS_FILE
from tailrace.simulation.segments.program import Program, Run, SegmentFailed, frames_in
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobRefused, Problem, refusal
from tailrace_models.adapters import gridded
from tailrace_models.adapters.class_states import arrays_of, state_in, state_of
from tailrace_models.adapters.declaration import Count, Declaration, ready_states
from tailrace_models.adapters.importing import OwnModules
from tailrace_models.adapters.model_files import ModelFiles
from tailrace_models.adapters.segmented.family import ProgramFamily
from tailrace_models.params import Params

_NOT_A_STATE = "must be a NumPy .npy or .npz file that holds only numbers"


class PythonModel(Declaration):
    """What the file leaves out is taken from the class's attributes of the same names."""

    source: str = ""  # file.py:Class
    dt: Positive | None = None
    segment_steps: Count = 100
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
        return PythonProgram(self, folder, params)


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
    program = partial(PythonProgram, model, Path.cwd())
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
    needed = ["start"] * (not model.start_from) + ["step"] * (not hasattr(given, "advance"))
    for method in (*needed, "observe", *["observe_fields"] * bool(model.fields)):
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
            "source", f"importing {file.name} failed: {error!r}.{_advice_on(error)}".rstrip(".")
        ) from None
    if not hasattr(module, name):
        raise refusal("source", f"{place} has no {name}")
    return getattr(module, name), own


class PythonProgram(Program):
    state = (ARRAYS_FILE,)
    works_in_memory = True

    def __init__(self, model: PythonModel, folder: Path, params: Params) -> None:
        assert model.dt
        self._starts = ready_states(folder, model.start_from) if model.start_from else []
        self._given, self._modules, self._made = model._class, model._modules, None
        self._params = {
            key: int(value)
            if isinstance(model.params[key].default, int) and value % 1 == 0
            else value
            for key, value in params.items()
        }
        noisy = not hasattr(self._given, "perturb")
        self.traits = model.traits(
            model.dt, model.segment_steps, model.observables, noisy, fields=model.fields
        )

    def start(self, run: Run, seed: int) -> Floats:
        if self._starts:
            chosen = self._starts[seed % len(self._starts)]
            if (state := state_in(chosen)) is None:
                raise SegmentFailed(f"The start {chosen.name} {_NOT_A_STATE}.")
        else:
            state = _call(self._own.start, np.random.default_rng(seed))
        _save(run, state)
        return self._observed(state)

    def accept(self, folder: Path) -> None:
        if (state := state_in(folder / ARRAYS_FILE)) is None:
            raise refusal("model.start", _NOT_A_STATE)
        np.savez(folder / ARRAYS_FILE, allow_pickle=False, **arrays_of(state))

    def observed(self, folder: Path) -> Floats:
        return self._observed(state_in(folder / ARRAYS_FILE))

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        _save(run, _call(self._own.perturb, _load(run), np.random.default_rng(seed), amplitude))

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        state, random, parts, frames = _load(run), np.random.default_rng(seed), [], []
        at_once = not hasattr(self._own, "step")
        # A hook's digits could depend on where it is cut, so it gives one frame.
        count = frames_in(steps, gridded.MOST_FRAMES) if run.wanted_fields and not at_once else 1
        for _ in range(count):
            work = self._all_at_once if at_once else self._step_by_step
            state, rows = work(run, state, random, steps // count)
            parts.append(rows)
            frames += [self._fields(state, run.wanted_fields)] if run.wanted_fields else []
        for name in run.wanted_fields:
            if len({each[name].values.shape for each in frames}) > 1:
                raise SegmentFailed(f"The field {name} must keep one shape.")
            values = np.concatenate([each[name].values for each in frames])
            run.fields[name] = frames[-1][name]._replace(values=values)
        _save(run, state)
        return np.concatenate(parts)

    def _step_by_step(self, run: Run, state: Any, random: Any, steps: int) -> tuple[Any, Floats]:
        step, observe, names = self._own.step, self._own.observe, self.traits.observables
        rows = np.empty((steps, len(names)))
        numbers, pick = rows[:, 0] if len(names) == 1 else rows, itemgetter(*names)
        report_at = time.monotonic() + 0.1
        for row in range(steps):  # with no call of our own, since a step may take a microsecond
            try:
                state = step(state, random)
                seen = observe(state)
            except Exception as error:
                raise _raised(error) from None
            try:
                numbers[row] = pick(seen)
            except (LookupError, TypeError, ValueError):  # it is no dict of plain numbers
                rows[row] = self._row_of(seen)
            if time.monotonic() > report_at:
                run.on_progress(0)
                report_at = time.monotonic() + 0.1
        return state, rows

    def _all_at_once(self, run: Run, state: Any, random: Any, steps: int) -> tuple[Any, Floats]:
        given, names = _call(self._own.advance, state, random, steps), self.traits.observables
        try:
            state, seen = given
            if isinstance(seen, Mapping):
                seen = np.column_stack([seen[name] for name in names])
            rows = np.array(seen, float)
            rows = rows[:, None] if rows.ndim == 1 else rows
            if rows.shape == (steps, len(names)):
                return state, rows
        except (LookupError, TypeError, ValueError):
            pass
        raise SegmentFailed(
            f"advance must return the state, and {steps} values for each of {', '.join(names)}, "
            f"not {given!r:.200}."
        )

    @property
    def _own(self) -> Any:
        if self._modules:
            self._modules.activate()
        if self._made is None:
            is_class = isinstance(self._given, type)
            self._made = _call(partial(self._given, **self._params)) if is_class else self._given
        return self._made

    def _fields(self, state: Any, names: tuple[str, ...]) -> Fields:
        seen, land = _call(self._own.observe_fields, state), getattr(self._own, "land", None)
        try:
            return {name: gridded.from_array(seen[name], land) for name in names}
        except (LookupError, TypeError, ValueError) as error:
            raise SegmentFailed(
                f"observe_fields must give a dict with an array for each of {', '.join(names)}: "
                f"{error!r:.200}."
            ) from None

    def _observed(self, state: Any) -> Floats:
        return self._row_of(_call(self._own.observe, state))

    def _row_of(self, seen: Any) -> Floats:
        names = self.traits.observables
        try:
            values = [seen[name] for name in names] if isinstance(seen, Mapping) else seen
            return np.array(values, float).reshape(len(names))
        except (KeyError, TypeError, ValueError):
            wanted = ", ".join(names)
            raise SegmentFailed(
                f"observe must give a number for each of {wanted}, not {seen!r:.200}."
            ) from None


def _call(method: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return method(*arguments)
    except Exception as error:
        raise _raised(error) from None


def _raised(error: Exception) -> SegmentFailed:
    below = error.__traceback__ and error.__traceback__.tb_next
    whole, last = (
        "".join(traceback.format_exception(type(error), error, below, limit=limit))
        for limit in (None, -4)
    )
    message = f"The model's own code raised an error:\n{last[-1500:]}{_advice_on(error)}"
    return SegmentFailed(message, whole.encode(errors="replace"))


def _advice_on(error: Exception) -> str:
    if not isinstance(error, ModuleNotFoundError):
        return ""
    return (
        f" A class runs in Tailrace's own Python, so install the module there: {sys.executable} "
        "-m pip install NAME. For another environment, use the adapter command."
    )


def _save(run: Run, state: Any) -> None:
    arrays = arrays_of(state)
    if run.arrays is None:
        np.savez(run.folder / ARRAYS_FILE, allow_pickle=False, **arrays)
    else:
        run.arrays.clear()
        run.arrays.update(arrays)


def _load(run: Run) -> Any:
    if run.arrays is not None:
        return state_of(run.arrays)
    with np.load(run.folder / ARRAYS_FILE) as stored:
        return state_of(stored)
