"""Counting the events in the last population of stationary cloning.

A maximum can peak in a neighbouring window. So its paths run on a little, and a peak counts by the
tilted window's share among all those that could have led to it (the balance heuristic).
"""

import numpy as np

from tailrace.samplers.genealogy import moments, spread_within_families
from tailrace.samplers.sample import Hits, Sample, WeightedPaths
from tailrace.samplers.stationary import series
from tailrace.samplers.stationary.coalescence import Coalescence
from tailrace.samplers.stationary.forecast import Plan
from tailrace.samplers.stationary.population import Population
from tailrace.util.arrays import Floats, Ints


def outcome(
    plan: Plan,
    population: Population,
    coalescence: Coalescence,
    weights: Floats,
    steps: Ints,
    kept_beyond: float,
) -> Sample:
    windows, (repeats, size), ancestor = plan.windows, weights.shape, population.ancestor
    samples, ends = population.finish()
    means, when = series.moving_mean(samples, windows.width), ends - plan.after * windows.stride
    tilted, shifts, weight = plan.history - plan.first, plan.shifts, weights.ravel()
    near = slice(tilted - shifts, tilted + shifts + 1)
    times = weight[:, None] * _balance(means[:, tilted - 2 * shifts :], shifts, plan.tilt)
    counts = series.multiplicity(means, windows, plan.radius)[:, near]
    repeat, width = np.arange(repeats).repeat(size), counts.shape[1]
    paths = WeightedPaths(
        repeat.repeat(width),
        (times * counts).ravel(),
        means[:, near].ravel(),
        ancestor.repeat(width),
    )
    episodes = None
    if windows.span:
        episodes = (times * series.peaks(means, windows, plan.separation)[:, near]).ravel()
    estimate, columns = series.family_columns(
        paths, times.ravel(), episodes, repeats, population.families, windows
    )
    added = (paths.weight * (paths.margin > 0)).reshape(repeats, size, width).sum(axis=2)
    columns["variance"] = estimate**2 * -np.expm1(-coalescence.finish(added, ancestor))
    margin = means[:, tilted]

    def beyond(least: float) -> tuple[Hits, Floats]:
        """The paths, and the samples for which their episodes last."""
        hit = np.flatnonzero((margin > least) & (weight > 0))
        before = (means[hit, tilted - plan.separation : tilted] > least).sum(axis=1)
        after = (means[hit, tilted + 1 :][:, : plan.separation] > least).sum(axis=1)
        # By symmetry in time, as much of an episode follows a hit on average as comes before it.
        lasting = 1.0 + before + (after if plan.after else before)
        counted = weight[hit] / (lasting if windows.span != 0 else 1)
        found = WeightedPaths(repeat[hit], counted, margin[hit], ancestor[hit])
        return Hits(found, when[hit, None].astype(float), hit, population.tree), lasting

    hits, lasting = beyond(0.0)
    hit = hits.place
    by_length = np.bincount(repeat[hit], weight[hit] * lasting, repeats)
    by_repeat = margin.reshape(repeats, size)
    _, eldest, family = np.unique(repeat * population.families + ancestor, True, True)
    columns |= {
        "lasting": np.column_stack([by_length, np.bincount(repeat[hit], weight[hit], repeats)]),
        "floor": np.sort(by_repeat)[:, size // 50],
        "parting": spread_within_families(by_repeat, (eldest[family] % size).reshape(-1, size)),
        "margins": moments(by_repeat),
    }
    return Sample(
        estimate=estimate,
        steps=steps,
        spinup_steps=np.full(repeats, population.spinup_steps),
        paths=paths,
        hits=hits,
        columns=columns,
        durations=lasting * windows.stride,
        time_weights=times.ravel(),
        episode_weights=episodes,
        kept=beyond(kept_beyond)[0] if kept_beyond else None,
    )


def _balance(means: Floats, shifts: int, tilt: float) -> Floats:
    """The tilted window's share for each time within `shifts` of it. It is column 2 x `shifts`."""
    logs = tilt * (means[:, : 4 * shifts + 1] - means[:, 2 * shifts, None])
    views = np.lib.stride_tricks.sliding_window_view(np.exp(logs.clip(max=300)), 2 * shifts + 1, 1)
    shares: Floats = 1 / views.sum(axis=2)
    return shares
