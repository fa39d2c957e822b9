from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace.simulation.segments.program import SegmentFailed
from tailrace_models.adapters.class_states import arrays_of, state_in, state_of

Wind = namedtuple("Wind", "u v")
TYPES = st.sampled_from([np.float32, np.float64, np.int16, np.complex64, np.bool_])
LEAVES = st.one_of(
    st.builds(np.ones, st.sampled_from([(), (3,), (2, 2)]), TYPES),
    TYPES.map(lambda kind: kind(1)),
    st.none() | st.integers() | st.floats(allow_nan=False),
)
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.builds(Wind, inner, inner)
        | st.dictionaries(st.text(max_size=3) | st.integers(0, 3), inner, max_size=3)
    ),
    max_leaves=8,
)


@given(TREES)
def test_a_tree_comes_back_from_its_file_with_every_type(tmp_path_factory, tree):
    state = {"physics": {"all": tree}}
    np.savez(file := tmp_path_factory.getbasetemp() / "tree.npz", **arrays_of(state))
    assert repr(state_in(file)) == repr(state)


def test_a_dict_of_arrays_keeps_its_own_keys_and_unlike_parts_are_not_stacked():
    assert arrays_of({"u": [1.0, 2.0], "n": 3}).keys() == {"u", "n"}
    mixed = np.ones(2, np.float32), np.ones(2, np.int64)
    assert repr(state_of(arrays_of(mixed))) == repr(mixed)


def test_what_is_not_numbers_is_neither_stored_nor_read(tmp_path):
    with pytest.raises(SegmentFailed, match="A state must be"):
        arrays_of({"deep": {"thing": object()}})
    np.savez(file := tmp_path / "a.npz", **{"(tree)": np.frombuffer(b"[" * 10**5, np.uint8)})
    assert state_in(file) is None


class Nested:
    dt, segment_steps, observables = 1.0, 4, ("T",)

    def start(self, rng):
        return {"air": {"T": np.float32(0)}, "wind": Wind(np.zeros(2), None)}

    def step(self, state, rng):
        warmer = state["air"]["T"] + np.float32(0.1) + state["wind"].u.sum().astype("f4")
        return {"air": {"T": warmer + np.float32(1e-30 * rng.random())}, "wind": state["wind"]}

    def observe(self, state):
        return {"T": state["air"]["T"]}


def test_a_nested_state_keeps_its_precision_across_restarts():
    event = {"kind": "final", "observable": "T", "above": 0, "horizon": 12}
    job = {"seed": 1, "event": event, "method": {"name": "mc", "replicas": 1}}
    [path] = tailrace.run(job, model=Nested).paths.sample
    assert path.level == float(np.full(12, 0.1, np.float32).cumsum()[-1])
