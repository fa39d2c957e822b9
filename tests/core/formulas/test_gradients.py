import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace.formulas import Formula, compose, name, number
from tailrace.formulas.graph import Graph
from tailrace.formulas.operations import FUNCTIONS, OPERATIONS
from tailrace.formulas.parser import LOGIC_WORDS
from tailrace.formulas.tape import Tape

RNG = np.random.default_rng


def taped(formula, order=0):
    graph = Graph({})
    inputs = graph.inputs(3)
    outputs = [graph.add(formula, dict(zip("abc", inputs, strict=True)))]
    for _ in range(order):
        outputs = graph.gradient(outputs[0], inputs)
    return Tape(graph, inputs, outputs)


def differences(function, point, h=1e-6):
    return np.array(
        [(function(point + d) - function(point - d)) / (2 * h) for d in h * np.eye(point.size)]
    )


@pytest.mark.parametrize("op", OPERATIONS)
def test_each_operation_has_its_value_and_its_two_derivatives(op):
    arity = FUNCTIONS[op][0] if op in FUNCTIONS else 1 if op in ("negative", "not") else 2
    formula = Formula(op, tuple(map(name, "abc"[:arity])))
    rows = RNG(1).choice([0, 1, -0.7, 0.3, 2.5, np.nan], (200, 3))
    expected = formula.evaluate(dict(zip("abc", rows.T, strict=True)))
    np.testing.assert_allclose(taped(formula)(rows)[:, 0], expected, rtol=1e-14)
    for point in RNG(2).uniform(0.1, 0.9, (5 * (op not in LOGIC_WORDS), 3)):
        for order in (1, 2):
            lower = taped(formula, order - 1)
            slopes = differences(lambda at: lower.at(at)[0], point)  # noqa: B023
            assert taped(formula, order).at(point) == pytest.approx(slopes, rel=1e-6, abs=1e-7)


SMOOTH = st.recursive(
    st.sampled_from([*map(name, "abc"), *map(number, (0, 1, 2, -0.5))]),
    lambda parts: st.builds(
        lambda text, u, v: compose(text, u=u, v=v),
        st.sampled_from(["u + v", "u - v", "u*v", "u/(2 + v*v)", "tanh(u)**3", "sin(u)*u**0"]),
        parts,
        parts,
    ),
    max_leaves=10,
)


@given(SMOOTH)
def test_any_formula_has_the_gradient_that_differences_give(formula):
    point = np.array([0.3, -0.8, 0.6])
    slopes = differences(lambda at: formula.evaluate(dict(zip("abc", at, strict=True))), point)
    assert taped(formula, 1).at(point) == pytest.approx(slopes, rel=1e-5, abs=1e-7)


def test_an_untaken_branch_adds_no_nan():
    for text in ("sqrt(max(a, 0))", "where(a > 0, sqrt(a), 0)"):
        assert taped(compose(text), 1).at(np.array([-1.0, 0, 0])).tolist() == [0, 0, 0]
