"""A probability as an xarray dataset."""

import xarray as xr

from tailrace.output.netcdf import (
    Variables,
    assembled,
    field_variables,
    labels,
    numbers,
    table_of,
    with_errors,
)
from tailrace.output.probability.curve_plots import has_return_times, return_time_ends
from tailrace.output.probability.summary import (
    describe_perturbation,
    has_no_horizon,
    level_label,
    level_unit,
)
from tailrace.output.text import describe_event
from tailrace.output.units import Units
from tailrace.schema.base import maps_of
from tailrace.schema.result import EventPaths, Result


def dataset(result: Result) -> xr.Dataset:
    job = result.job
    attributes = {
        "event": describe_event(job.event, Units.of(job.model)),
        "repeats": result.repeats,
        "stopped_by": result.stopped_by,
        "steps": result.cost.steps,
    }
    if result.choice:
        attributes["choice"] = result.choice.sentence
    if by := result.perturbation:
        attributes["perturbation"] = describe_perturbation(by)
    if result.fit:
        attributes |= {f"gev_{key}": value for key, value in result.fit}
    if result.season:
        attributes |= {"season": result.season.name, "season_length": result.season.length}
    variables = [*_answer(result), *_curve(result), *_rates(result), *_given_event(result)]
    variables += [*_control(result), *_maps(result), *_outcomes(result)]
    return assembled(result, variables, attributes)


def _chance(result: Result) -> str:
    return "share of the time spent beyond" if has_no_horizon(result.job) else "probability"


def _units(result: Result) -> tuple[str | None, str | None]:
    """Of levels, and of time."""
    return level_unit(result.job), result.units.get("time")


def _answer(result: Result) -> Variables:
    unit, time = _units(result)
    yield "event_level", numbers("", result.level, "level of the event", unit)
    yield from with_errors("probability", "", dict(result.probability), _chance(result), "1")
    if result.return_time:
        yield from with_errors("return_time", "", dict(result.return_time), "return time", time)
    if result.return_time and (season := result.season):
        seasons = {key: wait and wait / season.length for key, wait in result.return_time}
        meaning = f"return time, in seasons ({season.name})"
        yield from with_errors("return_seasons", "", seasons, meaning, "1")
    if result.return_level:
        yield from with_errors("return_level", "", dict(result.return_level), "return level", unit)
    if result.saving:
        yield "saving", numbers("", result.saving, "steps of direct simulation over ours", "1")


def _control(result: Result) -> Variables:
    if result.control:
        yield from _curve(result.model_copy(update={"curve": result.control.curve}), "control_")


def _outcomes(result: Result) -> Variables:
    if not (found := result.outcomes):
        return
    unit, time = _units(result)
    yield "quantile", numbers("quantile", found.shares, "share of the ordinary paths below", "1")
    yield "outcome_level", numbers("quantile", found.levels, level_label(result.job), unit)
    if found.time:
        yield (
            "outcome_time",
            numbers("outcome_time", found.time, "model time since the start", time),
        )
        yield (
            "outcome",
            numbers("quantile outcome_time", found.values, "the event's observable", unit),
        )


def _maps(result: Result) -> Variables:
    if result.fields and maps_of(result):
        time = result.units.get("time")
        yield "lag", numbers("lag", result.fields.lags, "model time since the event", time)
        yield "lag_share", numbers("lag", result.fields.shares, "weight of the paths then", "1")
        yield from field_variables(result, result.fields.names, result.units)


def _curve(result: Result, of: str = "") -> Variables:
    if not (points := result.curve):
        return
    (unit, time), level = _units(result), f"{of}level"
    yield level, numbers(level, [each.level for each in points], level_label(result.job), unit)
    rows = [(each.probability, each.low, each.high) for each in points]
    chances = dict(zip(("estimate", "low", "high"), zip(*rows, strict=True), strict=True))
    meaning = f"{_chance(result)} by level"
    yield from with_errors(f"{of}curve_probability", level, chances, meaning, "1")
    if has_return_times(result):
        low, high = zip(*(return_time_ends(result, each) for each in points), strict=True)
        waits = {"estimate": [each.return_time for each in points], "low": low, "high": high}
        yield from with_errors(f"{of}curve_return_time", level, waits, "return time by level", time)


def _rates(result: Result) -> Variables:
    unit, time = _units(result)
    if found := result.rate_function:
        yield from with_errors("rate", "", dict(found.rate), "rate function at the event's level")
        horizons = sorted(found.horizons, key=lambda each: each.horizon)
        yield "horizon", numbers("horizon", [each.horizon for each in horizons], "horizon", time)
        chances = table_of([each.probability for each in horizons])
        yield from with_errors(
            "horizon_probability", "horizon", chances, "probability by horizon", "1"
        )
    if found and found.curve:
        levels, rate, low, high = zip(*(dict(each).values() for each in found.curve), strict=True)
        yield "rate_level", numbers("rate_level", levels, level_label(result.job), unit)
        rates = {"estimate": rate, "low": low, "high": high}
        yield from with_errors("curve_rate", "rate_level", rates, "rate function")
    if tilts := sorted(result.large_deviations or [], key=lambda each: each.tilt):
        for name, key, meaning in (
            ("tilt", "tilt", "tilt"),
            ("scgf", "scgf", "scaled cumulant generating function"),
            ("scgf_std_error", "scgf_error", "standard error of scgf"),
            ("tilt_level", "level", "mean that the tilt makes typical"),
            ("tilt_rate", "rate", "rate function at tilt_level"),
        ):
            yield name, numbers("tilt", [getattr(each, key) for each in tilts], meaning)


def _given_event(result: Result) -> Variables:
    time = result.units.get("time")
    if result.means:
        yield "mean_name", labels("mean", [*result.means], "name in the job's paths.means")
        means = table_of([*result.means.values()])
        yield from with_errors("given_event", "mean", means, "mean given the event")
    if found := result.durations:
        what = "beyond the level in an episode" if has_no_horizon(result.job) else "to the target"
        yield from with_errors("duration", "", dict(found.mean), f"mean time {what}", time)
        yield (
            "duration_edge",
            numbers("duration_bin", found.edges[1:], "upper edge of the bin", time),
        )
        yield "duration_share", numbers("duration_bin", found.shares, "share of the paths", "1")
    if result.paths:
        yield from _paths(result, result.paths)
    if shots := [path.snapshot for path in result.restarts if path.snapshot]:
        dims = "shot shot_y shot_x" if result.fields else "shot y x"
        yield "snapshot", numbers(dims, [each.values for each in shots], shots[0].field)
        yield "snapshot_time", numbers("shot", [each.time for each in shots], "model time", time)


def _paths(result: Result, found: EventPaths) -> Variables:
    """The dimension `lag` is that of the maps, if the job asks for any."""
    (unit, time), lag = _units(result), "path_lag" if result.fields else "lag"
    names, bands, sample = [*found.composite], found.composite.values(), found.sample
    yield "observable_name", labels("observable", names, "formula")
    yield lag, numbers(lag, found.time, "model time since the event", time)
    yield "running_share", numbers(lag, found.share, "weight of the paths running then", "1")
    means, spreads = [each.mean for each in bands], [each.spread for each in bands]
    yield "composite_mean", numbers(f"observable {lag}", means, "weighted mean of the paths")
    yield "composite_spread", numbers(f"observable {lag}", spreads, "their standard deviation")
    values = [[each.values[name] for name in names] for each in sample]
    yield "paths", numbers(f"path observable {lag}", values, "paths that reached the event")
    if dates := [each.date for each in sample if each.date]:
        yield "path_date", labels("path", dates, "date of the event")
    yield "path_weight", numbers("path", [each.weight for each in sample], "weight", "1")
    yield "path_level", numbers("path", [each.level for each in sample], "most extreme level", unit)
    yield (
        "path_event_time",
        numbers("path", [each.event_time for each in sample], "event time", time),
    )
