"""A user's own class, with one state at a time. docs/external.md describes it."""

import importlib.util
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.schema.fields import Name, Positive
from tailrace.schema.grids import Fields
from tailrace.schema.validation import validate
from tailrace.simulation.segments.program import Program, Run, SegmentFailed, frames_in
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobRefused, Problem, refusal
from tailrace_models.adapters import gridded
from tailrace_models.adapters.declaration import Count, Declaration
from tailrace_models.adapters.segmented.family import ProgramFamily
from tailrace_models.params import Params

_FILE = "state.npz"
_BARE = "(state)"  # the key of a state that is one array


class PythonModel(Declaration):
    """What the file leaves out is taken from the class's attributes of the same names."""

    source: str = ""  # file.py:Class
    dt: Positive | None = None
    segment_steps: Count = 100
    observables: list[Name] = []
    fields: list[Name] = []

    def completed(self, folder: Path) -> "PythonModel":
        return _declared_by(self._class(folder), self.model_dump(exclude_unset=True))

    def program(self, folder: Path, params: Params) -> Program:
        return PythonProgram(self, self._class(folder), params)

    def _class(self, folder: Path) -> Any:
        file, _, name = self.source.partition(":")
        if not (name and (folder / file).is_file()):
            raise refusal(
                "source", "must name a file in the model's folder and a class: sim.py:Sim"
            )
        module = _imported(folder / file, (folder / file).stat().st_mtime_ns)
        if not hasattr(module, name):
            raise refusal("source", f"{file} has no {name}")
        return getattr(module, name)


def family_of_class(given: Any, name: str) -> ProgramFamily:
    try:
        model = _declared_by(given, {"adapter": "python"})
    except JobRefused as refused:
        problems = (
            Problem("model.name", f"in the class {name}, {each}") for each in refused.problems
        )
        raise JobRefused(*problems) from None
    description = model.description or (given.__doc__ or "A Python class").strip().splitlines()[0]
    return ProgramFamily(
        name, description, model.all_params(), partial(PythonProgram, model, given)
    )


def _declared_by(given: Any, stated: dict[str, Any]) -> PythonModel:
    keys = PythonModel.model_fields.keys() - {"adapter", "source"}
    model = validate(
        PythonModel, {k: getattr(given, k) for k in keys if hasattr(given, k)} | stated
    )
    for key in ("dt", "observables"):
        if not getattr(model, key):
            raise refusal(key, "is missing; add it")
    for method in ("start", "step", "observe", *["observe_fields"] * bool(model.fields)):
        if not callable(getattr(given, method, None)):
            raise refusal(method, "the class needs this method")
    return model


@lru_cache(maxsize=64)
def _imported(file: Path, edited: int) -> Any:
    spec = importlib.util.spec_from_file_location(f"tailrace_user_{file.parent.name}", file)
    if spec is None or spec.loader is None:
        raise refusal("source", f"{file.name} is not a Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(file.parent) not in sys.path:  # for the modules beside it
        sys.path.append(str(file.parent))
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise refusal("source", f"importing {file.name} failed: {error!r}") from None
    return module


class PythonProgram(Program):
    state = (_FILE,)

    def __init__(self, model: PythonModel, given: Any, params: Params) -> None:
        assert model.dt
        self._given, self._made = given, None
        self._params = {
            key: int(value)
            if isinstance(model.params[key].default, int) and value % 1 == 0
            else value
            for key, value in params.items()
        }
        noisy = not hasattr(given, "perturb")
        self.traits = model.traits(
            model.dt, model.segment_steps, model.observables, noisy, fields=model.fields
        )

    def start(self, run: Run, seed: int) -> Floats:
        state = _call(self._own.start, np.random.default_rng(seed))
        _save(run.folder, state)
        return self._observed(state)

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        random = np.random.default_rng(seed)
        _save(run.folder, _call(self._own.perturb, _load(run.folder), random, amplitude))

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        state, random, reported_at = (
            _load(run.folder),
            np.random.default_rng(seed),
            time.monotonic(),
        )
        rows, step = np.empty((steps, len(self.traits.observables))), self._own.step
        gap, frames = steps // frames_in(steps, gridded.MOST_FRAMES), []
        for row in range(steps):
            state = _call(step, state, random)
            rows[row] = self._observed(state)
            if run.wanted_fields and (row + 1) % gap == 0:
                frames.append(self._fields(state, run.wanted_fields))
            if time.monotonic() - reported_at > 0.1:
                run.on_progress(0)
                reported_at = time.monotonic()
        for name in run.wanted_fields:
            if len({each[name].values.shape for each in frames}) > 1:
                raise SegmentFailed(f"The field {name} must keep one shape.")
            values = np.concatenate([each[name].values for each in frames])
            run.fields[name] = frames[-1][name]._replace(values=values)
        _save(run.folder, state)
        return rows

    @property
    def _own(self) -> Any:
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
        seen, names = _call(self._own.observe, state), self.traits.observables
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
        below = error.__traceback__ and error.__traceback__.tb_next
        lines = traceback.format_exception(type(error), error, below, limit=-4)
        raise SegmentFailed(
            f"The model's own code raised an error:\n{''.join(lines)[-1500:]}"
        ) from None


def _save(folder: Path, state: Any) -> None:
    try:
        parts = dict(state) if isinstance(state, Mapping) else {_BARE: state}
        np.savez(folder / _FILE, allow_pickle=False, **parts)
    except (TypeError, ValueError):
        raise SegmentFailed(
            f"A state must be a number, an array, or a dict of those, not {state!r:.200}."
        ) from None


def _load(folder: Path) -> Any:
    with np.load(folder / _FILE) as stored:
        parts = {key: part if (part := stored[key]).ndim else part.item() for key in stored.files}
    return parts.get(_BARE, parts)
