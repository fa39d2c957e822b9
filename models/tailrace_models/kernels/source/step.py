"""The source of a model's `step`: it takes the variables from frame 0 to frame `BLOCK`.

Noise is read in the Ito sense by every scheme. Its increment is computed at the start of the step
and added in each stage, so that changing the scheme never changes the equation.
"""

import re
from functools import partial
from itertools import groupby

from tailrace.formulas import Formula, compose, name
from tailrace.simulation.systems import SCHEMES, System
from tailrace_models.kernels.layout import BLOCK, CLOCK, LANES
from tailrace_models.kernels.source.emit import Body, Constants, for_each_pack, kernel_source, nest

SCRATCH_FRAMES = 2
_WORTH_A_LOOP = 4

# Names for what the schemes need beside the model's own; `own` is the variable's offset in a frame.
_SOURCE = {
    "$clock": f"load(monitor, {CLOCK * LANES} + j)",
    "$moment": "spread(moment)",
    "$weight": "spread(weight)",
    "$reach": "spread(reach)",
    "$x": "load(x, now + own + j)",
    "$so_far": "load(x, so_far + own + j)",
}
_CLOCK, _MOMENT, _WEIGHT, _REACH, _X, _SO_FAR = map(name, _SOURCE)
_NORMAL = name("$normal")


def step_source(system: System) -> tuple[str, list[float]]:
    """The source of `kernel(x, normals, monitor, c, lanes)`, and the values of `c`."""
    constants = Constants(system.params)
    stages = SCHEMES[system.scheme]
    time = compose("(clock + moment) * dt", clock=_CLOCK, moment=_MOMENT, dt=system.dt)
    noise_rows = {variable: row for row, variable in enumerate(system.noise)}

    def normal_offset(variable: str) -> str:
        return f"drawn + own + {(noise_rows[variable] - system.rows[variable]) * LANES}"

    def body_for(variable: str) -> Body:
        def read(other: str) -> str:
            if other in system.rows:
                apart = (system.rows[other] - system.rows[variable]) * LANES
                return f"load(x, source + own + {apart} + j)"
            return _SOURCE.get(other) or f"load(normals, {normal_offset(variable)} + j)"

        return Body(constants, read, {"t": time})

    increments, changes = [], []
    for variable, drift in system.drift.items():
        change = compose("drift * dt", drift=drift, dt=system.dt)
        if variable in system.noise:
            noise = system.noise[variable]
            increment = compose(
                "noise * sqrt(dt) * normal", noise=noise, dt=system.dt, normal=_NORMAL
            )
            if len(stages) > 1:  # the increment replaces its normal
                body = body_for(variable)
                body.store("normals", normal_offset(variable), increment)
                increments.append((system.rows[variable], body.lines))
                increment = _NORMAL
            change = compose("change + increment", change=change, increment=increment)
        changes.append((system.rows[variable], _apply(body_for(variable), change, len(stages))))

    frame = len(system.variables) * LANES
    step = [
        f"source = now = b * {frame}",
        f"following = now + {frame}",
        f"drawn = b * {len(system.noise) * LANES}",
        "moment = b + 0.0",
        *_loops(increments),
        *(_loops(changes) if len(stages) == 1 else _staged(stages, frame, _loops(changes))),
    ]
    return kernel_source("x, normals, monitor", step), constants.values


def _apply(body: Body, change: Formula, stages: int) -> list[str]:
    if stages == 1:
        body.store("x", "following + own", compose("x + change", x=_X, change=change))
    else:
        body.store("x", "target + own", compose("x + a * change", x=_X, a=_REACH, change=change))
        total = compose("so_far + w * change", so_far=_SO_FAR, w=_WEIGHT, change=change)
        body.store("x", "following + own", total)
    return body.lines


def _staged(stages: tuple[tuple[float, float], ...], frame: int, loops: list[str]) -> list[str]:
    """Each stage reads one scratch frame and writes the other."""
    times, weights = zip(*stages, strict=True)
    scratch = (BLOCK + 1) * frame
    stage = [
        f"moment = b + {times}[stage]",
        f"weight = {weights}[stage]",
        f"reach = {(*times[1:], 0.0)}[stage]",
        f"source = {scratch} + (stage & 1) * {frame} if stage else now",
        f"target = {scratch} + (~stage & 1) * {frame}",
        "so_far = following if stage else now",
    ]
    return nest(f"for stage in range({len(stages)}):", stage + loops)


def _loops(bodies: list[tuple[int, list[str]]]) -> list[str]:
    """The code of every row. Neighbours with the same code, as on a lattice, share a loop.

    The rest go in one loop and reuse no name: numba's time is quadratic in loops and in reuse.
    """
    shared, alone = [], []
    for body, run in groupby(bodies, key=lambda each: each[1]):
        offsets = [row * LANES for row, _ in run]
        if len(offsets) < _WORTH_A_LOOP:
            for own in offsets:
                renamed = (re.sub(r"\bv(?=\d)", f"v{own}_", line) for line in body)
                alone += [
                    re.sub(r"own(?: \+ (-?\d+))?", partial(_add, own), line) for line in renamed
                ]
        else:
            span = f"range({offsets[0]}, {offsets[-1] + LANES}, {LANES})"
            shared += nest(f"for own in {span}:", for_each_pack(body))
    return shared + for_each_pack(alone)


def _add(own: int, match: re.Match[str]) -> str:
    return str(own + int(match[1] or 0))
