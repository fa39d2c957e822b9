"""The source of `observe`: it works out a `Watch` on frames 0 to `BLOCK` - 1."""

from tailrace.formulas import compose, name
from tailrace.simulator import DELAYED, STEP, Watch
from tailrace.systems import System
from tailrace_models.kernels import layout
from tailrace_models.kernels.emit import Body, Constants, for_each_pack, kernel_source, nest
from tailrace_models.kernels.layout import BLOCK, LANES

_CLOCK, _BEST, _ALERT, _FRAME = map(name, ("$clock", "$best", "$alert", "$frame"))


def frame_rows(watch: Watch) -> int:
    return layout.TALLIES + len(watch.tallies) + len(watch.readings) + len(watch.trace)


def history_size(watch: Watch) -> int:
    """A block runs ahead of the state being saved, and must not overwrite what that needs."""
    return watch.delay + BLOCK if watch.delay else 0


def watch_source(system: System, watch: Watch) -> tuple[str, list[float]]:
    """The source of `kernel(x, watch, history, c, lanes)`, and the values of `c`."""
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
        DELAYED.name: str(layout.DELAYED * LANES),
    }
    for row, tally in enumerate(watch.tallies, layout.TALLIES):
        rows[f"{tally.name} before"] = _in_frame(row)
        defined[tally.name] = tally.update.substitute({tally.name: name(f"{tally.name} before")})

    def read(what: str) -> str:
        if what in system.rows:
            return f"load(x, now + {system.rows[what] * LANES} + j)"
        return "spread(b + 0.0)" if what == _FRAME.name else f"load(watch, {rows[what]} + j)"

    step = [
        f"now = b * {len(system.variables) * LANES}",
        f"here = {layout.FIRST_FRAME * LANES} + b * {frame_rows(watch) * LANES}",
    ]
    if watch.delay:
        body = Body(constants, read, defined)
        body.store("watch", rows[DELAYED.name], watch.delayed)
        step += [*for_each_pack(body.lines), *_swap_with_history(constants, history_size(watch))]

    body = Body(constants, read, defined)
    # x == x is 1, or NaN if x is.
    sound = compose("(a == a) * (b == b) * (c == c)", a=watch.score, b=watch.hit, c=watch.margin)
    stop = compose("stop * sound", stop=watch.stop, sound=sound)
    alert = compose("a + stop + (s > best)", a=_ALERT, stop=stop, s=watch.score, best=_BEST)
    outputs = {
        layout.SCORE: watch.score,
        layout.STOP: stop,
        layout.HIT: watch.hit,
        layout.MARGIN: watch.margin,
        **dict(enumerate(watch.readings + watch.trace, layout.TALLIES + len(watch.tallies))),
        **dict(
            enumerate([name(t.name) for t in watch.tallies], frame_rows(watch) + layout.TALLIES)
        ),
    }
    for row, formula in outputs.items():
        body.store("watch", _in_frame(row), formula)
    body.store("watch", rows[_ALERT.name], alert)
    step += for_each_pack(body.lines)
    return kernel_source("x, watch, history", step), constants.values


def _in_frame(row: int) -> str:
    return f"here + {row * LANES}"


def _swap_with_history(constants: Constants, size: int) -> list[str]:
    """Put the DELAYED row into each lane's ring, and take out the value from `delay` steps ago."""
    constants.values.append(size)
    delayed = f"watch[{layout.DELAYED * LANES} + lane]"
    swap = [
        f"slot = (int(watch[{layout.CLOCK * LANES} + lane]) + b) % size",
        f"history[lane * size + slot] = {delayed}",
        f"slot += {BLOCK} if slot + {BLOCK} < size else {BLOCK} - size",
        f"{delayed} = history[lane * size + slot]",
    ]
    return [f"size = int(c[{len(constants.values) - 1}])", *nest("for lane in range(lanes):", swap)]
