"""An attribution as an xarray dataset. Along `world`, the reference comes first."""

import numpy as np
import xarray as xr

from tailrace.output.attribution.differences import differences
from tailrace.output.attribution.table import estimates, params
from tailrace.output.netcdf import (
    Variables,
    assembled,
    labels,
    numbers,
    on_a_grid,
    table_of,
    with_errors,
)
from tailrace.output.probability.summary import level_label, level_unit
from tailrace.output.text import describe_event
from tailrace.output.units import Units, cf_units
from tailrace.running.attribution.ratios import ratios_by_level
from tailrace.running.attribution.result import AttributionResult

_MEANINGS = {
    "probability": "probability",
    "probability_ratio": "probability over that of the reference",
    "level_shift": "shift of the level that is as rare as the event in the reference",
    "return_time": "return time",
}
_ENDS = ("estimate", "low", "high")


def dataset(result: AttributionResult) -> xr.Dataset:
    job = result.job
    attributes = {
        "event": describe_event(job.event, Units.of(job.model)),
        "steps": result.cost.steps,
    }
    return assembled(result, [*_answers(result), *_curves(result), *_maps(result)], attributes)


def _answers(result: AttributionResult) -> Variables:
    job, unit = result.job, level_unit(result.reference.job)
    names = [job.label(), *(job.label(each.params) for each in result.changes)]
    yield "world_name", labels("world", names, "params of the world")
    yield "event_level", numbers("", result.reference.level, "level of the event", unit)
    for key, values in params(result).items():
        yield key, numbers("world", values, key.replace("_", " ", 1))
    units = {"level_shift": unit, "return_time": result.reference.units.get("time")}
    for name, column in estimates(result).items():
        yield from with_errors(
            name, "world", table_of(column), _MEANINGS[name], units.get(name, "1")
        )


def _curves(result: AttributionResult) -> Variables:
    """At the levels of the reference's curve."""
    reference = result.reference
    if not (levels := [each.level for each in reference.curve]):
        return
    yield "level", numbers("level", levels, level_label(reference.job), level_unit(reference.job))
    chances = [at.probability for at in reference.curve]
    found = [dict(ratios_by_level(each, reference)) for each in result.worlds[1:]]
    ratios = {
        end: [
            [1.0] * len(levels),
            *([getattr(own.get(at), end, None) for at in levels] for own in found),
        ]
        for end in _ENDS
    }
    yield from with_errors("curve_ratio", "world level", ratios, "probability ratio by level", "1")
    chances_by_world = np.array(ratios["estimate"], float) * chances
    yield "curve_probability", numbers("world level", chances_by_world, "probability by level", "1")


def _maps(result: AttributionResult) -> Variables:
    if not (about := result.reference.fields):
        return
    units, seen = result.reference.units, dict[str, object]()
    found = [{f.name: f for f in differences(each, result.reference)} for each in result.worlds]
    yield "lag", numbers("lag", about.lags, "model time since the event", units.get("time"))
    for name in about.names:
        if (known := next((each[name] for each in found if name in each), None)) is None:
            continue
        blank = known._replace(values=known.values * np.nan, error=known.error * np.nan)
        worlds = [each.get(name, blank) for each in found]
        arrays = {}
        for part, dims, at in (("event", "world", 0), ("composite", "world lag", slice(1, None))):
            meaning = f"{part} mean of {name}, less that in the reference"
            values, errors = [w.values[at] for w in worlds], [w.error[at] for w in worlds]
            arrays[f"{name}_{part}_difference"] = dims, meaning, np.array(values), np.array(errors)
        unit = units.get(name) or cf_units(known.grid.units)
        yield from on_a_grid(name, known.grid, known.values.shape[1:], unit, arrays, seen)
