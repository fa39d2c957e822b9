"""From a sample to the columns that the pool sums: a few numbers for each repeat."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.estimates import first_hits
from tailrace.estimates.curves import regrid, tabulate
from tailrace.events.study import Study
from tailrace.samplers.sample import Hits, Sample, WeightedPaths
from tailrace.util.arrays import Flags, Floats, Ints

Columns = dict[str, NDArray[Any]]


def columns_of(study: Study, sample: Sample, at_other_horizons: list[Sample]) -> Columns:
    event, hits, count = study.compiled, sample.hits, len(sample.estimate)
    everything = [sample, *at_other_horizons]
    columns: Columns = {
        "estimate": sample.estimate,
        "steps": np.sum([each.steps for each in everything], axis=0),
        "spinup_steps": np.sum([each.spinup_steps for each in everything], axis=0),
        "curve:level": _curve(sample),
        **sample.columns,
    }
    repeat, weight, event_step = hits.paths.repeat, hits.paths.weight, hits.readings[:, 0]
    if event.exposure is not None and event.windows is None:
        columns["memory"] = np.tile([memory := first_hits.memory_of(study), 1], (count, 1))
        timing = np.column_stack([event_step, first_hits.timing(study, memory, event_step)])
        columns["first_hits"] = _ratio_sums(hits._replace(readings=timing), count, 1.0)[:, 1:]
    if event.others:
        columns["weight"] = _sums(sample.paths.repeat, sample.paths.weight, count)
    if "families" in columns:  # of one repeat
        columns["curve:squares"] = _squares_by_level(sample, columns["curve:level"])
    for name, counted in (sample.curves or {}).items():
        columns[f"curve:{name}"] = _curve(sample._replace(paths=counted))
    if "episodes" in columns and getattr(study.method, "separation", 0) is None:
        # The horizon then stands for the separation.
        columns["memory"] = np.tile([first_hits.memory_of(study), 1], (count, 1))
    if lengths := sample.durations:
        columns["curve:duration"] = _curve(sample._replace(paths=lengths))
        episodes = hits._replace(paths=lengths, readings=lengths.margin[:, None])
        columns |= _readings(_ratio_sums(episodes, count, study.model.dt))
    if event.ends_at_level:
        columns["curve:duration"] = tabulate(count, repeat, weight, event_step).as_column()
    if event.ends_at_level or study.paths.means:
        columns |= _readings(_ratio_sums(hits, count, study.model.dt))
    if (commonest := getattr(study.event, "curve_from", None)) is not None:
        margins = event.margin_at(commonest) * np.linspace(1, 0, 4, False)
        paths = sample.paths
        beyond = [_sums(paths.repeat, paths.weight * (paths.margin > m), count) for m in margins]
        columns["range"] = np.stack([np.transpose(beyond), np.transpose(beyond) ** 2], axis=1)
        squares = [_family_squares(paths, paths.margin > m, count) for m in margins]
        columns["range_variance"] = np.transpose(squares)
    if (first := sample.first_margins) is not None:
        own, ones = np.repeat(np.arange(count), first.shape[1]), np.ones(first.size)
        columns["curve:ordinary"] = tabulate(count, own, ones, first.ravel()).as_column()
    if at_other_horizons:
        estimates = np.column_stack([each.estimate for each in at_other_horizons])
        columns["horizons"] = np.stack([estimates, estimates**2], axis=1)
        variances = [each.columns["variance"] for each in at_other_horizons]
        columns["horizon_variance"] = np.column_stack(variances)
        columns["horizon_steps"] = columns["steps"] - sample.steps
        columns |= {f"curve:horizon {i}": _curve(each) for i, each in enumerate(at_other_horizons)}
    return columns


def _curve(sample: Sample) -> Floats:
    paths = sample.paths
    return tabulate(len(sample.estimate), paths.repeat, paths.weight, paths.margin).as_column()


def _squares_by_level(sample: Sample, curve: Floats) -> Floats:
    """At each level of the repeat's curve, sum the squares of what its families add."""
    paths = sample.paths
    families = tabulate(paths.family.max() + 1, paths.family, paths.weight, paths.margin)
    squares = (regrid(families, *curve[0, :2]) ** 2).sum(axis=0) * sample.inflation
    return np.hstack([curve[:, :2], squares[None]])


def _family_squares(paths: WeightedPaths, counted: Flags, count: int) -> Floats:
    """For each repeat: a variance that is on the high side, by a share of one over its families."""
    most = paths.family.max(initial=0) + 1
    totals = _sums(paths.repeat * most + paths.family, paths.weight * counted, count * most)
    squares: Floats = (totals.reshape(count, most) ** 2).sum(axis=1)
    return squares


def _ratio_sums(hits: Hits, count: int, dt: float) -> Floats:
    """For each repeat and reading, the sums that `given_event` takes."""
    paths = hits.paths
    most = paths.family.max(initial=0) + 1
    labels, family = np.unique(paths.repeat * most + paths.family, return_inverse=True)
    sums = []
    for value in (hits.readings[:, 0] * dt, *hits.readings.T[1:]):
        defined = abs(value) < 1e140
        terms = paths.weight * np.where(defined, value, 0.0), paths.weight * defined
        a, b = (_sums(paths.repeat, each, count) for each in terms)
        fa, fb = (_sums(family, each, labels.size) for each in terms)
        by_family = [_sums(labels // most, each, count) for each in (fa * fa, fa * fb, fb * fb)]
        higher = [_sums(labels // most, each, count) for each in _higher_powers(fa, fb)]
        sums.append([a, b, a * a, a * b, b * b, *by_family, *_higher_powers(a, b), *higher])
    return np.array(sums).transpose(2, 0, 1)


def _higher_powers(a: Floats, b: Floats) -> list[Floats]:
    a = a.clip(-1e90, 1e90)
    return [a * a * a, a * a * b, a * b * b, b * b * b, b * b * b * b]


def _readings(sums: Floats) -> Columns:
    return {"readings": sums[..., :8], "higher_readings": sums[..., 8:]}


def _sums(group: Ints, terms: Floats, count: int) -> Floats:
    return np.bincount(group, terms, count).astype(float)
