"""Charts of how each field differs from its ordinary mean, given the event."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailrace.output.chart import COLOURS, GREY, Axis, Chart, Image, Series, band, listed
from tailrace.output.rasters import Raster, raster_of
from tailrace.output.units import Units, labelled
from tailrace.schema.base import maps_of
from tailrace.schema.grids import Fields, unpacked
from tailrace.schema.result import Composites, Result
from tailrace.util.arrays import Floats

_MOST_PIXELS, _PIXELS_IN_ALL = 20_000, 300_000
_SHADED = (
    "The weighted mean over the paths to the event, less the ordinary mean. Shading is the 95% "
    "interval."
)


class Anomaly(NamedTuple):
    name: str  # of its chart
    when: str
    values: Floats
    reach: Floats  # half of its 95% interval


def maps(result: Result) -> Iterator[Chart]:
    if not (about := result.fields) or (content := maps_of(result)) is None:
        return
    found, units = unpacked(content), Units.of(result.job.model)
    pixels = min(_MOST_PIXELS, _PIXELS_IN_ALL // (len(about.names) * (1 + len(about.lags))))
    for name in about.names:
        values, grid = found[f"{name}_event"]
        label = labelled(f"Anomaly of {name}", units.by_name.get(name) or grid.units)
        anomalies = [*anomalies_of(name, found, about, units)]
        if not np.isfinite([each.values for each in anomalies]).any():
            continue
        if raster := raster_of(grid, values.shape[1:], pixels):
            # A window's mean is far smoother than an instant, so it has a scale of its own.
            for alike in anomalies[:1], anomalies[1:]:
                yield from _pictures(name, label, alike, raster)
        elif values.size > 1:
            dim = grid.dims[int(np.argmax(values.shape[1:]))]
            along = (
                grid.coords[dim].values
                if dim in grid.coords
                else np.arange(1, values.size + 1, dtype=np.float64)
            )
            yield _profiles(name, label, anomalies, Axis(dim), along, pixels)
        else:
            yield _by_lag(name, label, anomalies[1:], about.lags, units)


def anomalies_of(name: str, found: Fields, about: Composites, units: Units) -> Iterator[Anomaly]:
    """During the event, and then at each lag."""
    from scipy.special import stdtrit  # slow to load

    usual, usual_error = (found[f"{name}_climatology{end}"].values[0] for end in ("", "_error"))
    means, errors = (
        np.concatenate([found[f"{name}_{part}{end}"].values for part in ("event", "composite")])
        for end in ("", "_error")
    )
    times = [("", "during the event")]
    for lag in about.lags:
        side = f"{units.duration(f'{abs(lag):g}')} {'after' if lag > 0 else 'before'}"
        times.append((f"-at{lag:g}", f"{side if lag else 'at'} the event's time"))
    factor = stdtrit(max(about.effective_size - 1, 1), 0.975)
    for (end, when), mean, error in zip(times, means, errors, strict=True):
        yield Anomaly(f"map-{name}{end}", when, mean - usual, factor * np.hypot(error, usual_error))


def _pictures(name: str, label: str, anomalies: list[Anomaly], raster: Raster) -> Iterator[Chart]:
    # A few cells at a wall would otherwise take the whole scale, which these maps share.
    sizes = abs(np.array([each.values for each in anomalies]))
    if not np.isfinite(sizes).any():
        return
    top = float(np.nanquantile(sizes, 0.998)) or 1.0
    digits = 3 - math.floor(math.log10(top))
    caption = (
        "The weighted mean over the paths to the event, less the ordinary mean. Dots mark where "
        f"its 95% interval leaves out 0, as one cell in twenty does by chance.{raster.remark}"
    )
    for each in anomalies:
        if np.isfinite(values := raster.of(each.values)).any():
            rows = [listed(row) for row in values.round(digits)]
            yield Chart(
                each.name,
                f"Composite of {name}, {each.when}",
                caption,
                *raster.axes,
                [*raster.outline(), raster.dots(abs(values) > raster.of(each.reach))],
                Image(label, rows, -top, top, raster.extent, raster.to_scale),
            )


def _profiles(
    name: str, label: str, anomalies: list[Anomaly], axis: Axis, along: Floats, points: int
) -> Chart:
    shown = slice(None, None, math.ceil(along.size / points))
    x, series = along[shown].tolist(), []
    for colour, each in zip(COLOURS, anomalies, strict=False):
        values, reach = each.values.ravel()[shown], each.reach.ravel()[shown]
        series += band(x, listed(values - reach), listed(values + reach), colour)
        series += [Series("line", x, listed(values), colour, each.when)]
    series += [Series("dashed", [min(x), max(x)], [0, 0], GREY)]
    return Chart(f"map-{name}", f"Composite of {name}", _SHADED, axis, Axis(label), series)


def _by_lag(
    name: str, label: str, anomalies: list[Anomaly], lags: list[float], units: Units
) -> Chart:
    values, reach = np.array([[each.values.item(), each.reach.item()] for each in anomalies]).T
    series = band(lags, listed(values - reach), listed(values + reach))
    series += [Series("line", lags, listed(values)), Series("points", lags, listed(values))]
    axis = Axis(f"Time since the event ({units.time_axis})")
    return Chart(f"map-{name}", f"Composite of {name}", _SHADED, axis, Axis(label), series)
