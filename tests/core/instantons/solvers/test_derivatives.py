import numpy as np
import pytest

from tailrace.instantons.checking import CheckedJob
from tailrace.instantons.solvers import chain, geometric
from tailrace.instantons.solvers.controls import Controlled
from tailrace.instantons.solvers.flow import Flow
from tailrace.instantons.solvers.infinite_horizon import Equilibrium, InfiniteHorizon
from tailrace.instantons.transitions import setting_for
from tailrace.running.kinds import parse_job
from tests.support.instantons import REACHING
from tests.support.jobs import vary

RNG = np.random.default_rng


def differences(function, point, h=1e-6):
    return np.array(
        [(function(point + d) - function(point - d)) / (2 * h) for d in h * np.eye(point.size)]
    )


SMALL = {"sites": 16}
MODELS = {
    "multiplicative": ({"name": "lotka_volterra"}, "a*b"),
    "heun": ({"name": "charney_devore"}, "x1"),
    "reactions": ({"name": "genetic_switch", "start": "b_high"}, "b"),
    "white field": ({"name": "burgers_huxley", "params": SMALL, "dt": 0.01}, "energy"),
    "forced field": ({"name": "kdv", "params": SMALL, "dt": 0.01}, "height"),
    "coloured field": ({"name": "burgers", "params": {**SMALL, "cutoff": 1}}, "gradient"),
    "uncertain": ({"name": "fitzhugh_nagumo", "uncertain": {"y": 0.1, "a": 0.1}}, "x*t"),
    "both": ({"name": "sir", "dt": 0.01, "uncertain": {"beta": 0.01, "S": 0.01}}, "I"),
}


def extreme_of(key, kind="final"):
    model, observable = MODELS[key]
    job = vary(REACHING, model=model, event__observable=observable, event__kind=kind)
    return CheckedJob.prepare(parse_job(vary(job, event__horizon=0.5))).extreme


def chain_of(extreme):
    steps = chain.Steps(Controlled(extreme.system, extreme.margin))
    return chain.Chain(steps, extreme.law, extreme.horizon, extreme.width, extreme.horizon)


def check_adjoint(problem):
    point, direction = RNG(1).standard_normal((2, problem.size)) / problem.size**0.5

    def objective(step):
        run = problem.run(point + step * direction)
        return run.cost - 3 * run.margin

    slope = problem.slope(problem.run(point), 3) @ direction
    assert slope == pytest.approx(differences(objective, np.zeros(1), 1e-5)[0], rel=1e-5)


@pytest.mark.parametrize("kind", ["final", "average"])
@pytest.mark.parametrize("key", MODELS)
def test_the_adjoint_is_exact_for_the_discrete_chain(key, kind):
    check_adjoint(chain_of(extreme_of(key, kind)))


@pytest.mark.parametrize("key", list(MODELS)[:6])
def test_the_adjoint_is_exact_for_an_infinite_horizon(key):
    extreme = extreme_of(key)
    flow = Flow(extreme.system)
    equilibrium = Equilibrium(
        Controlled(extreme.system, extreme.margin), flow, flow.attractor_of(extreme.law.point)
    )
    check_adjoint(InfiniteHorizon(equilibrium, equilibrium.first_mesh(200)))


def test_checkpoints_change_nothing_and_held_controls_keep_it_exact(monkeypatch):
    whole = chain_of(extreme := extreme_of("forced field", "average"))
    monkeypatch.setattr(chain, "NUMBERS_AT_ONCE", 1)
    pieces, point = chain_of(extreme), RNG(1).standard_normal(whole.size)
    assert len(pieces.run(point).checkpoints) > 5 > len(whole.run(point).checkpoints)
    for read in (lambda c: c.slope(c.run(point), 2), lambda c: np.c_[*c.path(c.run(point), 2, 20)]):
        np.testing.assert_allclose(read(pieces), read(whole), atol=1e-12)
    monkeypatch.setattr(chain, "MOST_UNKNOWNS", 40)
    assert chain_of(extreme).size < whole.size / 2
    check_adjoint(chain_of(extreme))


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("key", ["multiplicative", "heun", "reactions", "white field"])
def test_the_geometric_action_has_the_gradient_and_hessian_that_newton_uses(
    key, timed, monkeypatch
):
    extreme, seen = extreme_of(key), {}
    ends = np.array([extreme.law.point + 0.05, 1.3 * extreme.law.point + 0.2])
    setting = setting_for(extreme.system, ends)._replace(energy=0.3)
    points, tau = np.linspace(*ends, 6), np.full(5, 0.2) if timed else None
    direction = np.pad(RNG(1).standard_normal(points[1:-1].shape), ((1, 1), (0, 0)))

    def spy(bands, downhill, *args, **kwargs):
        seen.update(bands=bands, gradient=-downhill)
        return downhill

    def cost(step):
        curve = geometric.measure(setting, points + step * direction, tau=tau)
        return curve.costs.sum() + (not timed) * setting.energy * curve.tau.sum()

    monkeypatch.setattr(geometric, "solveh_banded", spy)
    monkeypatch.setattr(geometric, "_PINNING", 0)
    geometric.newton_step(setting, geometric.measure(setting, points, tau=tau), 0.0)
    d, h = direction[1:-1].ravel(), 2e-5
    bending = sum(
        (2 - (k == 0)) * (band[: d.size - k] * d[: d.size - k]) @ d[k:]
        for k, band in enumerate(seen["bands"])
    )
    assert seen["gradient"] @ d == pytest.approx((cost(h) - cost(-h)) / (2 * h), rel=1e-4)
    assert bending == pytest.approx((cost(h) - 2 * cost(0) + cost(-h)) / h**2, rel=1e-3)
