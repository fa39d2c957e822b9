"""Charts of how the event happens. Each is of a bounded size, whatever the job's."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailrace.output.chart import (
    BLUE,
    COLOURS,
    RED,
    Axis,
    Chart,
    Image,
    Series,
    Values,
    band,
    bundle,
    listed,
    rule,
)
from tailrace.output.probability.summary import (
    beyond_their_level,
    has_no_horizon,
    kept_level,
    level_label,
    level_unit,
)
from tailrace.output.units import Units, labelled
from tailrace.schema.event import LevelEvent
from tailrace.schema.result import EventPaths, Result

MOST_PATHS = 20
MOST_SNAPSHOTS = 3
MOST_CELLS = 20_000
_LEAST_SHARE = 0.25  # with fewer of the paths running, a composite shows only the longest ones


def paths(result: Result) -> Iterator[Chart]:
    """One for each observable, led by the one that defines the event."""
    if result.paths is None:
        return
    main = _event_observable(result, result.paths)
    names = sorted(result.paths.composite, key=lambda name: name != main)
    for place, name in enumerate(names):
        level = kept_level(result) if name == main else None
        chart = _paths_of(result.paths, name, level, f"paths-{place + 1}" if place else "paths")
        unit = (
            level_unit(result.job) if name == main else Units.of(result.job.model).of_formula(name)
        )
        chart = replace(chart, x=_time(result, chart.x.label), y=Axis(labelled(name, unit)))
        if beyond := beyond_their_level(result):
            chart = replace(chart, title=f"Paths{beyond}: {name}")
        timed = [each for each in result.instantons if each.time and name in each.values]
        lines = _instantons([(each.time or [], each.values[name]) for each in timed])
        yield replace(chart, series=[*chart.series, *lines])


def _time(result: Result, label: str) -> Axis:
    return Axis(f"{label} ({Units.of(result.job.model).time_axis})")


def _instantons(lines: list[tuple[Values, Values]]) -> list[Series]:
    return [
        Series("dashed", *line, COLOURS[6], None if i else "instanton")
        for i, line in enumerate(lines)
    ]


def outcomes(result: Result) -> Chart | None:
    event, found = result.job.event, result.outcomes
    if not (found and found.time and isinstance(event, LevelEvent)):
        return None
    least, low, middle, high, most = found.values
    series = [*band(found.time, least, most), *band(found.time, low, high)]
    series += [Series("line", found.time, middle, BLUE, "median")]
    if event.kind != "average" and not event.width and result.level is not None:
        series += [rule(found.time, result.level)]
    caption = (
        f"{found.paths:,} ordinary paths from the given state. The darker band holds half of them, "
        "and the lighter one 90%."
    )
    axes = _time(result, "Time"), Axis(labelled(event.observable, level_unit(result.job)))
    return Chart("outcomes", "What could follow", caption, *axes, series)


def phase_plane(result: Result) -> Chart | None:
    if not (result.paths and result.instantons) or len(result.instantons[0].values) < 2:
        return None
    x, y = [*result.instantons[0].values][-2:]
    shown = result.paths.sample[:: math.ceil(len(result.paths.sample) / MOST_PATHS)]
    across, up = ([v for path in shown for v in (*path.values[key], None)] for key in (x, y))
    series = [Series("faint", across, up, BLUE, "paths")]
    series += _instantons([(each.values[x], each.values[y]) for each in result.instantons])
    caption = f"{len(shown)} sampled paths to the event, over the instanton that guided them."
    return Chart("phase", "Phase plane", caption, Axis(x), Axis(y), series)


def _event_observable(result: Result, found: EventPaths) -> str:
    event = result.job.event
    means = [
        name for name in ("moving mean", "running mean", "held level") if name in found.composite
    ]
    if means:
        return means[0]
    if isinstance(event, LevelEvent):
        return event.observable
    return level_label(result.job).removesuffix(f" ({level_unit(result.job)})")


def _paths_of(found: EventPaths, observable: str, level: float | None, name: str) -> Chart:
    composite, shown = found.composite[observable], found.sample[:MOST_PATHS]
    mean = np.where(np.array(found.share) >= _LEAST_SHARE, np.array(composite.mean, float), np.nan)
    spread = np.array(composite.spread, float)
    series = [
        bundle(found.time, [path.values[observable] for path in shown], "paths"),
        *band(found.time, listed(mean - spread), listed(mean + spread)),
        Series("line", found.time, listed(mean), BLUE, "composite"),
        *([] if level is None else [rule(found.time, level)]),
    ]
    some = f"most extreme {len(shown)} of the " * (len(shown) < len(found.sample))
    caption = (
        f"The {some}{len(found.sample):,} kept paths. The composite is the weighted mean of them "
        "all, shaded to one standard deviation."
    )
    axes = Axis("Time since the event"), Axis(observable)
    return Chart(name, f"Paths to the event: {observable}", caption, *axes, series)


def durations(result: Result) -> Chart | None:
    if result.durations is None or not result.durations.shares:
        return None
    x = np.repeat(result.durations.edges, 2).tolist()
    y = [0.0, *np.repeat(result.durations.shares, 2).tolist(), 0.0]
    axes = _time(result, "Time from the start to the target"), Axis("Share of the paths")
    caption = "How long the paths that reached the target took."
    if has_no_horizon(result.job):
        axes = _time(result, "Time beyond the level"), Axis("Share of the episodes")
        caption = "How long each episode stayed beyond the level."
    return Chart(
        "durations", "Durations", caption, *axes, [Series("band", x, y), Series("line", x, y)]
    )


def genealogy(result: Result) -> Chart | None:
    if (tree := result.genealogy) is None or not tree.branches:
        return None
    children: dict[int | None, list[int]] = {}
    for place, branch in enumerate(tree.branches):
        children.setdefault(branch.parent, []).append(place)

    # Depth first, and the last to leave nearest its parent, so that no two lines cross.
    rows: dict[int, int] = {}
    waiting = children.get(None, [])[::-1]
    while waiting:
        rows[place := waiting.pop()] = len(rows)
        waiting += sorted(children.get(place, []), key=lambda child: tree.branches[child].start)
    x: list[float | None] = []
    y: list[float | None] = []
    for place, row in rows.items():
        branch = tree.branches[place]
        x += [branch.start, branch.start, branch.end, None]
        y += [row if branch.parent is None else rows[branch.parent], row, row, None]
    roots = children.get(None, [])
    starts = [tree.branches[root].start for root in roots], [rows[root] for root in roots]
    caption = (
        f"{len(rows)} of the {tree.hits:,} hits of one repeat, each drawn from where it branched. "
        f"The effective sample size is {tree.ancestors:.1f} ancestors; more is better."
    )
    series = [Series("faint", x, y, BLUE, "hits"), Series("points", *starts, RED, "ancestors")]
    axes = _time(result, "Time"), Axis("Paths", ticks=False)
    return Chart("genealogy", "Genealogy", caption, *axes, series)


def snapshots(result: Result) -> Iterator[Chart]:
    found = [(path, path.snapshot) for path in result.restarts if path.snapshot]
    for place, (path, snapshot) in enumerate(found[:MOST_SNAPSHOTS]):
        values = np.array(snapshot.values)
        stride = math.ceil(math.sqrt(values.size / MOST_CELLS))
        values = values[::stride, ::stride]
        # A few cells at a wall would otherwise take the whole scale.
        low, high = np.quantile(values, [0.01, 0.99]).tolist()
        if low < 0 < high:
            low, high = -max(-low, high), max(-low, high)
        yield Chart(
            f"snapshot-{place + 1}" if place else "snapshot",
            f"Snapshot: {snapshot.field}",
            f"At t = {snapshot.time:g}, on the path that reached {path.level:.4g}.",
            Axis("", ticks=False),
            Axis("", ticks=False),
            image=Image(snapshot.field, values.tolist(), low, high),
        )
