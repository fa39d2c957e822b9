"""The kept paths on one clock, with the event at 0, and their weighted mean and spread."""

import math
from dataclasses import replace

import numpy as np

from tailrace.estimates.paths.rebuilding import rebuild
from tailrace.estimates.paths.statistics import Candidate, PathStatistics
from tailrace.events.compiling import (
    MAX_PATH_STEPS,
    MAX_WINDOW_STEPS,
    CompiledEvent,
    compile_event,
    parse_on,
)
from tailrace.events.study import Study
from tailrace.formulas import Formula, number
from tailrace.schema.event import LevelEvent
from tailrace.schema.result import Band, EventPaths, KeptPath
from tailrace.simulation.model import declared_by, is_settled
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import LARGEST, Floats
from tailrace.util.formatting import time_at

MOST_TIMES = 256
_FEWEST_FOR_A_SPREAD = 2.0  # effective sample size
_DIGITS = 5  # of a series' range


def traced_event(study: Study) -> tuple[list[str], CompiledEvent]:
    """The names of the series, and the event alone with those as its trace."""
    event = study.event
    if study.compiled.is_of_long_runs:
        event = _in_any_window(study)
    compiled = compile_event(event, study.model)
    series: dict[str, Formula] = {
        text: parse_on(study.model, text, "paths") for text in study.paths.observables or ()
    }
    if isinstance(event, LevelEvent) and event.width:
        series["moving mean" if event.window else "held level"] = compiled.level_so_far(
            compiled.earliest
        )
    elif event.kind == "average":
        series["running mean"] = compiled.level_so_far(compiled.opens + 1)
    monitor = replace(compiled.monitor, trace=tuple(series.values()))
    # The paths of a season, or of a commoner level, need not reach the event. And the monitor sees
    # a perturbed state where the sampler saw the one before it, so a path can now just miss it.
    windows = study.compiled.windows
    if study.compiled.kept_beyond or (windows and (windows.seasons or study.perturbation)):
        monitor = replace(monitor, hit=number(1))
    return list(series), replace(compiled, monitor=monitor, until=study.compiled.until)


def _in_any_window(study: Study) -> LevelEvent:
    event, model = study.event, study.model
    assert isinstance(event, LevelEvent)
    window = None if event.lasting else window_of(study) or None
    changes = {"kind": "maximum", "horizon": None, "during": None, "window": window}
    if study.compiled.year:
        changes["horizon"] = time_at(
            MAX_PATH_STEPS // 2 // model.output_every * model.output_every, model.dt
        )
        changes["window"] = window if (window or 0) / model.dt < MAX_WINDOW_STEPS else None
    return event.model_copy(update=changes)


def window_of(study: Study) -> float:
    """Give the time that the event's mean is over, or 0 if it is about an instant."""
    event = study.event
    if event.kind != "average":
        return getattr(event, "width", None) or 0.0
    return time_at(
        round((event.horizon or 0) / study.model.dt) - study.compiled.opens, study.model.dt
    )


def _date_of(study: Study, path: Candidate) -> str | None:
    """In a settled model the year says nothing of the event, so it is left out."""
    if (clock := (declared := declared_by(study.model)).clock) is None:
        return None
    age = declared.age_at_zero(int(path.legs["key"][0])) + path.event_step
    date = clock.date_at(age - study.model.output_every)  # on which its last row began
    return str(date.strftime("%m-%d" if is_settled(study.model) else "%Y-%m-%d"))


def event_paths(
    study: Study, path_statistics: PathStatistics, simulator: Simulator, keep: int
) -> tuple[EventPaths, int]:
    """The result's `paths`, and the steps that rebuilding them took."""
    names, compiled = traced_event(study)
    kept, weights = zip(*path_statistics.sample(keep), strict=True)
    event = np.array([each.event_step for each in kept])
    time_averaged = study.compiled.time_averaged
    ends = event if compiled.ends_at_level or time_averaged else np.full(event.size, compiled.until)
    since_start = (
        np.full(event.size, study.compiled.earliest) if study.compiled.is_of_long_runs else event
    )
    before, after = since_start.max(), (ends - event).max()
    stride = max(1, math.ceil((before + after) / (MOST_TIMES - 1)))
    offsets = stride * np.arange(-(before // stride), after // stride + 1)
    wanted = event[:, None] + offsets

    lineages = [each.legs for each in kept]
    values, steps = rebuild(simulator, compiled, study.perturbation, lineages, ends, wanted)
    values[wanted < 0] = np.nan  # the run-in
    values[~(abs(values) < LARGEST)] = np.nan
    series = dict(zip(names, values.transpose(2, 0, 1), strict=True))

    dt, weight = study.model.dt, np.array(weights)
    listed = {name: _listed(rows) for name, rows in series.items()}
    sample = [
        KeptPath(
            weight=weight[i],
            repeat=each.repeat,
            event_time=time_at(int(since_start[i]), dt),
            date=_date_of(study, each),
            level=compiled.level_at(each.margin),
            values={name: rows[i] for name, rows in listed.items()},
        )
        for i, each in enumerate(kept)
    ]
    running = (wanted >= 0) & (wanted <= ends[:, None])
    paths = EventPaths(
        time=[time_at(offset, dt) for offset in offsets],
        share=(weight[:, None] * running).sum(axis=0).round(6).tolist(),
        composite={name: _band(rows, weight) for name, rows in series.items()},
        sample=sample,
    )
    return paths, steps


def replay_steps(study: Study, path: Candidate, spinup: int) -> int:
    """What running a path again takes."""
    return spinup + study.compiled.last_step(path.event_step) - path.first_step


def _band(rows: Floats, weight: Floats) -> Band:
    """At each time, over the paths that have a value then."""
    weights = weight[:, None] * ~np.isnan(rows)
    with np.errstate(all="ignore"):
        weights = weights / weights.sum(axis=0)
        mean = (weights * np.nan_to_num(rows)).sum(axis=0)
        paths = 1 / (weights**2).sum(axis=0)
        squares = (weights * np.nan_to_num(rows - mean) ** 2).sum(axis=0)
        spread = np.sqrt(squares * paths / (paths - 1))
    spread[~(paths > _FEWEST_FOR_A_SPREAD - 1e-9)] = np.nan
    return Band(mean=_listed(mean[None])[0], spread=_listed(spread[None])[0])


def _listed(rows: Floats) -> list[list[float | None]]:
    """Rounded, which halves the size of the result, and with None for NaN."""
    known = rows[~np.isnan(rows)]
    if known.size and 1e-12 < np.ptp(known) < 1e12:
        rows = rows.round(_DIGITS - math.floor(math.log10(np.ptp(known))))
    listed: list[list[float | None]] = np.where(np.isnan(rows), np.array(None), rows).tolist()
    return listed
