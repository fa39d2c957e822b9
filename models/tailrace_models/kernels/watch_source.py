"""The source of `observe`: it works out a `Watch` on frames 0 to `BLOCK` - 1."""

from tailrace.formulas import number
from tailrace.simulator import DELAYED, STEP, Watch
from tailrace_models.equations.system import System
from tailrace_models.kernels import layout
from tailrace_models.kernels.emit import Body, Constants, in_lanes, nest
from tailrace_models.kernels.layout import BLOCK, LANES


def frame_rows(watch: Watch) -> int:
    return layout.TALLIES + len(watch.tallies) + len(watch.trace)


def history_size(watch: Watch) -> int:
    """A block runs ahead of the state being saved, and must not overwrite what that needs."""
    return watch.delay + BLOCK if watch.delay else 0


def watch_source(system: System, watch: Watch) -> tuple[str, list[float]]:
    """The source of `kernel(x, watch, history, c, lanes)`, and the values of `c`."""
    constants = Constants(system.params)
    frame = frame_rows(watch) * LANES
    special = {
        STEP.name: "step",
        DELAYED.name: "delayed",
        "t": f"step * {constants.slot(number(system.dt))}",
    }

    def read(name: str) -> str:
        return special.get(name) or f"x[now + {system.rows[name] * LANES} + j]"

    def row(index: int) -> str:
        return f"watch[here + {index * LANES} + j]"

    def new_body() -> Body:
        return Body(constants, read, system.observables)

    lines = [f"step = watch[{layout.CLOCK * LANES} + j] + b"]
    if watch.delay:
        body = new_body()
        size = f"np.int64({constants.slot(number(history_size(watch)))})"
        lines += [
            f"slot = np.int64(step) % {size}",
            f"old = slot + {BLOCK} if slot + {BLOCK} < {size} else slot + {BLOCK} - {size}",
            f"delayed = history[j * {size} + old]",
        ]
        newest = body.value(watch.delayed)
        lines += [*body.lines, f"history[j * {size} + slot] = {newest}"]
    for index, tally in enumerate(watch.tallies):
        special[tally.name] = f"tally{index}"
        body = new_body()
        updated = body.value(tally.update)
        lines += [
            f"tally{index} = {row(layout.TALLIES + index)}",
            *body.lines,
            f"tally{index} = {updated}",
            f"{row(frame_rows(watch) + layout.TALLIES + index)} = {updated}",
        ]
    body = new_body()
    score, stop, hit, margin = map(body.value, (watch.score, watch.stop, watch.hit, watch.margin))
    traced = [body.value(formula) for formula in watch.trace]
    broken = " | ".join(f"({value} != {value})" for value in (score, hit, margin))
    alert = f"watch[{layout.ALERT * LANES} + j]"
    lines += [
        *body.lines,
        f"stop = np.nan if {broken} else {stop}",
        f"alert = ({score} > watch[{layout.BEST * LANES} + j]) | (stop != 0)",
        f"{alert} += np.float64(alert)",
        f"{row(layout.SCORE)} = {score}",
        f"{row(layout.STOP)} = stop",
        f"{row(layout.HIT)} = {hit}",
        f"{row(layout.MARGIN)} = {margin}",
        *(f"{row(layout.TALLIES + len(watch.tallies) + i)} = {v}" for i, v in enumerate(traced)),
    ]
    step = [
        f"now = b * {len(system.variables) * LANES}",
        f"here = {layout.FIRST_FRAME * LANES} + b * {frame}",
        *in_lanes(lines),
    ]
    function = [*constants.loads(), *nest(f"for b in range({BLOCK}):", step)]
    return "\n".join(nest("def kernel(x, watch, history, c, lanes):", function)), constants.values
