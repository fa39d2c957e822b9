"""The result of a job, and its progress, from its pool."""

from tailrace.estimates import intervals
from tailrace.estimates.caveats import caveats
from tailrace.estimates.curves import margins
from tailrace.estimates.pool import Pool
from tailrace.estimates.stopping import repeats_expected, step_limit
from tailrace.result import Cost, CurvePoint, Estimate, Progress, Result, StoppedBy
from tailrace.study import Study
from tailrace.version import __version__

# Beyond the level, or short of one that no path reached, the curve stops at this relative error.
_CURVE_ERROR = 1 / 3


def result(study: Study, pool: Pool, stopped_by: StoppedBy, seconds: float) -> Result:
    chance = _chance(study, pool)
    exposure = study.question.exposure
    # The repeat that a budget cut off was paid for too.
    abandoned = step_limit(study, pool) if stopped_by == "steps" else 0
    return Result(
        job=study.job,
        version=__version__,
        warnings=caveats(study, pool, chance, stopped_by),
        probability=chance,
        return_time=None if exposure is None else intervals.return_time_estimate(chance, exposure),
        curve=_curve(study, pool, chance),
        repeats=pool.repeats,
        stopped_by=stopped_by,
        cost=Cost(
            steps=pool.steps + max(abandoned, 0),
            spinup_steps=pool.spinup_steps,
            seconds=round(seconds, 3),
        ),
    )


def progress(study: Study, pool: Pool, seconds: float, unpooled_steps: int = 0) -> Progress:
    steps = pool.steps + unpooled_steps
    shares = [pool.repeats / repeats_expected(study, pool)]
    if study.stop.steps:
        shares.append(steps / study.stop.steps)
    if study.stop.seconds:
        shares.append(seconds / study.stop.seconds)
    return Progress(
        fraction=min(max(shares), 0.99),
        repeats=pool.repeats,
        steps=steps,
        seconds=round(seconds, 3),
        estimate=_chance(study, pool) if pool.repeats else None,
    )


def _chance(study: Study, pool: Pool) -> Estimate:
    return intervals.probability(study, pool.repeats, pool.total, pool.squares)


def _curve(study: Study, pool: Pool, at_level: Estimate) -> list[CurvePoint]:
    question, points = study.question, list[CurvePoint]()
    sums = zip(margins(pool.low, pool.high), pool.curve_total, pool.curve_squares, strict=True)
    for margin, total, squares in sums:
        if margin > 0 and question.ends_at_level:
            break
        if total > (1 - 1e-9) * pool.repeats and margin != 0:
            continue
        chance = intervals.probability(study, pool.repeats, total, squares) if margin else at_level
        if not chance.estimate:
            break
        supported = chance.std_error and chance.std_error <= _CURVE_ERROR * chance.estimate
        if not supported and (margin > 0 or not at_level.estimate):
            break
        points.append(
            CurvePoint(
                level=question.level + question.sign * margin,
                probability=chance.estimate,
                low=chance.low,
                high=chance.high,
                return_time=intervals.return_time(chance.estimate, question.exposure),
            )
        )
    return points
