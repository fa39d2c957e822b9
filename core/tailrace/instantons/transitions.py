"""The most likely transition between two points: from several first curves, on a fine mesh."""

from collections.abc import Iterator
from itertools import chain, cycle, pairwise
from typing import NamedTuple

import numpy as np

from tailrace.instantons.solvers.descent import Effort, Stage
from tailrace.instantons.solvers.flow import Flow
from tailrace.instantons.solvers.geometric import Setting
from tailrace.instantons.solvers.hamiltonian import Hamiltonian
from tailrace.instantons.solvers.minimum_action import (
    Minimum,
    begin,
    descend,
    lengthened,
    polish,
    settle,
)
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed

_FIRST_FLOOR = 0.02  # of the usual variance
_CLOSE = 1.03  # a coarse minimum within this factor of the best may be the best on a finer mesh


class Transition(NamedTuple):
    best: Minimum
    mesh_error: float  # the change in the cost when the points were last doubled
    costs: list[float]  # of the minima that the first curves led to


def setting_for(system: System, ends: Floats) -> Setting:
    """A variable's scale is how far the noise moves it during the transition."""
    hamiltonian, line = Hamiltonian(system), np.linspace(ends[0], ends[1], 9)[1:-1]
    diffusion = np.nanmean(hamiltonian.in_momentum(line, 0 * line).diffusion, axis=0)
    diffusion = np.nan_to_num(diffusion if diffusion.ndim == 2 else np.diag(diffusion))
    spread, way = np.sqrt(np.diag(diffusion)), abs(ends[1] - ends[0])
    if not spread.any():
        raise JobFailed("The noise is 0, or not a number, between path.from and path.to.")
    reach = (way[spread > 0] / spread[spread > 0]).max() or way.max() / spread.max()
    scale = np.where(spread > 0, spread * reach, np.where(way > 0, way, way.max()))
    shape = diffusion * reach**2 / np.outer(scale, scale)
    degenerate = np.linalg.eigvalsh(shape)[0] < 1e-9
    lacking = spread == 0 if np.array_equal(diffusion, np.diag(np.diag(diffusion))) else degenerate
    return Setting(hamiltonian, 0.0, _FIRST_FLOOR * (scale / reach) ** 2 * lacking, scale)


def first_curves(
    system: System, ends: Floats, scale: Floats, segments: int, seed: int
) -> Iterator[tuple[Floats, Floats]]:
    """A straight line and an arch to add to it: none, then random ones, each with its opposite.

    A field always gets an arch, in the shape of a wave, since a uniform field would stay uniform.
    """
    rng, line = np.random.default_rng(seed), np.linspace(ends[0], ends[1], segments + 1)
    arch = np.sin(np.linspace(0, np.pi, segments + 1))[:, None] * scale
    if system.space is None:
        yield line, 0 * line
    while True:
        direction = rng.standard_normal(scale.size)
        if system.space is not None:
            phases = 2 * np.pi * np.arange(scale.size) / scale.size
            direction = np.cos(phases) + 0.3 * direction[0] * np.sin(2 * phases + direction[1])
        bow = 0.4 * arch * direction / abs(direction).max()
        yield from ((line, bow), (line, -bow))


def _durations(flow: Flow, setting: Setting, ends: Floats) -> Iterator[float]:
    """Durations to try: multiples of the slower end's relaxation time, and one direct trip."""
    line = np.linspace(ends[0], ends[1], 33)
    speed = float(np.median(np.linalg.norm(flow.speed(line) / setting.scale, axis=1)))
    direct = float(np.linalg.norm((ends[1] - ends[0]) / setting.scale)) / (
        speed if speed > 0 else 1
    )
    rates = np.concatenate([flow.rates(end) for end in ends])
    slowest = abs(rates.real).min() if rates.size else 1 / direct
    relaxing = 1 / max(slowest, abs(rates).min() / 100) if rates.size else direct
    for times in chain([12, 0], cycle([8, 10, 14, 9, 11, 7])):
        yield max(times * relaxing, direct)


def find_transition(
    system: System,
    ends: Floats,
    starts: int,
    segments: int,
    seed: int,
    effort: Effort,
    stage: Stage,
) -> Transition:
    setting, found = setting_for(system, ends), []
    coarse, middle = max(segments // 4, 4), max(segments // 2, 4)
    curves = first_curves(system, ends, setting.scale, coarse, seed)
    durations = _durations(Flow(system), setting, ends)
    for place, (line, bow), duration in zip(range(starts), curves, durations, strict=False):
        stage(0.6 * place / starts, f"first curve {place + 1} of {starts}")
        fitting = (begin(setting, line + bow / 2**halvings, duration) for halvings in range(6))
        if first := next(filter(None, fitting), None):
            found.append(settle(descend(first, 120, 1e-4, effort), coarse, effort, patience=4))
    if not found:
        raise JobFailed(
            "Between path.from and path.to, the drift or a rate is not a number or the noise is 0. "
            "Ask for an event instead, which needs no noise in every direction."
        )
    found.sort(key=lambda each: (each.residual > 1e-2, each.cost))
    rivals = found[:1] + [
        b for a, b in pairwise(found) if 1.003 * a.cost < b.cost < _CLOSE * found[0].cost
    ]
    stage(0.6, "refining the mesh")
    if system.space is None:
        rivals = [lengthened(each, effort) for each in rivals[:3]]
    rougher = min((settle(each, middle, effort) for each in rivals[:3]), key=lambda m: m.cost)
    stage(0.8, "on the finest mesh")
    best = polish(settle(rougher, segments, effort, rounds=2), effort)
    return Transition(
        best, abs(best.cost - rougher.cost), [each.cost for each in found if each.residual <= 1e-2]
    )


def saddle_on(flow: Flow, points: Floats, spent: Floats, scale: Floats) -> Floats | None:
    """The unstable equilibrium at which the climb ends, if the curve passes one."""
    speed = np.pad(np.linalg.norm(flow.speed(points) / scale, axis=1), 1, constant_values=np.inf)
    slow = np.flatnonzero((speed[1:-1] <= speed[:-2]) & (speed[1:-1] <= speed[2:]))
    length = np.linalg.norm(np.diff(points, axis=0) / scale, axis=1).sum()
    climbed = slow[spent[slow] >= 0.9 * spent[-1]]
    for place in climbed[: 20_000 // points.shape[1] ** 2 + 4]:
        found = flow.equilibrium_near(points[place], float(scale.max()))
        near = found is not None and np.linalg.norm((found - points[place]) / scale) < 0.03 * length
        if found is not None and near and flow.rates(found).real.max(initial=0) > 0:
            return found
    return None
