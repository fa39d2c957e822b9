"""Charts of how likely the event is."""

import math
from collections.abc import Sequence
from itertools import pairwise

from tailrace.estimates import intervals
from tailrace.output.chart import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    Axis,
    Chart,
    Series,
    Values,
    band,
    patterned,
    positive,
)
from tailrace.output.probability.summary import has_no_horizon, level_label
from tailrace.output.units import Units
from tailrace.schema.event import LevelEvent
from tailrace.schema.result import ConvergencePoint, CurvePoint, OrdinaryPoint, Result

_COMMON = 0.5
_BEYOND = 10  # a fit that falls so far below the curve has left the plot


def return_time_ends(result: Result, point: CurvePoint) -> tuple[float | None, float | None]:
    event = result.job.event
    if point.return_low or point.return_high or point.return_time is None:
        return point.return_low, point.return_high
    if not isinstance(event, LevelEvent) or event.horizon is None:
        return None, None
    # A result that was stored by an earlier release has only the probability's band.
    exposure = event.horizon - (event.window or 0.0)
    return intervals.return_time(point.high, exposure), intervals.return_time(point.low, exposure)


def curve(result: Result) -> Chart | None:
    return curves([(None, result)])


def probabilities(result: Result) -> Chart | None:
    """Probability by level, for an event whose `curve` shows return times instead."""
    return curves([(None, result)], "probability") if has_return_times(result) else None


def curves(named: Sequence[tuple[str | None, Result]], name: str = "curve") -> Chart | None:
    """Levels against return times if every result has those, or else probabilities by level."""
    results = [result for _, result in named if result.curve]
    if not results:
        return None
    waits = name == "curve" and all(map(has_return_times, results))
    in_common = {Units.of(result.job.model).long_time for result in results}
    length, unit = in_common.pop() if len(in_common) == 1 else (1.0, "")
    if not (unit and results[0].job.model.season):
        unit = ", ".join(dict.fromkeys(Units.of(each.job.model).time_axis for each in results))
    series = [
        each
        for place, (colour, (label, result)) in enumerate(zip(COLOURS, named, strict=False))
        if result.curve
        for each in patterned(one_curve(result, label, colour, waits, length), place)
    ]
    direct = {
        str(each.job.model.control): each for each in results if each.control and each.control.curve
    }
    for place, result in enumerate(direct.values()):
        assert result.control
        counted = result.control.curve  # whose commonest levels would take most of the plot
        tail = [at for at in counted if at.probability <= _COMMON] or counted
        shown = result.model_copy(update={"curve": tail, "level": math.inf})
        series += one_curve(
            shown, "control run" + f" {place + 1}" * bool(place), GREY, waits, length
        )
    if len(results) == 1:
        series += _alternatives(results[0], waits, length)
    labels = dict.fromkeys(level_label(result.job) for result in results)
    level = Axis(", ".join(labels) if len(labels) < 3 else "Level")
    caption = "Shading is the 95% interval. A curve stops where its samples stop supporting it."
    if any(point.low is None for result in results for point in result.curve):
        caption += " An unshaded stretch has no interval."
    if waits:
        wait = Axis(f"Return time ({unit})", log=True)
        return Chart(name, "Return times", caption, wait, level, series)
    shares = all(has_no_horizon(result.job) for result in results)
    what = "Share of the time beyond" if shares else "Probability"
    return Chart(name, f"{what}{',' * shares} by level", caption, level, Axis(what, True), series)


def _alternatives(result: Result, waits: bool, time_unit: float) -> list[Series]:
    """The ordinary runs' own count, unless the control's curve is that, and the fit to them."""
    if not (runs := result.ordinary):
        return []
    is_drawn = result.control and result.control.curve and runs.length < 1.1 * result.control.length
    rarest = min(at.low or at.probability for at in result.curve) / _BEYOND

    def line(points: list[OrdinaryPoint]) -> tuple[Values, Values]:
        shown = [at for at in points if rarest <= at.probability <= _COMMON]
        levels = [at.level for at in shown]
        times = [at.return_time and at.return_time / time_unit for at in shown]
        return (times, levels) if waits else (levels, [at.probability for at in shown])

    series = [
        Series(
            "line", *line([] if is_drawn else runs.count), COLOURS[-2], "ordinary runs, counted"
        ),
        Series("dashed", *line(runs.fit), GREY, "ordinary runs, Pareto fit"),
    ]
    return [each for each in series if each.x]


def has_return_times(result: Result) -> bool:
    return any(point.return_time for point in result.curve)


def one_curve(
    result: Result, label: str | None, colour: str, waits: bool, time_unit: float = 1.0
) -> list[Series]:
    points = _with_gaps(result.curve)
    levels = [point.level if point else None for point in points]
    rows = [_value_and_ends(result, point, waits) if point else (None,) * 3 for point in points]
    rows = [tuple(v and v / time_unit for v in row) for row in rows] if waits else rows
    middle, low, high = map(positive, zip(*rows, strict=True))
    x, y = (middle, levels) if waits else (levels, middle)
    # An end that is 0 or infinite must look wide, not missing.
    known = [value for value in (*middle, *low, *high) if value]
    for at, point in enumerate(points):
        if point and middle[at] and point.low is not None:
            low[at], high[at] = low[at] or min(known) / 10, high[at] or max(known) * 10
    series = band(levels, low, high, colour, sideways=waits)
    series += [Series("line", x, y, colour, label or "estimate")]
    if result.level is not None and result.level in levels:
        at = levels.index(result.level)
        shade, name = (colour, None) if label else (RED, "the event")
        series += [Series("points", [x[at]], [y[at]], shade, name)]
    elif result.probability.estimate is None:
        series += _bound(result, label, colour, waits, time_unit)
    return series


def _bound(
    result: Result, label: str | None, colour: str, waits: bool, time_unit: float
) -> list[Series]:
    """A bar at the event's level, which has a point at each end that is known."""
    known = result.return_time if waits else result.probability
    if known is None or result.level in (None, math.inf):  # as for a control's curve
        return []
    ends = [end / time_unit if waits else end for end in (known.low, known.high) if end]
    if not (ends := [end for end in ends if waits or end < 1]):
        return []
    low = ends[0] if known.low else ends[0] / 10
    high = ends[-1] if len(ends) > 1 or not known.low else ends[0] * 10
    bar, levels = [low, high if waits else min(high, 1)], [result.level] * 2
    shade, name = (colour, None) if label else (RED, "the event: only a bound")
    parts = (bar, levels), (ends, levels[: len(ends)])
    line, points = (each if waits else each[::-1] for each in parts)
    return [Series("dashed", *line, shade, name), Series("points", *points, shade)]


def _value_and_ends(result: Result, point: CurvePoint, waits: bool) -> tuple[float | None, ...]:
    if waits:
        return point.return_time, *return_time_ends(result, point)
    return point.probability, point.low, point.high


def _with_gaps(points: list[CurvePoint]) -> list[CurvePoint | None]:
    """Levels are evenly spaced, so a longer stride is one that was not sampled."""
    strides = [abs(after.level - before.level) for before, after in pairwise(points)]
    spaced: list[CurvePoint | None] = [points[0]]
    for stride, point in zip(strides, points[1:], strict=True):
        spaced += [None, point] if stride > 1.5 * min(strides) else [point]
    return spaced


def convergence(result: Result) -> Chart | None:
    return converging(result.convergence)


def converging(points: Sequence[ConvergencePoint]) -> Chart | None:
    points = [point for point in points if point.probability]
    if len(points) < 2:
        return None
    if points[-1].repeats >= 30:  # the first few intervals would take the whole scale
        points = [point for point in points if point.repeats >= 4]
    repeats = [point.repeats for point in points]
    low, high = positive([each.low for each in points]), positive([each.high for each in points])
    line = Series("line", repeats, [point.probability for point in points], BLUE, "estimate")
    caption = (
        "The estimate and its 95% interval as repeats were added. Late jumps mean that a few "
        "repeats dominate it."
    )
    axes = Axis("Repeats", log=True), Axis("Probability", log=True)
    return Chart("convergence", "Convergence", caption, *axes, [*band(repeats, low, high), line])


def rates(result: Result) -> Chart | None:
    if result.rate_function and (points := result.rate_function.curve):
        levels = [point.level for point in points]
        series = band(levels, [each.low for each in points], [each.high for each in points])
        series += [Series("line", levels, [point.rate for point in points])]
    elif len(tilts := result.large_deviations or []) > 1:
        series = [Series("points", [each.level for each in tilts], [each.rate for each in tilts])]
    else:
        return None
    caption = "Over a long horizon T, a level is passed with a probability of about exp(-rate T)."
    per = Units.of(result.job.model).time or "model time"
    axes = Axis(level_label(result.job)), Axis(f"Rate (per {per})")
    return Chart("rates", "Rate function", caption, *axes, series)
