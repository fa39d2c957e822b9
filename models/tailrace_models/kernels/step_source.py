"""The source of a model's `step`: it takes the variables from frame 0 to frame `BLOCK`.

Noise is read in the Ito sense by every scheme. Its kick is worked out at the start of the step and
added in each stage, so that changing the scheme never changes the equation.
"""

from collections.abc import Callable
from itertools import groupby

from tailrace.formulas import compose, number
from tailrace_models.equations.system import SCHEMES, System
from tailrace_models.kernels.emit import Body, Constants, in_lanes, nest
from tailrace_models.kernels.layout import BLOCK, CLOCK, LANES

SCRATCH_FRAMES = 2


def step_source(system: System) -> tuple[str, list[float]]:
    """The source of `kernel(x, normals, watch, c, lanes)`, and the values of `c`."""
    constants = Constants(system.params)
    stages = SCHEMES[system.scheme]
    frame = len(system.variables) * LANES
    dt = constants.slot(number(system.dt))

    def reader(row: int, base: str) -> Callable[[str], str]:
        def read(name: str) -> str:
            if name == "t":
                return f"(watch[{CLOCK * LANES} + j] + moment) * {dt}"
            return f"x[{base} + own + {(system.rows[name] - row) * LANES} + j]"

        return read

    kicks, slopes = [], []
    noisy = {variable: index for index, variable in enumerate(system.noise)}
    for row, (variable, drift) in enumerate(system.drift.items()):
        body = Body(constants, reader(row, "source"), {})
        change = f"{body.value(drift)} * {dt}"
        if variable in noisy:
            normal = f"normals[drawn + own + {(noisy[variable] - row) * LANES} + j]"
            size = compose("noise * sqrt(dt)", noise=system.noise[variable], dt=system.dt)
            if len(stages) == 1:
                change += f" + {body.value(size)} * {normal}"
            else:
                kick = Body(constants, reader(row, "now"), {})
                scaling = f"{normal} *= {kick.value(size)}"
                kicks.append((row, [*kick.lines, scaling]))
                change += f" + {normal}"
        slopes.append((row, [*body.lines, f"change = {change}", *_updates(len(stages))]))

    lines = [
        f"now = b * {frame}",
        f"following = now + {frame}",
        f"drawn = b * {len(noisy) * LANES}",
        "moment = np.float64(b)",
    ]
    if len(stages) == 1:
        lines += ["source = now", *_loops(slopes)]
    else:
        times, weights = zip(*stages, strict=True)
        scratch = (BLOCK + 1) * frame
        stage = [
            f"moment = b + {times}[stage]",
            f"weight = {weights}[stage]",
            f"reach = {(*times[1:], 0.0)}[stage]",
            f"source = {scratch} + (stage & 1) * {frame} if stage else now",
            f"target = {scratch} + (~stage & 1) * {frame}",
            "so_far = following if stage else now",
            *_loops(slopes),
        ]
        lines += [*_loops(kicks), *nest(f"for stage in range({len(stages)}):", stage)]
    function = [*constants.loads(), *nest(f"for b in range({BLOCK}):", lines)]
    return "\n".join(nest("def kernel(x, normals, watch, c, lanes):", function)), constants.values


def _updates(stages: int) -> list[str]:
    if stages == 1:
        return ["x[following + own + j] = x[now + own + j] + change"]
    return [
        "ahead = x[now + own + j] + reach * change",
        "x[following + own + j] = x[so_far + own + j] + weight * change",
        "x[target + own + j] = ahead",
    ]


def _loops(bodies: list[tuple[int, list[str]]]) -> list[str]:
    """A loop for each variable. Neighbours with the same code, as on a lattice, share theirs."""
    lines = []
    for body, run in groupby(bodies, key=lambda each: each[1]):
        rows = [row for row, _ in run]
        span = f"range({rows[0] * LANES}, {(rows[-1] + 1) * LANES}, {LANES})"
        lines += nest(f"for own in {span}:", in_lanes(body))
    return lines
