"""The plots of an instanton."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailrace.instantons.result import InstantonPath, InstantonResult
from tailrace.output.chart import BLUE, COLOURS, GREY, RED, Axis, Chart, Image, Series, rule
from tailrace.output.units import Units, labelled

_TIME = Axis("Time (model time)")
_MOST_POINTS = 1000
_FIELD_ROWS = 80
_PROFILES = 6
_GAP = 5  # cells between pictures, in which their times stand


def all_charts(result: InstantonResult) -> list[Chart | None]:
    result = result.model_copy(update={"path": _without_the_wait(result.path)})
    path = result.path
    shape = [*_field(result)] if path.space else [_phase_plane(result), _variables(path)]
    charts = [*shape, _pictures(result), _observable(result), _rate(result), _density(path)]
    return [chart and _with_units(chart, Units.of(result.job.model)) for chart in charts]


def _with_units(chart: Chart, units: Units) -> Chart:
    def named(axis: Axis) -> Axis:
        if axis == _TIME:
            return Axis(f"Time ({units.time_axis})")
        unit = units.of_formula(axis.label.removeprefix("Level of "))
        return replace(axis, label=labelled(axis.label, unit))

    return replace(chart, x=named(chart.x), y=named(chart.y))


def _without_the_wait(path: InstantonPath) -> InstantonPath:
    """Cut off the long stay at the equilibrium with which a path without a horizon begins."""
    if path.time[0] >= 0:
        return path
    spent = np.nan_to_num(np.array(path.action, float))
    first = max(int(np.searchsorted(spent, 0.01 * spent[-1])) - 1, 0)
    along = ("time", "action", "action_density", "hamiltonian", "observable")
    cut = {key: getattr(path, key)[first:] for key in along}
    return path.model_copy(update=cut | {"values": {x: v[first:] for x, v in path.values.items()}})


def _thinned(
    style: str, x: list[float], y: list[float | None], colour: str, name: str | None
) -> Series:
    kept = np.unique(np.linspace(0, len(x) - 1, _MOST_POINTS).round().astype(int))
    return Series(style, [x[i] for i in kept], [y[i] for i in kept], colour, name)  # type: ignore[arg-type]


def _moving(path: InstantonPath) -> list[str]:
    """The variables that change most, in the model's order."""
    spans = {key: np.ptp(np.array(values, float)) for key, values in path.values.items()}
    widest = sorted(spans, key=lambda key: -spans[key])[: len(COLOURS)]
    return [key for key in spans if key in widest and spans[key] > 0]


def _phase_plane(result: InstantonResult) -> Chart | None:
    path = result.path
    if len(names := _moving(path)) < 2:
        return None
    x, y = ([value or 0.0 for value in path.values[name]] for name in names[:2])
    series = [
        _thinned("line", x, [*y], BLUE, "instanton"),
        Series("points", x[:1], y[:1], COLOURS[2], "start"),
        Series("points", x[-1:], y[-1:], RED, "end"),
    ]
    if saddle := result.saddle:
        series += [Series("points", [saddle[names[0]]], [saddle[names[1]]], COLOURS[6], "saddle")]
    caption = "The most likely path" + f", in two of its {len(path.values)} variables" * (
        len(path.values) > 2
    )
    return Chart("phase", "Phase plane", f"{caption}.", Axis(names[0]), Axis(names[1]), series)


def _variables(path: InstantonPath) -> Chart:
    names = _moving(path) or [*path.values][:1]
    style = "line" if len(path.time) > 1 else "points"
    series = [
        _thinned(style, path.time, path.values[name], colour, name)
        for name, colour in zip(names, COLOURS, strict=False)
    ]
    label = names[0] if len(names) == 1 else "Value"
    return Chart(
        "path", "The instanton", "The most likely path, in time.", _TIME, Axis(label), series
    )


def _image(label: str, values: np.ndarray, extent: tuple[float, ...] | None = None) -> Image:
    low, high = float(values.min()), float(values.max())
    if low < 0 < high:
        low, high = -max(-low, high), max(-low, high)
    digits = [[float(f"{value:.4g}") for value in row] for row in values.tolist()]
    return Image(label, digits, low, high, extent)


def _field(result: InstantonResult) -> Iterator[Chart]:
    path, space = result.path, result.path.space or []
    u, time = np.array([*path.values.values()], float).T, np.array(path.time)
    # The long waits near an equilibrium would fill the picture.
    arc = np.append(0, np.linalg.norm(np.diff(u, axis=0), axis=1).cumsum())
    first, last = np.interp([0.02 * arc[-1], 0.995 * arc[-1]], arc, time)
    spent = np.nan_to_num(np.array(path.action, float))
    first = max(first, np.interp(0.03 * spent[-1], spent, time)) if spent[-1] > 0 else first
    last = time[-1] if result.job.event else last
    times = np.linspace(first, last, _FIELD_ROWS)
    rows = np.transpose([np.interp(times, time, site) for site in u.T])
    if first < last:
        image = _image("u", rows, (space[0], space[-1], float(first), float(last)))
        caption = "The most likely history of the field, without the quiet times at its ends."
        yield Chart("field", "The field in space and time", caption, Axis("x"), _TIME, image=image)
    shown = np.searchsorted(arc, np.linspace(0, arc[-1], _PROFILES + 1)[1:-1])
    series = [
        Series("faint", space, u[i].tolist(), GREY, None if n else "on the way")
        for n, i in enumerate(shown)
    ]
    series += [Series("line", space, u[-1].tolist(), BLUE, "end")]
    if result.saddle:
        series += [Series("dashed", space, [*result.saddle.values()], RED, "saddle")]
    caption = "The field at even stages of the way."
    yield Chart("profiles", "Profiles", caption, Axis("x"), Axis("u"), series)


def _pictures(result: InstantonResult) -> Chart | None:
    if not (pictures := result.pictures):
        return None
    tiles = [np.pad(each.values, ((0, _GAP), (0, _GAP))) for each in pictures]
    rows = [tiles[first : first + 2] for first in range(0, len(tiles), 2)]
    image = _image(pictures[0].field, np.block(rows[::-1])[:, :-_GAP])
    (height, width), places = tiles[0].shape, range(len(tiles))
    x = [(place % 2 + 0.5) * width - _GAP / 2 for place in places]
    y = [(len(rows) - place // 2) * height - _GAP * 0.7 for place in places]
    times = Series("labels", x, y, labels=[f"t = {each.time:.3g}" for each in pictures])
    axes = Axis("x, in each panel", ticks=False), Axis("y, in each panel", ticks=False)
    caption = "Each panel is the whole domain, at the time above it."
    return Chart("pictures", "On the way", caption, *axes, [times], image)


def _observable(result: InstantonResult) -> Chart | None:
    path, event = result.path, result.job.event
    if not event or not path.observable or len(path.time) < 2:
        return None
    series = [
        _thinned("line", path.time, path.observable, BLUE, "instanton"),
        rule(path.time, event.level),
    ]
    caption = (
        "Its mean reaches the level."
        if event.kind == "average" or event.window
        else "On its way to the level."
    )
    return Chart("observable", "The observable", caption, _TIME, Axis(event.observable), series)


def _rate(result: InstantonResult) -> Chart | None:
    if len(result.curve) < 2 or not result.job.event:
        return None
    levels = [at.level for at in result.curve]
    converged, others = (
        [at.action if at.converged == wanted else None for at in result.curve]
        for wanted in (True, False)
    )
    series = [
        Series("line", levels, converged),
        Series("points", levels, converged, BLUE, "converged"),
    ]
    series += [Series("points", levels, others, RED, "upper bound (not converged)")] * any(others)
    caption = "The probability of a level is about exp(-action/epsilon)."
    axes = Axis(f"Level of {result.job.event.observable}"), Axis("Action")
    return Chart("rate", "Rate function", caption, *axes, series)


def _density(path: InstantonPath) -> Chart | None:
    if not any(path.action_density):
        return None
    series = [_thinned("line", path.time, path.action_density, BLUE, None)]
    caption = "When the noise does its work. Where this is 0, the path follows the flow."
    return Chart("density", "Action density", caption, _TIME, Axis("Action density"), series)
