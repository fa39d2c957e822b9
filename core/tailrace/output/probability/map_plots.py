"""Charts of how each field differs from its ordinary mean, given the event."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailrace.output.chart import COLOURS, GREY, Axis, Chart, Image, Series, band, listed
from tailrace.output.probability.summary import beyond_their_level
from tailrace.output.rasters import Raster, raster_of
from tailrace.output.units import Units, labelled
from tailrace.schema.base import maps_of
from tailrace.schema.grids import Fields, Grid, unpacked
from tailrace.schema.result import Composites, Result
from tailrace.util.arrays import Floats

_MOST_PIXELS, _PIXELS_IN_ALL = 20_000, 300_000
_SHADED = "{} Shading is the 95% interval."
_DOTTED = "{} Dots mark where its 95% interval leaves out 0, as one cell in twenty does by chance."


class Wording(NamedTuple):
    """For the charts of a field, whose name fills each {}."""

    name: str
    title: str
    label: str
    meaning: str


_ANOMALY = Wording(
    "map",
    "Composite of {}",
    "Anomaly of {}",
    "The weighted mean over the paths to the event, less the ordinary mean.",
)


class Mapped(NamedTuple):
    """A field during the event, and then at each lag."""

    name: str
    values: Floats
    error: Floats
    grid: Grid


class Anomaly(NamedTuple):
    name: str  # of its chart
    when: str
    values: Floats
    reach: Floats  # half of its 95% interval


def maps(result: Result) -> Iterator[Chart]:
    if not (about := result.fields) or (content := maps_of(result)) is None:
        return
    found, units = unpacked(content), Units.of(result.job.model)
    words = _ANOMALY
    if beyond := beyond_their_level(result):
        words = words._replace(meaning=words.meaning.replace(" to the event", beyond))
    for name in about.names:
        field = composites(name, found)
        keys = [
            key for key in (f"{name}_climatology", f"{name}_composite_climatology") if key in found
        ]
        usual, error = (
            np.concatenate([found[key + end].values for key in keys]) for end in ("", "_error")
        )
        if keys[1:]:
            words = words._replace(meaning=words.meaning.replace("mean.", "mean on their dates."))
        field = field._replace(values=field.values - usual, error=np.hypot(field.error, error))
        yield from charts_of(field, about, units, words)


def composites(name: str, found: Fields) -> Mapped:
    values, error = (
        np.concatenate([found[f"{name}_{part}{end}"].values for part in ("event", "composite")])
        for end in ("", "_error")
    )
    return Mapped(name, values, error, found[f"{name}_event"].grid)


def charts_of(field: Mapped, about: Composites, units: Units, words: Wording) -> Iterator[Chart]:
    name, values, _, grid = field
    if not np.isfinite(values).any():
        return
    pixels = min(_MOST_PIXELS, _PIXELS_IN_ALL // (len(about.names) * (1 + len(about.lags))))
    label = labelled(words.label.format(name), units.by_name.get(name) or grid.units)
    words = Wording(f"{words.name}-{name}", words.title.format(name), label, words.meaning)
    anomalies = [*_anomalies(words.name, field, about, units)]
    if raster := raster_of(grid, values.shape[1:], pixels):
        # A window's mean is far smoother than an instant, so it has a scale of its own.
        for alike in anomalies[:1], anomalies[1:]:
            yield from _pictures(words, alike, raster)
    elif (size := values[0].size) > 1:
        dim = grid.dims[int(np.argmax(values.shape[1:]))]
        along = grid.coords[dim].values if dim in grid.coords else np.arange(size) + 1.0
        yield _profiles(words, anomalies, Axis(dim), along, pixels)
    else:
        yield _by_lag(words, anomalies[1:], about.lags, units)


def _anomalies(name: str, field: Mapped, about: Composites, units: Units) -> Iterator[Anomaly]:
    from scipy.special import stdtrit  # slow to load

    times = [("", "during the event")]
    for lag in about.lags:
        side = f"{units.duration(f'{abs(lag):g}')} {'after' if lag > 0 else 'before'}"
        times.append((f"-at{lag:g}", f"{side if lag else 'at'} the event's time"))
    factor = stdtrit(max(about.effective_size - 1, 1), 0.975)
    for (end, when), values, error in zip(times, field.values, field.error, strict=True):
        yield Anomaly(name + end, when, values, factor * error)


def _pictures(words: Wording, anomalies: list[Anomaly], raster: Raster) -> Iterator[Chart]:
    # A few cells at a wall would otherwise take the whole scale, which these maps share.
    sizes = abs(np.array([each.values for each in anomalies]))
    if not np.isfinite(sizes).any():
        return
    top = float(np.nanquantile(sizes, 0.998)) or 1.0
    digits = 3 - math.floor(math.log10(top))
    caption = _DOTTED.format(words.meaning) + raster.remark
    for each in anomalies:
        if np.isfinite(values := raster.of(each.values)).any():
            rows = [listed(row) for row in values.round(digits)]
            yield Chart(
                each.name,
                f"{words.title}, {each.when}",
                caption,
                *raster.axes,
                [*raster.outline(), raster.dots(abs(values) > raster.of(each.reach))],
                Image(words.label, rows, -top, top, raster.extent, raster.to_scale),
            )


def _profiles(
    words: Wording, anomalies: list[Anomaly], axis: Axis, along: Floats, points: int
) -> Chart:
    shown = slice(None, None, math.ceil(along.size / points))
    x, series = along[shown].tolist(), []
    for colour, each in zip(COLOURS, anomalies, strict=False):
        values, reach = each.values.ravel()[shown], each.reach.ravel()[shown]
        series += band(x, listed(values - reach), listed(values + reach), colour)
        series += [Series("line", x, listed(values), colour, each.when)]
    series += [Series("dashed", [min(x), max(x)], [0, 0], GREY)]
    return _shaded(words, axis, series)


def _by_lag(words: Wording, anomalies: list[Anomaly], lags: list[float], units: Units) -> Chart:
    values, reach = np.array([[each.values.item(), each.reach.item()] for each in anomalies]).T
    series = band(lags, listed(values - reach), listed(values + reach))
    series += [Series("line", lags, listed(values)), Series("points", lags, listed(values))]
    axis = Axis(f"Time since the event ({units.time_axis})")
    return _shaded(words, axis, series)


def _shaded(words: Wording, axis: Axis, series: list[Series]) -> Chart:
    caption = _SHADED.format(words.meaning)
    return Chart(words.name, words.title, caption, axis, Axis(words.label), series)
