"""The solver against a plain implementation, exact flows and published numbers."""

import re

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailrace.util.jit import OPTIONS
from tailrace_models.lbm import fields, kernel
from tailrace_models.lbm.lattice import DIRECTIONS, WEIGHTS, density_of, velocity_of
from tailrace_models.lbm.solver import Solver
from validation.flow import EMPTY, Flow, growth_rate, poiseuille_errors, separations, shedding

POWERS = [(0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (2, 1), (1, 2), (2, 2)]


def plainly_streamed(channel, f):
    """Cell by cell, with whole populations in float64. Also gives the force on the square."""
    (length, width), new, force = channel.shape, np.zeros_like(f), np.zeros(2)
    for x, y in np.argwhere(~channel.solid):
        for q, (cx, cy) in enumerate(DIRECTIONS.tolist()):
            back = f[DIRECTIONS.tolist().index([-cx, -cy]), x, y]
            height = (y + 0.5 - cy / 2) / width
            u = 4 * channel.speed * height * (1 - height)
            if x - cx < 0:
                new[q, x, y] = back + 6 * WEIGHTS[q] * u
            elif x - cx == length:
                new[q, x, y] = WEIGHTS[q] * (1 - 3 * u + 3 * u**2)
            elif not 0 <= y - cy < width:
                new[q, x, y] = back
            elif channel.solid[x - cx, y - cy]:
                new[q, x, y] = back
                force -= 2 * back * DIRECTIONS[q] * channel.square[x - cx, y - cy]
            else:
                new[q, x, y] = f[q, x - cx, y - cy]
    return new, force


def plainly_collided(f, viscosity):
    """By a matrix of central moments for each cell. `f` is [cell, direction]."""
    density = f.sum(axis=1)
    cx, cy = (DIRECTIONS - (f @ DIRECTIONS / density[:, None])[:, None]).transpose(2, 0, 1)
    matrix = np.stack([cx**a * cy**b for a, b in POWERS], axis=1)
    before = np.einsum("nmq,nq->nm", matrix, f)
    after = density[:, None] * [1, 0, 0, 1 / 3, 1 / 3, 0, 0, 0, 1 / 9]
    kept = 1 - 1 / (3 * viscosity + 0.5)
    after[:, 3:5] += kept * (before[:, 3] - before[:, 4])[:, None] * [0.5, -0.5]
    after[:, 5] = kept * before[:, 5]
    return np.linalg.solve(matrix, after[..., None])[..., 0]


def test_the_kernel_agrees_with_a_plain_implementation():
    flow = Flow(cells=4, length=8, width=4, bars=3, obstacle_at=4, reynolds=200)
    flow.run(5)
    channel, fluid = flow.channel, ~flow.channel.solid
    f, forces = flow.populations + WEIGHTS[:, None, None], []
    for _ in range(3 * channel.row_steps):
        f, force = plainly_streamed(channel, f)
        f[:, fluid] = plainly_collided(f[:, fluid].T, 0.1 * 4 / 200).T
        forces.append(force / (0.1**2 * 4 / 2))
    rows = flow.solver.advance(flow.populations, 3)

    assert abs(flow.populations + WEIGHTS[:, None, None] - f)[:, fluid].max() < 1e-7
    assert rows[:, :2] == pytest.approx(np.reshape(forces, (3, -1, 2)).mean(axis=1), abs=1e-4)
    around = [f[:, x - 1 : x + 1, 7:9].reshape(9, 4) for x in (12, 24)]
    probes = [(DIRECTIONS.T @ each / each.sum(axis=0)).mean(axis=1) / 0.1 for each in around]
    assert rows[-1, 2:] == pytest.approx(np.ravel(probes), abs=1e-5)


@pytest.mark.slow
def test_the_collision_is_vectorised():
    flow = Flow()
    fresh = numba.njit(_nrt=False, **OPTIONS)(kernel.run_rows.py_func)  # cached code is hidden
    values = np.zeros(1, np.float32)
    fresh(values, values, flow.solver.plan, np.zeros((0, 2)), np.zeros((0, 1), np.float32))
    assert re.search(r"fdiv <\d+ x float>", fresh.inspect_llvm(fresh.signatures[0]))


def test_an_empty_channel_converges_on_poiseuille_flow():
    (coarse, _), (fine, slope) = poiseuille_errors(8), poiseuille_errors(16)
    assert fine < 1e-3
    assert coarse / fine > 3.5
    assert abs(slope) < 5e-3


@pytest.mark.slow
def test_a_confined_square_has_the_published_drag_and_strouhal_number():
    drag, strouhal = shedding(16)
    assert drag == pytest.approx(1.35, rel=0.03)
    assert strouhal == pytest.approx(0.137, rel=0.02)


def test_a_closed_box_keeps_its_mass_in_single_precision():
    flow = Flow()
    flow.channel.solid[[0, -1]] = True
    flow.populations[:, flow.channel.solid] = 0
    fields.stir(flow.channel, flow.populations, 2, 0.5)
    before, mass = flow.populations.copy(), density_of(flow.populations).mean()
    Solver(flow.channel).advance(flow.populations, 500)
    assert abs(flow.populations - before).max() > 0.01
    assert density_of(flow.populations).mean() == pytest.approx(mass, abs=1e-7)


def test_the_preset_is_chaotic_and_a_slow_flow_is_not():
    assert growth_rate(separations(1e-5, 8, 25)).mean() > 0.15
    assert separations(1e-3, 1, 40, reynolds=10)[0, -1] < 1e-4


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**63 - 1),
    amplitude=st.floats(1e-3, 0.3),
    cells=st.sampled_from([4, 6, 10]),
    bars=st.sampled_from([0, 3, 5]),
)
def test_a_perturbation_keeps_mass_and_has_the_size_asked_for(seed, amplitude, cells, bars):
    flow = Flow(cells=cells, bars=bars)
    channel, before = flow.channel, flow.populations.copy()
    fields.stir(channel, flow.populations, seed, amplitude)
    change = (velocity_of(flow.populations) - velocity_of(before)) / channel.speed

    assert abs(density_of(flow.populations) - density_of(before)).max() < 2e-8
    assert not change[:, channel.solid].any()
    assert abs(change[0].sum(axis=1)).max() < 1e-5  # the flux through each cross-section
    size = np.sqrt((change**2).sum(axis=0)[~channel.solid].mean())
    assert size == pytest.approx(amplitude, rel=1e-3)


def test_the_vorticity_of_a_parabola_is_linear_across_the_channel():
    channel = Flow(**EMPTY).channel
    y = (np.arange(16) + 0.5) / 8
    field = fields.vorticity(channel, fields.laminar(channel))
    assert field.shape == (16, 128)
    assert field[1:-1, 40] == pytest.approx(2 * y[1:-1] - 2, abs=1e-5)
