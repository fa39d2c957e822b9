"""The warnings on a series' return levels."""

import math
from collections.abc import Iterator

import numpy as np

from tailrace.schema.base import Caveat
from tailrace.series.advice import setting
from tailrace.series.analysis.levels import Levels
from tailrace.series.analysis.sample import Sample
from tailrace.series.result import ReturnLevel
from tailrace.util.arrays import Floats
from tailrace.util.formatting import counted, figure

FEW = 30
_FAR_OUT = 3  # times the distance from the median extreme to the largest of the rest
_FAR = 10  # times the record
_START = 0.05  # of the series

Warnings = Iterator[tuple[str, str]]


def warnings_of(found: Levels, levels: list[ReturnLevel], codes: list[str | float]) -> list[Caveat]:
    """`codes` are the missing-value codes in use, which a suggested `data.missing` must keep."""
    sample = found.observed
    every = [*_of_the_record(sample, codes), *_of_the_flags(found.sample), *_of_the_time(sample)]
    every += [*_of_the_sample(found), *_of_the_levels(found, levels), *_of_the_fit(found)]
    return [Caveat(code=code, message=message) for code, message in every]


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
    elif blown_up := _blow_up(sample):
        yield "blow_up", blown_up
    elif far := _outliers(tops):
        when = record.clock.label(record.times[sample.places[sample.values.argmax()]])
        fix = f"set {setting('data.missing', [*codes, *(sign * np.unique(tops[-far:]))[:20]])}"
        if sample.fit.window is not None:
            fix = "list the value that causes it in data.missing"
        others = f", like {counted(far - 1, 'other')}," * (far > 1)
        yield (
            "outlier",
            f"The value {sign * tops[-1]:.6g} at {when}{others} is far beyond the next, "
            f"{sign * tops[-far - 1]:.6g}, and affects the answer. If it is an error, a code or "
            f"a model's blow-up, {fix}.",
        )


def _outliers(tops: Floats) -> int:
    """Count the largest of the ordered extremes that a wide gap parts from the rest."""
    if tops.size < 10:
        return 0
    rest = tops[-2 : -2 - tops.size // 4 : -1]
    gaps, spread = tops[: -1 - rest.size : -1] - rest, rest - np.median(tops)
    far = np.flatnonzero((gaps > _FAR_OUT * spread) & (spread > 0))
    return int(far[-1]) + 1 if far.size else 0


def _blow_up(sample: Sample) -> str | None:
    """Look for one unbroken stretch of blocks that are all beyond the others, and some far so."""
    record, maxima = sample.record, sample.maxima
    tops = record.values[maxima.places]
    if tops.size < 10:
        return None
    order = np.argsort(-tops, kind="stable")
    sizes = np.arange(1, tops.size // 2 + 1)
    firsts, lasts = (each.accumulate(order[: sizes.size]) for each in (np.minimum, np.maximum))
    rest, usual = tops[order[sizes]], tops[order[(sizes + tops.size) // 2]]
    far = (tops.max() - rest > _FAR_OUT * (rest - usual)) & (rest > usual)
    # One true event can span two blocks, but a run that blows up seldom comes back.
    stretch = (lasts - firsts + 1 == sizes) & (sizes + (lasts == tops.size - 1) > 2)
    if not (found := np.flatnonzero(far & stretch)).size:
        return None
    size, sign, label = found[-1], sample.fit.sign, record.clock.label
    start = maxima.grid.starts[maxima.kept][firsts[size]]
    before = label(record.times[max(record.places_of(np.array([start]))[0] - 1, 0)])
    return (
        f"From {label(start)}, the extremes of {counted(int(sizes[size]), 'block')} in a row reach "
        f"{sign * tops.max():.6g}, far beyond the {sign * rest[size]:.6g} of all the others. A run "
        "that blows up but stays finite looks like this, and the levels then mean nothing. If so, "
        f"set {setting('data.end', before)}."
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
    if record.periods is not None or not is_gpd or sample.job.data.sampling:
        return
    holes = int((np.diff(record.times) > 1.5 * record.covers[:-1]).sum())
    share = record.observed[-1] / (np.ptp(record.times) + record.step) / maxima.grid.share
    if members := record.clock.members:
        share *= members.period / (members.last - members.first + record.step)
    if holes >= 5 and (share < 0.5 or (share < 0.9 and holes > 0.05 * record.times.size)):
        yield (
            "unobserved_time",
            f"The series has {holes:,} gaps, and only {share:.0%} of its time was counted as "
            f"observed; {regular} confirms it. If rows are left out when nothing happens, the "
            f"levels are too extreme: set {events}. If it is a record of one season, name that in "
            "fit.block.",
        )


def _of_the_sample(found: Levels) -> Warnings:
    sample, drift, count = found.observed, found.drift, found.sample.places.size
    if count < FEW and sample.fit.distribution == "gpd":
        yield (
            "few_exceedances",
            f"The fit rests on {count} events, so it is rough. Lower the threshold.",
        )
    elif count < FEW:
        yield (
            "few_blocks",
            f"The answer rests on {counted(count, 'block')}. With fewer than {FEW}, the levels "
            "and their intervals are rough.",
        )
    if drift and drift.slope.is_clear and not drift.is_fitted:
        halves = np.array_split(sample.record.values[sample.maxima.places], 2)
        early, late = (sample.fit.sign * np.median(half) for half in halves)
        yield (
            "trend",
            f"The extremes have a trend: their median is {early:.4g} in the first half and "
            f"{late:.4g} in the second. The job fits none, so the levels hold for neither end. "
            f"Set {setting('fit.trend', 'auto')} for those of the last year.",
        )
    if drift and drift.bend and drift.bend.is_clear:
        yield (
            "curved_trend",
            "The trend is not a straight line. A parabola would move the last year's levels by "
            f"{sample.fit.sign * drift.bend.estimate:+.3g}, and the intervals were widened for "
            "that. Name what drives it in fit.covariate, or take a recent stretch with data.start.",
        )
    if events := found.dependence.events:
        yield (
            "clustered",
            f"The {count:,} exceedances belong to about {counted(events, 'event')}, so the periods "
            "are those of single values, and the levels of events are milder. For those, set "
            f"{setting('fit.decluster', 'auto')}.",
        )
    elif correlation := found.dependence.correlation:
        longer = "a longer fit.decluster" if sample.fit.distribution == "gpd" else "longer blocks"
        yield (
            "correlated_blocks",
            f"Neighbouring extremes are alike (rank correlation {correlation:.2f}), and the "
            "intervals were widened for it. If the cause is a cycle or a change of regime, the "
            f"levels are only an average over it. Try {longer}.",
        )


def _of_the_levels(found: Levels, levels: list[ReturnLevel]) -> Warnings:
    sample, known = found.sample, [each for each in levels if each.level is not None]
    span = sample.places.size / sample.rate
    unknown = [figure(each.period) for each in levels if each.level is None]
    if unknown and not found.misfit:
        reach = f"must be within the {figure(span)} that the blocks cover, unless there is a fit"
        if found.fitted:
            reach = f"must be over {figure(1 / sample.rate)}"
        yield (
            "period_out_of_reach",
            f"There is no level for {', '.join(unknown)}: a period {reach}.",
        )
    if found.are_counted:
        return
    if (longest := max((each.period for each in known), default=0)) > _FAR * span:
        yield (
            "extrapolated",
            f"The period {figure(longest)} is {figure(longest / span, 2)} times the record. Its "
            "interval assumes that the fit holds that far out, which the record cannot show.",
        )
    negative = [each.period for each in known if (each.level or 0) < 0]
    if negative and (sample.fit.sign * found.observed.record.values).min() >= 0:
        yield (
            "below_zero",
            f"No value of the record is negative, but the level for {figure(min(negative))} is. "
            "If the quantity cannot be negative, read it as 0.",
        )


def _of_the_fit(found: Levels) -> Warnings:
    if not (fitted := found.fitted):
        return
    if fitted.no_maximum:
        yield "no_mle", f"L-moments and the bootstrap were used, because {fitted.no_maximum}."
    if found.misfit:
        fix = "a higher threshold" if found.sample.fit.distribution == "gpd" else "longer blocks"
        yield (
            "poor_fit",
            f"{found.misfit} So the law was not used: the levels were counted from the record, "
            f"and beyond its reach there is only a bound. Look at the Q-Q plot, and try {fix}.",
        )
    elif fitted.best.shape < -0.5:
        yield (
            "short_tail",
            f"The shape, {fitted.best.shape:.2f}, is below -0.5, where the theory behind the "
            "intervals fails. The values may be capped by an instrument, or the series periodic.",
        )
