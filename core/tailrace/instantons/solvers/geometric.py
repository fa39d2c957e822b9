"""The geometric action of a curve, for any Hamiltonian, and Newton's step on it (section II A).

A segment v about the point x costs theta . v, where the momentum and the time tau solve
H(x, theta) = E and v = tau H_theta. The paper has E = 0, where tau is infinite at an equilibrium
and the action has a kink. A small E rounds that off, and is lowered until it no longer matters.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import LinAlgError, solveh_banded

from tailrace.instantons.solvers.hamiltonian import Hamiltonian, InPosition
from tailrace.util.arrays import Floats

_INNER_STEPS = 60
_NUMBERS_AT_ONCE = 2**18
_PINNING = 1e4  # how much stiffer a point is along the curve, where moving changes nothing


class Setting(NamedTuple):
    hamiltonian: Hamiltonian
    energy: float
    floor: Floats  # a variance added to each variable's noise, where that is degenerate
    scale: Floats  # of each variable


class Curve(NamedTuple):
    """All but the points have a row for each segment."""

    points: Floats
    theta: Floats
    tau: Floats
    velocity: Floats
    whitening: Floats  # W, with W'W the inverse of H_theta,theta; or its diagonal
    costs: Floats  # Freidlin and Wentzell's: theta . v - tau H
    energies: Floats
    timed: bool  # the times are held, and not solved for

    @property
    def middles(self) -> Floats:
        return (self.points[1:] + self.points[:-1]) / 2


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return matrices * vectors if matrices.ndim == 2 else (matrices @ vectors[..., None])[..., 0]


def _whitening(diffusion: Floats, floor: Floats) -> Floats:
    if diffusion.ndim == 2:
        return 1 / np.sqrt(diffusion + floor)
    return np.linalg.inv(np.linalg.cholesky(diffusion + np.diag(floor)))


def measure(
    setting: Setting, points: Floats, theta: Floats | None = None, tau: Floats | None = None
) -> Curve | None:
    """Solve for the momenta, and the times unless they are given; None outside the model's domain.

    Each step is exact for a quadratic Hamiltonian (Heymann and Vanden-Eijnden 2008).
    """
    hamiltonian, energy, floor, _ = setting
    x, v = (points[1:] + points[:-1]) / 2, np.diff(points, axis=0)
    theta = np.zeros(v.shape) if theta is None else theta
    for step in range(_INNER_STEPS):
        value, velocity, diffusion = hamiltonian.in_momentum(x, theta)
        value, velocity = value + (theta * theta) @ floor / 2, velocity + floor * theta
        try:
            whitening = _whitening(diffusion, floor)
        except LinAlgError:
            return None
        way, flow = _times(whitening, v), _times(whitening, velocity)
        speed = np.sqrt(((flow**2).sum(axis=1) + 2 * (energy - value)).clip(0))
        pace = speed / np.linalg.norm(way, axis=1) if tau is None else 1 / tau
        lack = pace[:, None] * way - flow
        if not np.isfinite(lack).all():
            return None
        sizes = abs(flow).max(axis=1)
        if (
            step
            and pace.all()
            and (abs(lack).max(axis=1) <= 1e-8 * (sizes + np.median(sizes))).all()
        ):
            costs = (theta * v).sum(axis=1) - value / pace
            return Curve(
                points, theta, 1 / pace, velocity, whitening, costs, value, tau is not None
            )
        change = _times(whitening if whitening.ndim == 2 else whitening.swapaxes(1, 2), lack)
        exponents = abs(change @ hamiltonian.jumps.T).max(axis=1, initial=1.0)
        theta = theta + change * ((1 + np.log(exponents)) / exponents)[:, None]
    return None


def newton_step(setting: Setting, curve: Curve, damping: float) -> tuple[Floats, float] | None:
    """The step of the inner points and its predicted decrease; None if it needs more damping."""
    segments, n = curve.theta.shape
    slopes = setting.hamiltonian.in_position(curve.middles, curve.theta)
    pull = curve.tau[:, None] * slopes.force
    gradient = curve.theta[:-1] - curve.theta[1:] - (pull[:-1] + pull[1:]) / 2
    bands, pins = np.zeros((segments + 1, n, 2 * n)), _pins(setting, curve)
    at_once = max(1, _NUMBERS_AT_ONCE // (4 * n * n))
    for first in range(0, segments, at_once):
        own = slice(first, min(first + at_once, segments))
        block = _hessians(setting.hamiltonian, curve, slopes, own, damping)
        if not curve.timed:
            block[:, :n, :n] += pins[own, :, None] * pins[own, None]
        bands[own] += _skewed(block[:, :n])
        bands[own.start + 1 : own.stop + 1, :, :n] += _skewed(block[:, n:, n:])
    try:
        lower = bands[1:-1].reshape(-1, 2 * n).T
        step = solveh_banded(lower, -gradient.ravel(), True, lower=True, check_finite=False)
    except LinAlgError:
        return None
    return step.reshape(gradient.shape), float(-gradient.ravel() @ step)


def _hessians(
    hamiltonian: Hamiltonian, curve: Curve, slopes: InPosition, own: slice, damping: float
) -> Floats:
    """The Hessians of some segments' costs with respect to their two ends.

    Each is a Gauss-Newton part, which is never indefinite, and a remainder. Damping fades out the
    remainder, and adds a penalty on the size of the step.
    """
    n, tau, fading = curve.theta.shape[1], curve.tau[own, None, None], 1 / (1 + damping)
    identity, whitening = np.eye(n), curve.whitening[own]
    coupling = tau / 2 * hamiltonian.mixed.dense(slopes.mixed[own])
    rows = np.concatenate([-identity - coupling, identity - coupling], axis=2) / np.sqrt(tau)
    if whitening.ndim == 2:
        rows, mass = whitening[..., None] * rows, whitening[..., None] ** 2 * identity
    else:
        rows, mass = whitening @ rows, whitening.swapaxes(1, 2) @ whitening
    block = rows.swapaxes(1, 2) @ rows
    rest = tau * fading / 4 * hamiltonian.curvature.dense(slopes.curvature[own])
    block.reshape(-1, 2, n, 2, n)[...] -= rest[:, None, :, None]
    mass *= damping * tau / curve.tau.sum() ** 2
    block[:, :n, :n] += mass
    block[:, n:, n:] += mass
    if not curve.timed:  # the time adjusts to a move, which takes one direction out
        flow = _times(whitening, curve.velocity[own])
        speed = np.linalg.norm(flow, axis=1)[:, None]
        rough = (flow[:, None] @ rows)[:, 0] / speed
        exact = rough + np.sqrt(tau[:, 0]) * np.tile(slopes.force[own], 2) / 2 / speed
        both = np.stack([(1 - fading) ** 0.5 * rough, fading**0.5 * exact], axis=1)
        block -= both.swapaxes(1, 2) @ both
    hessians: Floats = block
    return hessians


def _pins(setting: Setting, curve: Curve) -> Floats:
    """For each segment's first point, the root of a stiffness along the curve."""
    v = np.diff(curve.points, axis=0)
    stiffness = _PINNING * (_times(curve.whitening, v) ** 2).sum(axis=1) / curve.tau
    tangent = np.vstack([v[:1], (v[1:] + v[:-1]) / 2]) / setting.scale
    pins: Floats = tangent / setting.scale * (stiffness**0.5 / (tangent**2).sum(axis=1))[:, None]
    return pins


def _skewed(blocks: Floats) -> Floats:
    """Each row from its diagonal on, as LAPACK stores a band."""
    count, n, width = blocks.shape
    padded = np.zeros((count, n, width + n))
    padded[..., :width] = blocks
    between, row, column = padded.strides
    return as_strided(padded, blocks.shape, (between, row + column, column))
