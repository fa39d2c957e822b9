import math

import numpy as np
import pytest

import tailrace
from tailrace.output.renderers import headline_of
from tests.support.instantons import CROSSING, QUEUE, WELL, solved
from tests.support.jobs import codes, vary
from validation import exact

PLANE = {"from": {"x": -1, "y": 0}, "to": {"x": 1, "y": 0}}
MAIER_STEIN = vary(
    WELL, drift={"x": "x - x**3 - 10*x*y**2", "y": "-(1 + x**2)*y"}, noise={"x": 1, "y": 1}
)
# Down the gradient of (x**2 - 1)**2/4 + 2 (y - 1 + x**2)**2, whose valley is a parabola.
VALLEY = vary(MAIER_STEIN, drift={"x": "x - x**3 - 8*x*(y - 1 + x**2)", "y": "-4*(y - 1 + x**2)"})


@pytest.mark.parametrize("method", ["gmam", "string"])
def test_a_gradient_system_costs_twice_its_barrier_and_crosses_its_saddle(method):
    result = solved(CROSSING, model=VALLEY, path=PLANE, method={"name": method, "starts": 2})
    assert result.action == pytest.approx(0.5, rel=1e-3)
    assert result.saddle == pytest.approx({"x": 0, "y": 1}, abs=1e-8)
    assert result.path.action[-1] == pytest.approx(result.action)
    downhill = np.array(result.path.values["x"]) > 0.1
    assert max(np.array(result.path.action_density)[downhill]) < 1e-3 * max(
        result.path.action_density
    )


def test_only_several_first_paths_escape_the_trap_of_symmetry():
    job = vary(CROSSING, model=MAIER_STEIN, path=PLANE)
    assert solved(job, method={"starts": 1}).action == pytest.approx(0.5, rel=1e-3)
    result = solved(job)
    assert result.action == pytest.approx(0.34004, rel=1e-3)
    assert result.other_actions == pytest.approx([0.5], rel=1e-3)


def test_the_path_obeys_hamiltons_equations_at_zero_energy():
    path = solved(CROSSING, model=MAIER_STEIN, path=PLANE).path
    (x, y), (p, q) = (map(np.array, each.values()) for each in (path.values, path.momentum))
    energy = p * (x - x**3 - 10 * x * y**2) - q * (1 + x**2) * y + (p * p + q * q) / 2
    force = -(p * (1 - 3 * x**2 - 10 * y**2) - 2 * q * x * y)
    assert abs(energy).max() < 2e-3 * max(path.action_density)
    assert np.gradient(p, path.time)[2:-2] == pytest.approx(
        force[2:-2], abs=0.02 * abs(force).max()
    )


def test_units_offsets_and_epsilon_change_nothing():
    z = "(T - 288)/0.01"
    model = vary(WELL, drift={"T": f"1e-5*0.01*({z} - ({z})**3)"}, params={"epsilon": 0.3})
    model["noise"] = {"T": "0.01*sqrt(1e-5*epsilon)"}
    result = solved(CROSSING, model=model, path={"from": {"T": 287.99}, "to": {"T": 288.01}})
    assert (result.action, result.epsilon) == pytest.approx((0.5, 0.3), rel=1e-3)


def test_noise_in_the_velocity_alone_gives_the_barrier_of_kramers():
    model = vary(WELL, drift={"x": "v", "v": "x - x**3 - 0.5*v"}, noise={"v": 1})
    ends = {"from": {"x": -1, "v": 0}, "to": {"x": 1, "v": 0}}
    assert solved(CROSSING, model=model, path=ends).action == pytest.approx(0.25, rel=2e-3)


def test_multiplicative_noise_gives_the_integral_of_the_drift_over_the_variance():
    result = solved(CROSSING, model__noise={"x": "sqrt(1 + x**2)"})
    assert result.action == pytest.approx(2 * math.log(2) - 1, rel=1e-3)


@pytest.mark.parametrize(("end", "action"), [(3, 3 * math.log(3) - 2), (0, 1)])
def test_jumps_have_the_action_of_poissons_law_not_of_a_normal_one(end, action):
    result = solved(CROSSING, model=QUEUE, path={"from": {"x": 1}, "to": {"x": end}})
    assert (result.action, result.saddle) == (pytest.approx(action, rel=2e-3), None)


def test_a_conserved_total_is_kept_and_cannot_be_broken():
    swaps = [{"rate": "a", "change": {"a": -1, "b": 1}}, {"rate": "b", "change": {"a": 1, "b": -1}}]
    job = vary(CROSSING, model={"name": "equations", "reactions": swaps}, method={"starts": 2})
    job["path"] = {"from": {"a": 1, "b": 1}, "to": {"a": 1.5, "b": 0.5}}
    assert solved(job).action == pytest.approx(1.5 * math.log(1.5) + 0.5 * math.log(0.5), rel=5e-3)
    with pytest.raises(tailrace.JobFailed, match="No path was found"):
        tailrace.run(vary(job, path__to={"a": 2, "b": 2}))


def test_a_way_down_costs_nothing():
    assert solved(CROSSING, path__from={"x": 0.1}).action < 1e-5


def test_a_linear_field_has_the_action_of_its_stationary_law():
    """The cubic is negligible so near the uniform state, where a wave decays at 2 + kappa k**2."""
    x, size = np.arange(32) / 32, 1e-3
    end = {f"u{i + 1}": -1 + size * math.cos(2 * math.pi * at) for i, at in enumerate(x)}
    model = {"name": "burgers_huxley", "params": {"sites": 32, "alpha": 0}}
    result = solved(CROSSING, model=model, path={"from": "minus", "to": end})
    assert result.action == pytest.approx(
        exact.wave_action(size, 2 + 0.01 * 4 * math.pi**2), rel=3e-3
    )


def test_too_few_iterations_give_a_bound_and_a_coarse_mesh_is_refined():
    job = vary(CROSSING, model={"name": "charney_devore"}, path={"from": "blocked", "to": "zonal"})
    hasty = tailrace.run(vary(job, method={"iterations": 1, "starts": 1}))
    assert (hasty.converged, hasty.residual > hasty.tolerance) == (False, True)
    assert f"{hasty.residual:.2g}" in hasty.warnings[0].message
    assert headline_of(hasty).startswith("action at most")
    assert "not converged" in headline_of(hasty)
    refined = tailrace.run(vary(job, method={"points": 32, "starts": 1}))
    assert (refined.job.method.points > 32, codes(refined)) == (True, set())
    assert refined.action_error < 0.011 * refined.action < 0.011 * hasty.action


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": MAIER_STEIN, "path": PLANE}, "is a gradient"),
        ({"path__to": {"x": 0.5}}, "equilibria"),
        ({"model__noise": {"x": "2 + x"}}, "constant noise"),
    ],
)
def test_the_string_method_says_when_it_does_not_apply(changes, words):
    with pytest.raises(tailrace.JobFailed, match=words):
        tailrace.run(vary(CROSSING, method={"name": "string"}, **changes))
