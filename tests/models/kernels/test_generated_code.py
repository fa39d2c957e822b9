import itertools
import math
import subprocess
import sys

import numpy as np
import pytest

from tailrace.formulas import parse
from tailrace.formulas.operations import FUNCTIONS, OPERATIONS
from tailrace_models.kernels import packs
from tailrace_models.kernels.noise import normals
from tests.support.jobs import OU, vary
from tests.support.processes import environment
from tests.support.simulators import traced


def test_every_operation_means_the_same_compiled_as_in_numpy():
    assert packs.OPERATIONS.keys() == OPERATIONS.keys()
    # a and b take negative, zero, equal, positive and NaN values.
    a, b = "where(x < -1.5, log(x), floor(2*x)/2)", "where(y > 1.5, log(-y), ceil(y))"
    texts = [
        f"({a}) {op} ({b})" for op in ("+", "-", "*", "/", "**", ">", ">=", "<", "<=", "==", "!=")
    ]
    texts += [f"{a} > 0 {op} {b} > 0" for op in ("and", "or", "and not")]
    texts += [f"-{a}", "x**3", "x**-2", "x**0", "abs(x)**1.5", "t"]
    texts += [f"{name}({', '.join([a, b, 'x'][:count])})" for name, (count, _) in FUNCTIONS.items()]
    model = {"name": "equations", "drift": {"x": "-x", "y": "-y"}, "noise": {"x": 1, "y": 1}}
    trace, _ = traced(model | {"dt": 1, "start": {"x": 0, "y": 0}}, ["x", "y", *texts], 20, 100)
    values = {"x": trace[..., 0], "y": trace[..., 1], "t": np.tile(np.arange(21), (100, 1))}
    for column, text in enumerate(texts, 2):
        expected = parse(text, "", values, {}).evaluate(values)
        np.testing.assert_allclose(trace[..., column], expected, rtol=1e-13, err_msg=text)


def test_the_series_are_right_to_the_last_digits_at_every_size():
    model = {"name": "equations", "drift": {"x": "-x", "y": "-y"}, "noise": {"x": 1, "y": 1}}
    wide, huge = "x*exp(4*y)", "exp(300*y)"
    texts = [f"{name}({wide})" for name in ("exp", "log", "sin", "cos", "tanh")]
    texts += [f"log({huge})", f"sin({huge})", f"abs({wide})**y"]
    trace, _ = traced(
        model | {"dt": 1, "start": {"x": 0, "y": 0}}, ["y", wide, huge, *texts], 200, 100
    )
    values = dict(zip(("y", "a", "b"), trace.T, strict=False))
    for found, text in zip(trace.T[3:], texts, strict=True):
        formula = parse(text.replace(wide, "a").replace(huge, "b"), "", values, {})
        tolerance = 2e-14 if "**" in text else 1e-15
        np.testing.assert_allclose(found, formula.evaluate(values), tolerance, err_msg=text)


@pytest.mark.parametrize("scheme", ["euler", "heun", "rk4"])
def test_schemes_follow_their_textbook_formulas(scheme):
    model = {
        "name": "equations",
        "params": {"k": 2},
        "drift": {"p": "-k*q - p + cos(t)", "q": "p", "r": "p*q - r"},
        "noise": {"r": "0.3*q + t", "p": 0.5, "q": "0*k"},
        "dt": 0.1,
        "scheme": scheme,
        "start": {"p": 1, "q": 0.5, "r": 0},
    }
    trace, keys = traced(model, "pqr", 30)
    x = np.array([1, 0.5, 0])
    for n, z in enumerate(normals(keys, 60).reshape(30, 2)):
        t = 0.1 * n
        kick = math.sqrt(0.1) * np.array([0.5 * z[0], 0, (0.3 * x[1] + t) * z[1]])

        def change(y, s, kick=kick):
            return 0.1 * np.array([-2 * y[1] - y[0] + math.cos(s), y[0], y[0] * y[1] - y[2]]) + kick

        k1 = change(x, t)
        k2 = change(x + k1 / 2, t + 0.05)
        k3 = change(x + k2 / 2, t + 0.05)
        x = (
            x
            + {
                "euler": k1,
                "heun": (k1 + change(x + k1, t + 0.1)) / 2,
                "rk4": (k1 + 2 * k2 + 2 * k3 + change(x + k3, t + 0.1)) / 6,
            }[scheme]
        )
        assert trace[0, n + 1] == pytest.approx(x, abs=1e-12)


def test_the_order_of_the_variables_in_a_job_does_not_change_the_digits():
    traces = [
        traced(
            {
                "name": "equations",
                "drift": {each: f"-{each}" for each in order},
                "noise": dict.fromkeys(order, 1),
                "start": dict.fromkeys(order, 0),
            },
            "ab",
            5,
        )[0]
        for order in itertools.permutations("ab")
    ]
    assert (traces[0] == traces[1]).all()


def run_in_new_process(job, cache):
    script = f"import tailrace; print(tailrace.run({job}).probability.estimate)"
    return subprocess.check_output([sys.executable, "-c", script], env=environment(cache=cache))


@pytest.mark.slow
def test_kernels_are_cached_on_disk_for_any_params_and_survive_damage(tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb[ci]")}

    first = run_in_new_process(OU, tmp_path)
    compiled = files()
    # Two each: the step, the monitor, the one that traces, and the pair that tests the time step.
    assert len(compiled) == 10
    run_in_new_process(vary(OU, model__params={"alpha": 2, "sigma": 3}, event__above=4), tmp_path)
    assert files() == compiled
    for path in compiled:
        path.write_bytes(path.read_bytes()[:40])
    assert run_in_new_process(OU, tmp_path) == first


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_does_not_stop_a_job(tmp_path):
    (tmp_path / "file").touch()
    assert float(run_in_new_process(OU, tmp_path / "file")) > 0
