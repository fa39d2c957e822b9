import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tailrace
from tests.support.jobs import errors_from
from tests.support.simulators import open_model, traced
from validation import references


def lorenz63(t, v):
    return [3 * (v[1] - v[0]), 26 * v[0] - v[1] - v[0] * v[2], v[0] * v[1] - v[2]]


def lorenz96(t, x):
    return np.roll(x, 1) * (np.roll(x, -1) - np.roll(x, 2)) + 8 - x


@pytest.mark.parametrize(
    ("name", "params", "rate", "variables"),
    [
        ("lorenz63", {"sigma": 3, "r": 26, "b": 1, "noise": 0}, lorenz63, ["x", "y", "z"]),
        ("lorenz96", {"sites": 4}, lorenz96, [f"x{i + 1}" for i in range(4)]),
        ("lorenz96", {"sites": 13}, lorenz96, [f"x{i + 1}" for i in range(13)]),
    ],
)
def test_paths_follow_the_published_equations(name, params, rate, variables):
    first = np.random.default_rng(1).normal(3, 2, len(variables))
    start = dict(zip(variables, first, strict=True))
    spec = {"name": name, "params": params, "dt": 0.001, "scheme": "rk4", "start": start}
    expected = solve_ivp(rate, (0, 1), first, rtol=1e-11, atol=1e-11).y[:, -1]
    assert traced(spec, variables, 1000)[0][0, -1] == pytest.approx(expected, abs=1e-6)


def bi_channel(x, y):
    bumps = [(3, 0, 1 / 3), (-3, 0, 5 / 3), (-5, 1, 0), (-5, -1, 0)]
    wells = sum(height * np.exp(-((x - a) ** 2) - (y - b) ** 2) for height, a, b in bumps)
    return 0.2 * x**4 + 0.2 * (y - 1 / 3) ** 4 + wells


def allen_cahn(x, y):
    return 0.3 * (x - y) ** 2 + (x**4 / 4 - x**2 / 2 + y**4 / 4 - y**2 / 2) / 2


@pytest.mark.parametrize(
    ("name", "params", "potential", "heat"),
    [
        ("bi_channel", {"beta": 4}, bi_channel, 1 / 4),
        ("allen_cahn", {"beta": 8, "gamma": 0.3}, allen_cahn, 1 / 8),
        ("periodic_diffusion", {"gamma": 2}, lambda x: np.cos(2 * np.pi * x) - 2 * x, 1),
    ],
)
def test_langevin_models_descend_their_published_potentials(name, params, potential, heat):
    system = open_model({"name": name, "params": params})[0].system
    points = np.random.default_rng(1).normal(size=(len(system.variables), 50))
    nudges = 1e-6 * np.eye(len(points))[..., None]
    slopes = [(potential(*(points + h)) - potential(*(points - h))) / 2e-6 for h in nudges]
    assert system.drift_at(points) == pytest.approx(-np.array(slopes), abs=1e-6)
    sizes = [noise.evaluate(params) for noise in system.noise.values()]
    assert sizes == pytest.approx([(2 * heat) ** 0.5] * len(points))


def test_lorenz63_has_noise_on_x_alone():
    spec = {"name": "lorenz63", "params": {"noise": 3}, "start": {"x": 1, "y": 2, "z": 3}}
    spread = traced(spec | {"dt": 0.01}, "xyz", 1, paths=20_000)[0][:, 1].std(axis=0)
    assert spread == pytest.approx([0.3, 0, 0], abs=0.006)


def test_lorenz96_observes_energy_and_mean():
    start = {f"x{i}": i for i in range(1, 6)}
    spec = {"name": "lorenz96", "params": {"sites": 5}, "start": start}
    assert traced(spec, ["energy", "mean"], 0)[0][0, 0].tolist() == [5.5, 3]


EQUILIBRIA = {
    "zonal": (4.30415, 0.86428, -0.06526, -1.54141, -0.59075, 0.05963),
    "blocked": (0.73199, -0.81684, -1.25556, -0.10342, 0.26376, 0.29092),
    "saddle": (1.63879, 1.71, -0.9534, -0.27091, -0.50749, 0.32899),
}


@pytest.mark.parametrize("state", EQUILIBRIA)
@pytest.mark.parametrize("params", [{}, {"x1_star": 4.7, "beta": 1.3}])
def test_charney_devore_stays_at_its_named_states(state, params):
    spec = {"name": "charney_devore", "params": {"epsilon": 0, **params}, "start": state}
    path = traced(spec, [f"x{i}" for i in range(1, 7)], 20)[0][0]
    assert path[-1] == pytest.approx(path[0], abs=1e-7)
    assert path[0] == pytest.approx(EQUILIBRIA[state], abs=0.3 if params else 2e-5)


def test_a_named_state_that_is_lost_is_refused():
    with pytest.raises(tailrace.JobRefused, match="saddle state is lost"):
        open_model({"name": "charney_devore", "params": {"gamma": 0}, "start": "saddle"})


@pytest.mark.slow
def test_charney_devore_blocks_as_often_as_in_independent_direct_runs():
    job = {
        "seed": 1,
        "model": {"name": "charney_devore", "params": {"epsilon": 0.01}, "start": "zonal"},
        "event": {"kind": "maximum", "observable": "x1", "below": 1.5, "horizon": 50},
        "method": {"name": "mc"},
        "stop": {"relative_error": 0.07},
    }
    assert errors_from(tailrace.run(job), *references.STORED["blocking"]) < 3.5
