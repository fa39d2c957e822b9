"""The source of `step` for reactions: work out the rates, jump, and repeat until dt has passed."""

from tailrace.formulas import compose
from tailrace.simulation.systems import System
from tailrace_models.kernels.jumps import RATES
from tailrace_models.kernels.layout import LANES
from tailrace_models.kernels.source.emit import Body, Constants, for_each_pack, kernel_source, nest


def jump_rows(system: System) -> int:
    return RATES // LANES + len(system.reactions)


def jump_source(system: System) -> tuple[str, list[float]]:
    """The source of `kernel(x, normals, monitor, c, lanes)`, and the values of `c`."""
    constants = Constants(system.params)
    constants.values += [*system.jumps.shape, *system.jumps.ravel()]
    body = Body(constants, lambda x: f"load(x, following + {system.rows[x] * LANES} + j)", {})
    for place, reaction in enumerate(system.reactions):
        expected = compose("rate * dt", rate=reaction.rate, dt=system.dt)
        body.store("normals", str(RATES + place * LANES), expected)
    again = ["going = jump(x, normals, c, b, j, following, count)", "count += 1"]
    frame = len(system.variables) * LANES
    step = [
        f"following = (b + 1) * {frame}",
        *nest(
            f"for i in range({len(system.drift) * LANES}):",
            [f"x[following + i] = x[following - {frame} + i]"],
        ),
        *for_each_pack(["count, going = 0, True", *nest("while going:", body.lines + again)]),
    ]
    return kernel_source("x, normals, monitor", step), constants.values
