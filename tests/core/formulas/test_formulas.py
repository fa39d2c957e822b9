import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace import JobRefused
from tailrace.formulas import parse


def value(text, **names):
    return float(parse(text, "field", names, {}).evaluate(names))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", -9),
        ("2**-1 + 2**3**2", 512.5),
        ("1e-4*1.e2 + .5", 0.51),
        ("x/2/3", 0.5),
        ("1 < x < 2", 0),
        ("not x > 4 and (x == 3 or x < 0)", 1),
        ("min(x, 5, -1) + max(x, 0)", 2),
        ("where(x > 0, sqrt(x), log(-x))", math.sqrt(3)),
        ("mod(-x, 2) + cos(pi)", 0),
        ("x +\n  1", 4),
        ("2*(x > 0)", 2),
    ],
)
def test_formulas_read_as_in_mathematics(text, expected):
    assert value(text, x=3) == pytest.approx(expected)


@pytest.mark.parametrize(
    "word", ["I", "S", "E", "N", "beta", "gamma", "lambda", "in", "None", "pi", "exp", "é", "w0"]
)
def test_a_name_is_just_a_name(word):
    assert value(f"{word}*2 + exp(0)", **{word: 5}) == 11


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("__import__('os').system('true')", "not allowed"),
        ("x.real", "not allowed"),
        ("x.__class__", "not allowed"),
        ("[x][0]", "not allowed"),
        ("lambda: 1", "not allowed"),
        ("x if x else 1", "cannot read"),
        ("(x, x)", "not allowed"),
        ("x // 2", "not allowed"),
        ("1j", "not allowed"),
        ("max(x, key=x)", "not allowed"),
        ("max(*x)", "not allowed"),
        ("sqrt(x)(x)", "not allowed"),
        ("eval(x)", "unknown function 'eval'"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("X", "did you mean 'x'"),
        ("x^2", "write powers with **"),
        ("2x", "as in 2*x"),
        ("x > 0 & x < 1", "write 'and'"),
        ("x and x", "works on conditions"),
        ("sqrt(x, x)", "takes 1 argument, not 2"),
        ("", "empty"),
        ("x + 9**9**9", "huge power"),
        ("x + 1/0", "division by zero"),
        ("x + 1e999", "comes to inf"),
        ("x + " + "9" * 400, "comes to inf"),
        ("-" * 500 + "x", "nests more than"),
        ("(" * 1000 + "x" + ")" * 1000, "cannot read"),
        ("0<(" * 45 + "x" + ")<1" * 45, "too large"),
        ("x" + "+x" * 3000, "longer than"),
        ("max(x" + ",x" * 1500 + ")", "nests more than"),
    ],
    ids=lambda text: text[:24],
)
def test_what_is_outside_the_allow_list_is_refused_with_a_hint(text, hint):
    with pytest.raises(JobRefused) as refused:
        parse(text, "event.observable", ["x"], {})
    [problem] = refused.value.problems
    assert problem.field == "event.observable"
    assert hint in problem.message


def test_a_param_that_makes_a_formula_meaningless_is_named():
    with pytest.raises(JobRefused, match="beta = -2"):
        parse("x*sqrt(2/beta)", "field", ["x"], {"beta": -2})


def test_a_condition_on_nan_is_nan_unless_it_was_guarded():
    assert math.isnan(value("sqrt(x) > 2", x=-1))
    assert value("x > 0 and sqrt(x) > 2", x=-1) == 0


@given(st.lists(st.sampled_from([*"x1.e+-*/(),<>= _j", "**", "and", "not", "sin", "if"])))
def test_any_text_is_parsed_or_refused(pieces):
    try:
        formula = parse("".join(pieces), "field", ["x"], {})
    except JobRefused as refused:
        assert refused.problems[0].field == "field"  # noqa: PT017
    else:
        assert formula.evaluate({"x": 0.5}).shape == ()
