"""A user's class that advances many members in one call, as JAX and PyTorch programs do.

Between calls each member's state is held alone, as the class's own arrays on their own device, so
that any members can make up the next batch.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from array_api_compat import (
    array_namespace,
    device,
    is_jax_array,
    is_numpy_array,
    is_writeable_array,
)

from tailrace.simulation.segments.checkpoints import Arrays
from tailrace.simulation.segments.program import BatchFailed, Member, Run, SegmentFailed
from tailrace.util.arrays import Floats
from tailrace.util.devices import on_host
from tailrace_models.adapters.class_program import ClassProgram, arrays_at, call, keep_arrays
from tailrace_models.adapters.class_states import TREE, leaves_of, tree_of


class BatchedProgram(ClassProgram):
    is_padded: bool | None = None  # whether every batch is made full; by default, only for JAX

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        return self.advance_all([Member(run, seed, age)], steps)[0]

    def advance_all(self, members: Sequence[Member], steps: int) -> Sequence[Floats]:
        try:
            return self._advance(members, steps)
        except SegmentFailed as failure:
            count, (_, seed, age) = len(members), members[0]
            where = (
                f"That was in a batch of {count}, whose member 0 had the seed {seed} and was at "
            )
            where += f"its step {age:,}."
            kind = BatchFailed if count > 1 else SegmentFailed
            raise kind(f"{str(failure).rstrip()} {where}", failure.log) from None

    def _advance(self, members: Sequence[Member], steps: int) -> Sequence[Floats]:
        before = [self._on_device(arrays_at(each.run)) for each in members]
        seeds, names = [each.seed for each in members], members[0].run.wanted_fields
        # JAX compiles each operation again for every size, which took 40 s in a job of 10 s.
        is_jax = any(map(is_jax_array, before[0].values()))
        spare = (self.traits.batch - len(members)) * (
            is_jax if self.is_padded is None else self.is_padded
        )
        states, count = _stacked(before + before[-1:] * spare), len(members) + spare
        rngs = [np.random.default_rng(seed) for seed in seeds + seeds[-1:] * spare]
        given = call(self._own.advance, tree_of(states), rngs, steps)
        if not (isinstance(given, tuple | list) and len(given) == 2):
            raise SegmentFailed("advance must return two things: the states, and the observables.")
        rows, after = self._rows(given[1], count, steps), leaves_of(given[0])
        if _shapes(after) != _shapes(states):
            raise SegmentFailed(
                f"advance must return states of the shapes that it was given, {_shapes(states)}, "
                f"and not {_shapes(after)}."
            )
        each_after = _unstacked(after, count, "advance")[: len(members)]
        for member, own in zip(members, each_after, strict=True):
            keep_arrays(member.run, own)
        if names:
            for member, seen in zip(
                members, self._seen_fields(after, count, each_after), strict=False
            ):
                member.run.fields.update(self._fields(seen, names))
        return [*rows[: len(members)]]

    def _rows(self, seen: Any, count: int, steps: int) -> Floats:
        """Give them as [member, step, observable]."""
        names, columns = self.traits.observables, []
        if not isinstance(seen, Mapping):
            seen = {names[0]: seen} if len(names) == 1 else {}
        for name in names:
            if name not in seen:
                raise SegmentFailed(f"advance must return a dict of observables that has {name}.")
            try:
                columns.append(on_host(seen[name]).astype(float))
            except (TypeError, ValueError):
                raise SegmentFailed(f"advance must give {name} as an array of numbers.") from None
            if columns[-1].shape != (count, steps):
                raise SegmentFailed(
                    f"advance must give {name} as [member, step], of the shape {count, steps}, "
                    f"and not {columns[-1].shape}."
                )
        return np.stack(columns, axis=-1)

    def _seen_fields(self, together: Arrays, count: int, alone: list[Arrays]) -> list[Any]:
        if not self._takes_a_batch("observe_fields"):
            return [_on_the_host(self._ask("observe_fields", self._state_of(e))) for e in alone]
        seen = leaves_of(_on_the_host(call(self._own.observe_fields, tree_of(together))))
        return [*map(tree_of, _unstacked(seen, count, "observe_fields"))]

    def _ask(self, method: str, *arguments: Any) -> Any:
        if not self._takes_a_batch(method):
            return super()._ask(method, *arguments)
        given = [*arguments]
        if method != "start":
            given[0] = tree_of(_stacked([leaves_of(given[0])]))
        given = [[each] if isinstance(each, np.random.Generator) else each for each in given]
        return tree_of(_unstacked(leaves_of(super()._ask(method, *given)), 1, method)[0])

    def _observed(self, state: Any) -> Floats | None:
        if not hasattr(self._own, "observe"):
            return None
        return self._row_of(_on_the_host(self._ask("observe", state)))

    def _arrays_of(self, state: Any) -> Arrays:
        return _copied(leaves_of(state))

    def _state_of(self, arrays: Arrays) -> Any:
        return tree_of(_copied(self._on_device(arrays)))

    def _takes_a_batch(self, method: str) -> bool:
        return _names_a_batch(getattr(self._own, method))

    @cached_property
    def _a_start(self) -> Arrays:
        """It shows of which library each array is, and on which device."""
        if not hasattr(self._own, "start"):
            return {}
        return leaves_of(self._ask("start", np.random.default_rng(0)))

    def _on_device(self, arrays: Arrays) -> Arrays:
        """A state that comes from a file has NumPy's arrays."""
        known = self._a_start
        return {
            key: _like(known[key], each) if key in known and is_numpy_array(each) else each
            for key, each in arrays.items()
        }


@lru_cache(maxsize=16)
def _names_a_batch(method: Callable[..., Any]) -> bool:
    return not {"states", "rngs"}.isdisjoint(inspect.signature(method).parameters)


def _like(model: Any, array: Any) -> Any:
    if is_numpy_array(model):
        return array
    return array_namespace(model).asarray(array, device=device(model))


def _on_the_host(seen: Any) -> Any:
    """An xarray.DataArray stays as it is, with its coordinates."""
    if isinstance(seen, Mapping):
        return {key: _on_the_host(each) for key, each in seen.items()}
    return seen if hasattr(seen, "coords") or isinstance(seen, list | tuple) else on_host(seen)


def _shapes(arrays: Arrays) -> dict[str, tuple[int, ...]]:
    return {key: tuple(each.shape) for key, each in sorted(arrays.items()) if key != TREE}


def _copied(arrays: Arrays) -> Arrays:
    """A class may change an array in place, and a slice would keep its whole batch in memory."""
    return {key: each if key == TREE else _copy(each) for key, each in arrays.items()}


def _copy(array: Any) -> Any:
    if is_numpy_array(array):
        return np.array(array)
    if not is_writeable_array(array):
        return array
    return array_namespace(array).asarray(array, copy=True)


def _stacked(members: Sequence[Arrays]) -> Arrays:
    """Some may be NumPy's and others not, if the class's `start` and `advance` differ in that."""
    stacked, first = {}, _shapes(members[0])
    for place, each in enumerate(members):
        if _shapes(each) != first:
            raise SegmentFailed(
                f"The members' states must have equal shapes, but member 0 has {first}, and member "
                f"{place} has {_shapes(each)}."
            )
    for key in first:
        parts = [each[key] for each in members]
        model = next((each for each in parts if not is_numpy_array(each)), parts[0])
        parts = [_like(model, each) if is_numpy_array(each) else each for each in parts]
        stacked[key] = array_namespace(model).stack(parts)
    return members[0] | stacked


def _unstacked(batch: Arrays, count: int, method: str) -> list[Arrays]:
    parts = {}
    for key, shape in _shapes(batch).items():
        if shape[:1] != (count,):
            raise SegmentFailed(
                f"{method} must return arrays whose first axis is over its {count} members, but "
                f"{key} has the shape {shape}."
            )
        parts[key] = [*map(_copy, array_namespace(batch[key]).unstack(batch[key]))]
    return [batch | {key: each[place] for key, each in parts.items()} for place in range(count)]
