"""The source of `observe`: it works out a `Monitor` on frames 0 to `BLOCK` - 1."""

from tailrace.formulas import compose, name
from tailrace.simulation.simulator import DELAYED, STEP, Monitor
from tailrace.simulation.systems import System
from tailrace_models.kernels import layout
from tailrace_models.kernels.layout import BLOCK, LANES
from tailrace_models.kernels.source.emit import Body, Constants, for_each_pack, kernel_source, nest

_CLOCK, _BEST, _ALERT, _FRAME = map(name, ("$clock", "$best", "$alert", "$frame"))


def frame_rows(monitor: Monitor) -> int:
    return (
        layout.ACCUMULATORS + len(monitor.accumulators) + len(monitor.readings) + len(monitor.trace)
    )


def history_size(monitor: Monitor) -> int:
    """A block runs ahead of the state being saved, and must not overwrite what that needs."""
    return len(monitor.delayed) * (monitor.delay + BLOCK)


def monitor_source(system: System, monitor: Monitor) -> tuple[str, list[float]]:
    """The source of `kernel(x, monitor, history, c, lanes)`, and the values of `c`."""
    constants = Constants(system.params)
    defined = {
        **system.observables,
        STEP.name: compose("clock + frame", clock=_CLOCK, frame=_FRAME),
        "t": compose("max(step, 0) * dt", step=STEP, dt=system.dt),
    }
    rows = {
        _CLOCK.name: str(layout.CLOCK * LANES),
        _BEST.name: str(layout.BEST * LANES),
        _ALERT.name: str(layout.ALERT * LANES),
        **{each.name: str(row * LANES) for row, each in enumerate(DELAYED, layout.DELAYED)},
    }
    for row, each in enumerate(monitor.accumulators, layout.ACCUMULATORS):
        before = f"{each.name} before"
        rows[before] = _in_frame(row)
        defined[each.name] = each.update.substitute({each.name: name(before)})

    def read(what: str) -> str:
        if what in system.rows:
            return f"load(x, now + {system.rows[what] * LANES} + j)"
        return "spread(b + 0.0)" if what == _FRAME.name else f"load(monitor, {rows[what]} + j)"

    step = [
        f"now = b * {len(system.variables) * LANES}",
        f"here = {layout.FIRST_FRAME * LANES} + b * {frame_rows(monitor) * LANES}",
    ]
    if monitor.delay:
        body = Body(constants, read, defined)
        for place, formula in zip(DELAYED, monitor.delayed, strict=False):
            body.store("monitor", rows[place.name], formula)
        step += [*for_each_pack(body.lines), *_swap_with_history(constants, monitor)]

    body = Body(constants, read, defined)
    # x == x is 1, or NaN if x is.
    sound = compose(
        "(a == a) * (b == b) * (c == c)", a=monitor.score, b=monitor.hit, c=monitor.margin
    )
    stop = compose("stop * sound", stop=monitor.stop, sound=sound)
    alert = compose("a + stop + (s > best)", a=_ALERT, stop=stop, s=monitor.score, best=_BEST)
    first_reading = layout.ACCUMULATORS + len(monitor.accumulators)
    updated = [name(each.name) for each in monitor.accumulators]  # these go in the next frame
    outputs = {
        layout.SCORE: monitor.score,
        layout.STOP: stop,
        layout.HIT: monitor.hit,
        layout.MARGIN: monitor.margin,
        **dict(enumerate(monitor.readings + monitor.trace, first_reading)),
        **dict(enumerate(updated, frame_rows(monitor) + layout.ACCUMULATORS)),
    }
    for row, formula in outputs.items():
        body.store("monitor", _in_frame(row), formula)
    body.store("monitor", rows[_ALERT.name], alert)
    step += for_each_pack(body.lines)
    return kernel_source("x, monitor, history", step), constants.values


def _in_frame(row: int) -> str:
    return f"here + {row * LANES}"


def _swap_with_history(constants: Constants, monitor: Monitor) -> list[str]:
    """Put each DELAYED row into a ring of each lane, and take out what the monitor wants of it."""
    constants.values.append(monitor.delay + BLOCK)
    swap = [f"slot = (int(monitor[{layout.CLOCK * LANES} + lane]) + b) % size"]
    swap += [f"old = slot + {BLOCK} if slot + {BLOCK} < size else slot + {BLOCK} - size"]
    for line in range(len(monitor.delayed)):
        delayed = f"monitor[{(layout.DELAYED + line) * LANES} + lane]"
        swap += [f"ring = (lane * {len(monitor.delayed)} + {line}) * size"]
        swap += [f"history[ring + slot] = {delayed}"]
        if monitor.takes_the_least:
            value = "history[ring + (slot - back if back <= slot else slot - back + size)]"
            swap += [f"least = {delayed}"]
            swap += nest(f"for back in range(1, size - {BLOCK}):", [f"least = min(least, {value})"])
        swap += [f"{delayed} = {'least' if monitor.takes_the_least else 'history[ring + old]'}"]
    return [f"size = int(c[{len(constants.values) - 1}])", *nest("for lane in range(lanes):", swap)]
