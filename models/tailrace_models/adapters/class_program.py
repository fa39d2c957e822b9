"""A user's class as a program, which advances one state at a time."""

import sys
import time
import traceback
from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.schema.grids import Fields
from tailrace.simulation.segments.checkpoints import ARRAYS_FILE, Arrays, arrays_in, save_arrays
from tailrace.simulation.segments.program import (
    Program,
    ProgramTraits,
    Run,
    SegmentFailed,
    frames_in,
)
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal
from tailrace_models.adapters import gridded
from tailrace_models.adapters.class_states import arrays_of, state_in, state_of
from tailrace_models.adapters.importing import OwnModules
from tailrace_models.params import Params

_NOT_A_STATE = "must be a NumPy .npy or .npz file that holds only numbers"


class ClassProgram(Program):
    state = (ARRAYS_FILE,)
    works_in_memory = True

    def __init__(
        self,
        traits: ProgramTraits,
        given: Any,
        params: Params,
        modules: OwnModules | None,
        starts: list[Path],
    ) -> None:
        """`given` is the class, or an instance of it."""
        self.traits, self._params, self._starts = traits, params, starts
        self._given, self._modules, self._made = given, modules, None

    def start(self, run: Run, seed: int) -> Floats | None:
        if self._starts:
            chosen = self._starts[seed % len(self._starts)]
            if (state := state_in(chosen)) is None:
                raise SegmentFailed(f"The start {chosen.name} {_NOT_A_STATE}.")
        else:
            state = self._ask("start", np.random.default_rng(seed))
        self._save(run, state)
        return self._observed(state)

    def accept(self, folder: Path) -> None:
        if (state := state_in(folder / ARRAYS_FILE)) is None:
            raise refusal("model.start", _NOT_A_STATE)
        save_arrays(self._arrays_of(state), folder / ARRAYS_FILE)

    def observed(self, folder: Path) -> Floats | None:
        return self._observed(self._state_of(arrays_in(folder / ARRAYS_FILE)))

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        state, random = self._state_of(arrays_at(run)), np.random.default_rng(seed)
        self._save(run, self._ask("perturb", state, random, amplitude))

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        state, random = self._state_of(arrays_at(run)), np.random.default_rng(seed)
        parts, frames = [], []
        at_once = not hasattr(self._own, "step")
        # A hook's digits could depend on where it is cut, so it gives one frame.
        count = frames_in(steps, gridded.MOST_FRAMES) if run.wanted_fields and not at_once else 1
        for _ in range(count):
            work = self._all_at_once if at_once else self._step_by_step
            state, rows = work(run, state, random, steps // count)
            parts.append(rows)
            if run.wanted_fields:
                frames.append(self._fields(self._ask("observe_fields", state), run.wanted_fields))
        for name in run.wanted_fields:
            if len({each[name].values.shape for each in frames}) > 1:
                raise SegmentFailed(f"The field {name} must keep one shape.")
            values = np.concatenate([each[name].values for each in frames])
            run.fields[name] = frames[-1][name]._replace(values=values)
        self._save(run, state)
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
        given, names = self._ask("advance", state, random, steps), self.traits.observables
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
            self._made = call(partial(self._given, **self._params)) if is_class else self._given
        return self._made

    def _ask(self, method: str, *arguments: Any) -> Any:
        """Call one of the class's methods for one state."""
        return call(getattr(self._own, method), *arguments)

    def _arrays_of(self, state: Any) -> Arrays:
        return arrays_of(state)

    def _state_of(self, arrays: Arrays) -> Any:
        return state_of(arrays)

    def _save(self, run: Run, state: Any) -> None:
        keep_arrays(run, self._arrays_of(state))

    def _fields(self, seen: Any, names: tuple[str, ...]) -> Fields:
        land = getattr(self._own, "land", None)
        try:
            return {name: gridded.from_array(seen[name], land) for name in names}
        except (LookupError, TypeError, ValueError) as error:
            raise SegmentFailed(
                f"observe_fields must give a dict with an array for each of {', '.join(names)}: "
                f"{error!r:.200}."
            ) from None

    def _observed(self, state: Any) -> Floats | None:
        return self._row_of(self._ask("observe", state))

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


def call(method: Callable[..., Any], *arguments: Any) -> Any:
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
    message = f"The model's own code raised an error:\n{last[-1500:]}{advice_on(error)}"
    return SegmentFailed(message, whole.encode(errors="replace"))


def advice_on(error: Exception) -> str:
    if not isinstance(error, ModuleNotFoundError):
        return ""
    return (
        f" A class runs in Tailrace's own Python, so install the module there: {sys.executable} "
        "-m pip install NAME. For another environment, use the adapter command."
    )


def keep_arrays(run: Run, arrays: Arrays) -> None:
    if run.arrays is None:
        save_arrays(arrays, run.folder / ARRAYS_FILE)
    else:
        run.arrays.clear()
        run.arrays.update(arrays)


def arrays_at(run: Run) -> Arrays:
    return arrays_in(run.folder / ARRAYS_FILE) if run.arrays is None else run.arrays
