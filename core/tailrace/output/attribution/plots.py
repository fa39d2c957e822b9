"""The plots of an attribution."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailrace.output.attribution.differences import differences
from tailrace.output.chart import (
    BLUE,
    COLOURS,
    GREY,
    Axis,
    Chart,
    Series,
    band,
    positive,
)
from tailrace.output.probability import curve_plots, map_plots
from tailrace.output.probability.summary import level_label, level_unit
from tailrace.output.units import Units, labelled
from tailrace.running.attribution.ratios import ratios_by_level
from tailrace.running.attribution.result import AttributionResult, Change
from tailrace.schema.result import Estimate

_RATIO = Axis("Probability ratio", log=True)
_BARS = "Bars are 95% intervals. A bar with no point is a bound, and runs on beyond its far end."


def all_charts(result: AttributionResult) -> list[Chart | None]:
    job, shown = result.job, _shown(result)
    named = [(f"{job.label()} (reference)", result.reference)]
    named += [(job.label(each.params), each.result) for each in shown]
    return [
        curve_plots.curves(named),
        _by_level(result, shown),
        _ratio_by_param(result),
        _shift_by_param(result),
        *_maps(result),
    ]


def _shown(result: AttributionResult) -> list[Change]:
    """As many as there are colours for, evenly spread."""
    count = len(result.changes)
    places = np.linspace(0, count - 1, min(count, len(COLOURS) - 1)).round().astype(int)
    return [result.changes[place] for place in places]


def _by_level(result: AttributionResult, shown: list[Change]) -> Chart | None:
    series, spanned = [], []
    for colour, each in zip(COLOURS[1:], shown, strict=False):
        points = ratios_by_level(each.result, result.reference)
        if points and each.result.job != result.reference.job:
            levels, ratios = [at.level for at in points], [at.ratio for at in points]
            low, high = positive([at.low for at in ratios]), positive([at.high for at in ratios])
            line = positive([at.estimate for at in ratios])
            series += band(levels, low, high, colour)
            series += [Series("line", levels, line, colour, result.job.label(each.params))]
            spanned += levels
        if spanned and (own := each.probability_ratio.estimate):
            series += [Series("points", [result.reference.level], [own], colour)]
    if not spanned:
        return None
    series += [Series("dashed", [min(spanned), max(spanned)], [1, 1], GREY, "no change")]
    caption = "Shading is the 95% interval, where both curves reach. A point marks the event."
    axes = Axis(level_label(result.reference.job)), _RATIO
    return Chart("ratio", "How much likelier, by level", caption, *axes, series)


def _ratio_by_param(result: AttributionResult) -> Chart:
    series = _against_the_param(result, 1.0, [each.probability_ratio for each in result.changes])
    series = [replace(each, y=positive(each.y)) for each in series]
    return Chart("sweep", "How much likelier, by change", _BARS, _param(result)[0], _RATIO, series)


def _shift_by_param(result: AttributionResult) -> Chart | None:
    has_levels = result.job.event.kind != "transition"
    if not has_levels or all(each.level_shift.estimate is None for each in result.changes):
        return None
    series = _against_the_param(result, 0.0, [each.level_shift for each in result.changes])
    shift = Axis(labelled("Shift in level", level_unit(result.reference.job)))
    return Chart("shift", "How the level moves, by change", _BARS, _param(result)[0], shift, series)


def _param(result: AttributionResult) -> tuple[Axis, list[float]]:
    """The one with most values, the reference's first. Any others go with it."""
    job = result.job
    values = {key: [job.model.params[key], *(c[key] for c in job.changes)] for key in job.change}
    key = max(values, key=lambda each: len({*values[each]}))
    others = [each for each in values if each != key]
    return Axis(key + f", with {', '.join(others)}" * bool(others)), values[key]


def _against_the_param(
    result: AttributionResult, none: float, found: list[Estimate]
) -> list[Series]:
    """`none` is the value for no change: 1 for a ratio, which is on a log scale, and else 0."""
    reference, *places = _param(result)[1]

    def known(value: float | None) -> float | None:
        return None if none and not value else value

    ends = [
        v for each in found for v in (each.low, each.estimate, each.high) if known(v) is not None
    ]
    least, most = min(v or 0 for v in [*ends, none]), max(v or 0 for v in [*ends, none])
    floor, ceiling = (
        (least / 3, most * 3) if none else (1.3 * least - 0.3 * most, 1.3 * most - 0.3 * least)
    )
    x: list[float | None] = []
    y: list[float | None] = []
    for place, each in zip(places, found, strict=True):
        low, high = known(each.low), known(each.high)
        if (low, high) != (None, None):
            x += [place, place, None]
            y += [floor if low is None else low, ceiling if high is None else high, None]
    span = [min(reference, *places), max(reference, *places)]
    return [
        Series("dashed", span, [none, none], GREY),
        Series("line", x, y, BLUE),
        Series("points", places, [known(each.estimate) for each in found], BLUE, "changes"),
        Series("points", [reference], [none], GREY, "reference"),
    ]


def _maps(result: AttributionResult) -> Iterator[Chart]:
    """Only the last change is drawn, to keep the page light. The NetCDF export has them all."""
    last, reference = result.changes[-1], result.reference
    if not ((ours := last.result.fields) and (theirs := reference.fields)):
        return
    units, size = Units.of(result.job.model), min(ours.effective_size, theirs.effective_size)
    wording = map_plots.Wording(
        "difference",
        "Change in the composite of {}",
        "Difference in {}",
        f"The mean given the event with {result.job.label(last.params)}, less that in the "
        "reference.",
    )
    for field in differences(last.result, reference):
        yield from map_plots.charts_of(
            field, ours.model_copy(update={"effective_size": size}), units, wording
        )
