"""Counts of the event in ordinary runs, against which a job's answer is tested.

Nothing selects or perturbs those runs, so a count is rough but assumes nothing. A job can have
three: of the first paths of its sampler, of its pilot's paths, and of its control run.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from scipy import special

from tailrace.controls.serving import variance_from_shared_starts
from tailrace.estimates import intervals
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.schema.result import CurvePoint, Estimate, Result

# A count rules a value out only if it would be this unlikely, and then by this factor more. A whole
# curve is tested, and a count in windows has only an approximate error.
_UNLIKELY = 1e-3
_GAP = 1.1
_STRICTER = math.log(_UNLIKELY) / math.log(0.025)  # the bound from no hits, over the usual one
_COMMON = 0.9
# One or two hits, whose interval is that of under 2 normal ones, rule out no small value. Where
# they came by chance, the count that replaced the answer would be hundreds of times too high.
_TELLING_HITS = 2
_FEWEST_HITS = 9  # for a point of a curve, whose relative error is then a third


class Count(NamedTuple):
    source: str  # as a message names it
    probability: Estimate
    curve: list[CurvePoint]  # from common levels to rare ones
    return_time: Estimate | None = None
    is_control: bool = False


def counts_of(result: Result, study: Study, pool: Pool) -> Iterator[Count]:
    """Those that usually have the most runs come first."""
    event, replicas = study.compiled, study.replicas
    shared = variance_from_shared_starts(study, pool.repeats)
    if control := result.control:
        yield Count(
            "the control run", control.probability, control.curve, control.return_time, True
        )
    if "ordinary" in pool.curves:
        sums, (hits, paths) = pool.curves["ordinary"], pool.sum("ordinary")
        beyond = zip(sums.margins, sums.total, strict=True)
        yield _counted("the sampler's first paths", study, hits, paths, beyond, shared)
    if result.fit:
        sums, paths = pool.curves["level"], pool.repeats * replicas
        beyond = zip(sums.margins, [each * replicas for each in sums.total], strict=True)
        yield _counted("the job's own runs", study, pool.total * replicas, paths, beyond, shared)
    if (choice := result.choice) and choice.direct_paths:
        seen = choice.direct_hits, choice.direct_paths, choice.direct_curve or []
        pilot = _counted("the pilot's ordinary runs", study, *seen, 1.0)
        if event.windows and event.windows.span is None and event.exposure:  # it counted episodes
            wait = intervals.return_time_estimate(pilot.probability, event.exposure)
            pilot = Count(pilot.source, intervals.UNKNOWN, [], wait)
        yield pilot


def _counted(
    source: str,
    study: Study,
    hits: float,
    paths: float,
    beyond: Iterable[tuple[float, float]],
    shared: float,
) -> Count:
    """`beyond` has margins and the paths that passed them. `shared` paths count as one."""
    event, curve = study.compiled, []
    for margin, passed in beyond:
        if round(passed) < paths and (margin < 0 or not event.ends_at_level):
            chance = intervals.binomial(round(passed) / shared, paths / shared)
            curve.append(CurvePoint.of(event.level_at(margin), chance))
        if not round(passed):
            break
    return Count(
        source, intervals.binomial(min(round(hits), paths) / shared, paths / shared), curve
    )


def shown_curve(count: Count) -> list[CurvePoint]:
    """The points that rest on enough hits to be printed, but for the commonest levels."""
    widest = intervals.binomial(_FEWEST_HITS, 1e9)
    assert widest.low
    assert widest.high
    ratio, rare = widest.high / widest.low, [at for at in count.curve if at.probability <= _COMMON]
    return [at for at in rare if at.low and (at.high or 1) / at.low <= ratio]


def plausible(counted: Estimate) -> tuple[float, float]:
    """The range of the values that a count does not rule out.

    It is Poisson's interval at a stricter level, for as many hits as give the count's own.
    """
    if counted.high is None:
        return 0.0, math.inf
    if not (counted.estimate and counted.low):
        return 0.0, _GAP * _STRICTER * counted.high
    width = max(math.log(counted.high / counted.low), 1e-6)
    hits = max((2 * intervals.student(math.inf) / width) ** 2, 1.0)
    low, high = special.gammaincinv([hits, hits + 1], [_UNLIKELY, 1 - _UNLIKELY]) / hits
    if hits < _TELLING_HITS and counted.estimate <= 0.5:
        low = 0.0
    if counted.estimate > 0.5:  # it is then the misses that are few
        low = min(low, max(1 - _STRICTER * (1 - counted.low / counted.estimate), 0))
    return float(low * counted.estimate / _GAP), float(high * counted.estimate * _GAP)


def plausible_along(
    count: Count, levels: list[float], study: Study
) -> Iterator[tuple[float, float]]:
    """Give that range at each level. Rarer levels set its floor, and commoner its ceiling."""
    event = study.compiled
    known = [(event.sign * event.level, *plausible(count.probability))]
    known += [(event.sign * at.level, *plausible(at.chance)) for at in count.curve]
    for level in levels:
        place = event.sign * level
        yield (
            max((low for at, low, _ in known if at >= place), default=0.0),
            min((high for at, _, high in known if at <= place), default=math.inf),
        )
