"""The warnings on a series' return levels."""

import math
from collections.abc import Iterator

import numpy as np

from tailrace.schema.base import Caveat
from tailrace.series.advice import setting
from tailrace.series.analysis.fitting import Fitted
from tailrace.series.analysis.sample import Sample
from tailrace.series.result import ReturnLevel
from tailrace.util.arrays import Floats
from tailrace.util.formatting import counted, figure

FEW = 30
_UNLIKELY = 2.576  # standard errors: by chance once in a hundred
_FAR = 10  # times the record
_START = 0.05  # of the series

Warnings = Iterator[tuple[str, str]]


def warnings_of(
    sample: Sample, fitted: Fitted | None, levels: list[ReturnLevel], codes: list[str | float]
) -> list[Caveat]:
    """`codes` are the missing-value codes in use, which a suggested `data.missing` must keep."""
    found = [*_of_the_record(sample, codes), *_of_the_flags(sample), *_of_the_time(sample)]
    found += [*_of_the_blocks(sample), *_of_the_periods(sample, levels)]
    found += _of_the_fit(sample, fitted) if fitted else ()
    return [Caveat(code=code, message=message) for code, message in found]


def _of_the_record(sample: Sample, codes: list[str | float]) -> Warnings:
    record, sign, tops = sample.record, sample.fit.sign, np.sort(sample.values)
    head, rest = np.split(record.values, [math.ceil(_START * record.values.size)])
    low, high = (rest.min(), rest.max()) if rest.size >= 10 else (-np.inf, np.inf)
    if head.max() > high + (high - low) / 2 or head.min() < low - (high - low):
        spike = max(head.max(), head.min(), key=lambda value: abs(value - (low + high) / 2))
        settled = record.times[np.flatnonzero((head > high) | (head < low))[-1] + 1]
        yield (
            "start_up_spike",
            f"The series begins with values as far out as {sign * spike:.6g}, as a model does "
            f"while it starts up. If so, set {setting('data.start', record.clock.label(settled))} "
            "or later.",
        )
    elif tops.size >= 10 and tops[-1] - tops[-2] > 3 * (tops[-2] - np.median(tops)) > 0:
        when = record.clock.label(record.times[sample.places[sample.values.argmax()]])
        fix = f"set {setting('data.missing', [*codes, sign * tops[-1]])}"
        if sample.fit.window is not None:
            fix = "list the value that causes it in data.missing"
        yield (
            "outlier",
            f"The value {sign * tops[-1]:.6g} at {when} is far beyond the next, "
            f"{sign * tops[-2]:.6g}, and affects the answer. If it is an error or a code, {fix}.",
        )


def _of_the_flags(sample: Sample) -> Warnings:
    record, window = sample.record, sample.fit.window
    ends = record.times[sample.places]
    reach = 0 if window is None else record.clock.span(window, "fit.window") - record.step / 2
    for column in record.flagged if ends.size else ():
        nearest = np.minimum(np.searchsorted(ends, column.where), ends.size - 1)
        used = (ends[nearest] >= column.where) & (ends[nearest] - reach <= column.where)
        if used.any():
            flags = ", ".join(column.labels[n] for n in np.unique(column.flags[used])[:5])
            yield (
                "flagged_extremes",
                f"{np.unique(nearest[used]).size:,} of the {ends.size:,} extremes have an unusual "
                f"flag in {column.column}: {flags}. They were kept. If it marks bad values, set "
                f"{column.advice}.",
            )


def _of_the_time(sample: Sample) -> Warnings:
    """Whether the time between the rows was observed, where the answer depends on it."""
    record, maxima, is_gpd = sample.record, sample.maxima, sample.fit.distribution == "gpd"
    events, regular = (setting("data.sampling", each) for each in ("events", "regular"))
    only_peaks = is_gpd and (record.values >= sample.threshold).mean() > 0.95
    if record.periods is not None and not (sample.job.data.sampling or only_peaks):
        yield (
            "list_of_events",
            "The rows are so unevenly spaced that they were read as a list of events, with the "
            f"time between them observed; {events} confirms it. If they are occasional samples, "
            f"extremes between them were missed; {regular} counts less of the time.",
        )
    empty = ~maxima.filled & (maxima.observed >= (sample.fit.complete or 0) - 1e-9)
    if record.periods is not None and not is_gpd and empty.any():
        lowest = sample.fit.sign * (record.values.min() - 1e-3 * np.ptp(record.values))
        of_peaks = {"side": sample.fit.side, "threshold": float(f"{lowest:.6g}")}
        yield (
            "blocks_without_events",
            f"{counted(int(empty.sum()), 'block')} had no event. Their extremes were the mildest, "
            "but are unknown and were left out, so the levels are too extreme. Fit the peaks "
            f"themselves: {setting('fit', of_peaks)}.",
        )
    if record.periods is not None or not is_gpd or sample.job.data.sampling:
        return
    holes = int((np.diff(record.times) > 1.5 * record.covers[:-1]).sum())
    share = record.observed[-1] / (np.ptp(record.times) + record.step) / maxima.grid.share
    if holes >= 5 and (share < 0.5 or (share < 0.9 and holes > 0.05 * record.times.size)):
        yield (
            "unobserved_time",
            f"The series has {holes:,} gaps, and only {share:.0%} of its time was counted as "
            f"observed; {regular} confirms it. If rows are left out when nothing happens, the "
            f"levels are too extreme: set {events}. If it is a record of one season, name that in "
            "fit.block.",
        )


def _ranks(values: Floats) -> Floats:
    """From 0 to 1, with ties at their mean."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Floats = (np.cumsum(counts) - counts / 2)[place] / values.size
    return ranks


def _correlation(one: Floats, other: Floats) -> float:
    return float(np.corrcoef(one, other)[0, 1]) if np.ptp(one) and np.ptp(other) else 0.0


def _of_the_blocks(sample: Sample) -> Warnings:
    record, maxima, sign = sample.record, sample.maxima, sample.fit.sign
    tops, by_blocks = record.values[maxima.places], sample.fit.distribution != "gpd"
    if by_blocks and tops.size < FEW:
        yield (
            "few_blocks",
            f"The answer rests on {counted(tops.size, 'block')}. With fewer than {FEW}, the levels "
            "and their intervals are rough.",
        )
    if by_blocks and tops.size and (highest := record.values.max()) > tops.max():
        time = record.times[record.values.argmax()]
        block = np.searchsorted(maxima.grid.starts, time + 1e-3 * record.step, "right") - 1
        when, share = record.clock.label(time), maxima.observed[block]
        yield (
            "extreme_left_out",
            f"The most extreme value, {sign * highest:.6g} at {when}, is in a block that was left "
            "out as incomplete. If the event itself ended the recording, the levels are too mild; "
            f"{setting('fit.complete', math.floor(100 * share) / 100)} keeps it.",
        )
    if tops.size < 8:
        return
    ranks = _ranks(tops)
    trend = _correlation(ranks, np.arange(tops.size * 1.0))
    memory = _correlation(ranks[1:], ranks[:-1])
    if abs(trend) * math.sqrt(tops.size - 1) > _UNLIKELY:
        early, late = (sign * np.median(half) for half in np.array_split(tops, 2))
        yield (
            "trend",
            f"The extremes have a trend: their median is {early:.4g} in the first half and "
            f"{late:.4g} in the second. The levels assume none, so they hold for neither end. Take "
            "a steady stretch with data.start and data.end.",
        )
    elif by_blocks and memory > max(0.15, 3 / math.sqrt(tops.size)):
        yield (
            "correlated_blocks",
            f"The extremes of neighbouring blocks are alike (rank correlation {memory:.2f}), so "
            "the intervals are too narrow. Take longer blocks.",
        )


def _of_the_periods(sample: Sample, levels: list[ReturnLevel]) -> Warnings:
    span = sample.places.size / sample.rate
    if unknown := [figure(each.period) for each in levels if each.level is None]:
        reach = f"must be over {figure(1 / sample.rate)}"
        if sample.fit.distribution == "none":
            reach = (
                f"must be within the {figure(span)} that the blocks cover, unless there is a fit"
            )
        yield (
            "period_out_of_reach",
            f"There is no level for {', '.join(unknown)}: a period {reach}.",
        )
    if (longest := max((each.period for each in levels if each.level), default=0)) > _FAR * span:
        yield (
            "extrapolated",
            f"The period {figure(longest)} is {figure(longest / span, 2)} times the record. Its "
            "interval assumes that the fit holds that far out, which the record cannot show.",
        )


def _of_the_fit(sample: Sample, fitted: Fitted) -> Warnings:
    law, count, is_gpd = fitted.best, sample.places.size, sample.fit.distribution == "gpd"
    if fitted.no_maximum:
        yield "no_mle", f"L-moments and the bootstrap were used, because {fitted.no_maximum}."
    if law.shape < -0.5:
        yield (
            "short_tail",
            f"The shape, {law.shape:.2f}, is below -0.5, where the theory behind the intervals "
            "fails. The values may be capped by an instrument, or the series periodic.",
        )
    y = law.gumbel(sample.values)
    with np.errstate(over="ignore"):
        below = -np.expm1(-y) if is_gpd else np.exp(-np.exp(-y))
    if abs(below - _ranks(sample.values)).max() * math.sqrt(count) > 1.3 or y.max() == np.inf:
        fix = "a higher threshold" if is_gpd else "longer blocks"
        yield (
            "poor_fit",
            "The fit does not match the extremes, as the Q-Q plot shows, so the true levels can "
            f"lie outside their intervals. Try {fix}.",
        )
    if is_gpd and count < FEW:
        yield (
            "few_exceedances",
            f"The fit rests on {count} events, so it is rough. Lower the threshold.",
        )
    following = int((np.diff(sample.places) <= 2).sum())
    by_chance = 2 * count**2 / sample.record.values.size
    if is_gpd and following - by_chance > max(0.15 * count, 3 * math.sqrt(by_chance)):
        yield (
            "clustered",
            f"{following:,} of the {count:,} exceedances closely follow another, so one event "
            "counts several times: the levels are too extreme and the intervals too narrow. Set "
            "fit.decluster to the length of an event.",
        )
