"""Importance sampling along a guide, as two extra stages of a step.

The first shifts the normals before the step, and the second locates the path on each route after
it. They update extra variables, stored after the model's own: the path's route, a log likelihood
ratio for each route, then a lead for each. `c` is a header, the inverse scale of each variable, and
a table. Its row for a route and a time holds the push, position, momentum and log probability.
"""

from functools import cache
from typing import Any

import numpy as np

from tailrace.schema.guides import Guide
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace.util.jit import inlined, tied_to_sources
from tailrace_models.kernels.layout import BLOCK, CLOCK, LANES
from tailrace_models.kernels.pointers import DOUBLES, addressable

_ROUTES, _VARIABLES, _PUSHES, _ROWS, _HOLD, _HEADER = range(6)  # a hold of 0 means timeless
_MOST_NUMBERS = 2**19


def table(system: System, guide: Guide) -> Floats:
    """With a row for each step, or for every few if that would be large."""
    variables, pushes = len(system.drift), len(guide.routes[0].push[0])
    last = max(route.steps[-1] for route in guide.routes)
    numbers = (last + 1) * len(guide.routes) * (pushes + 2 * variables + 1)
    hold = 1 + numbers // _MOST_NUMBERS
    steps = np.arange(0, last + 1, hold) + hold // 2
    rows = [
        np.transpose([np.interp(steps, route.steps, column) for column in known.T])
        for route in guide.routes
        for known in [np.c_[route.push, route.position, route.momentum, route.log_chance]]
    ]
    header = [len(guide.routes), variables, pushes, steps.size, 0 if guide.scale else hold]
    return np.concatenate([header, 1 / np.array(guide.scale or [1.0] * variables), np.ravel(rows)])


@inlined
def _row(c: Any, route: int, row: int) -> int:
    width = int(c[_PUSHES] + 2 * c[_VARIABLES]) + 1
    return _HEADER + int(c[_VARIABLES]) + (route * int(c[_ROWS]) + row) * width


@inlined
def _at_step(c: Any, step: float) -> int:
    return int(min(max(step, 0.0) / max(c[_HOLD], 1.0), c[_ROWS] - 1))


@tied_to_sources
def _push(x: Any, normals: Any, monitor: Any, c: Any, lanes: int) -> None:
    routes, variables, pushes = int(c[_ROUTES]), int(c[_VARIABLES]), int(c[_PUSHES])
    frame = (variables + 1 + 2 * routes) * LANES
    for b in range(BLOCK):
        for lane in range(lanes):
            carried, drawn = b * frame + variables * LANES + lane, b * pushes * LANES + lane
            row = _at_step(c, monitor[CLOCK * LANES + lane] + b)
            x[carried + frame] = x[carried]
            own = _row(c, int(x[carried]), row)
            for i in range(pushes):
                normals[drawn + i * LANES] += c[own + i]
            for route in range(routes):
                push, place = _row(c, route, row), carried + (1 + route) * LANES
                ratio = x[place]
                for i in range(pushes):
                    ratio += c[push + i] * (normals[drawn + i * LANES] - c[push + i] / 2)
                x[place + frame] = ratio


@inlined
def _nearest(c: Any, route: int, x: Any, state: int) -> int:
    best, least = 0, np.inf
    for row in range(int(c[_ROWS])):
        position, distance = _row(c, route, row) + int(c[_PUSHES]), 0.0
        for i in range(int(c[_VARIABLES])):
            distance += ((x[state + i * LANES] - c[position + i]) * c[_HEADER + i]) ** 2
        if distance < least:
            best, least = row, distance
    return best


@tied_to_sources
def _lead(x: Any, normals: Any, monitor: Any, c: Any, lanes: int) -> None:
    routes, variables = int(c[_ROUTES]), int(c[_VARIABLES])
    for b in range(BLOCK):
        for lane in range(lanes):
            state = b * (variables + 1 + 2 * routes) * LANES + lane
            now = _at_step(c, monitor[CLOCK * LANES + lane] + b)
            for route in range(routes):
                row = now if c[_HOLD] else _nearest(c, route, x, state)
                position = _row(c, route, row) + int(c[_PUSHES])
                lead = c[position + 2 * variables]
                for i in range(variables):
                    lead += c[position + variables + i] * (x[state + i * LANES] - c[position + i])
                x[state + (variables + 1 + routes + route) * LANES] = lead


@cache
def pusher() -> Any:
    return addressable(_push, *[DOUBLES] * 4)


@cache
def leader() -> Any:
    return addressable(_lead, *[DOUBLES] * 4)
