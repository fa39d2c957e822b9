"""The result of a job, and its progress, from its pool."""

import math

from tailrace.estimates import intervals
from tailrace.estimates.caveats import caveats
from tailrace.estimates.curves import margins
from tailrace.estimates.pool import Pool
from tailrace.estimates.stopping import repeats_expected, step_limit
from tailrace.job import Cloning
from tailrace.result import Cost, CurvePoint, Estimate, Progress, Result, StoppedBy, TiltPoint
from tailrace.study import Study
from tailrace.version import __version__

# Beyond the level, or short of one that no path reached, the curve stops at this relative error.
_CURVE_ERROR = 1 / 3


def result(study: Study, pool: Pool, stopped_by: StoppedBy, seconds: float) -> Result:
    chance = intervals.pooled_probability(study, pool)
    exposure = study.question.exposure
    # The repeat that a budget cut off was paid for too.
    steps = pool.steps + (max(step_limit(study, pool), 0) if stopped_by == "steps" else 0)
    return Result(
        job=study.job,
        version=__version__,
        warnings=caveats(study, pool, chance, stopped_by),
        probability=chance,
        return_time=None if exposure is None else intervals.return_time_estimate(chance, exposure),
        curve=_curve(study, pool, chance),
        large_deviations=_large_deviations(study, pool),
        saving=_saving(study, pool, chance, steps),
        repeats=pool.repeats,
        stopped_by=stopped_by,
        cost=Cost(
            steps=steps,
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
        estimate=intervals.pooled_probability(study, pool) if pool.repeats else None,
    )


def _saving(study: Study, pool: Pool, chance: Estimate, steps: int) -> float | None:
    if not (chance.estimate and chance.std_error):
        return None
    path_steps = pool.path_steps / pool.repeats or study.question.until
    paths = chance.estimate / chance.std_error * (1 - chance.estimate) / chance.std_error
    return paths * path_steps / steps


def _large_deviations(study: Study, pool: Pool) -> list[TiltPoint] | None:
    """The potential is the integral of sign x (observable - level), so that shift is undone."""
    if not (isinstance(study.method, Cloning) and study.method.name == "gktl" and pool.repeats):
        return None
    question, points = study.question, []
    horizon = question.until * study.model.dt
    for tilt, log_z, potential in zip(
        study.method.tilts, pool.log_z, pool.tilted_potential, strict=False
    ):
        growth = (log_z - math.log(pool.repeats)) / horizon
        margin = potential / pool.repeats / horizon
        point = TiltPoint(
            tilt=question.sign * tilt,
            scgf=growth + question.sign * tilt * question.level,
            level=question.level + question.sign * margin,
            rate=tilt * margin - growth,
        )
        points.append(point)
    return points


def _curve(study: Study, pool: Pool, at_level: Estimate) -> list[CurvePoint]:
    question, points = study.question, list[CurvePoint]()
    cloning = isinstance(study.method, Cloning)
    sums = zip(margins(pool.low, pool.high), pool.curve_total, pool.curve_squares, strict=True)
    for margin, total, squares in sums:
        if margin > 0 and question.ends_at_level:
            break
        unsampled = cloning and margin * pool.repeats < pool.floor
        if (total > (1 - 1e-9) * pool.repeats or unsampled) and margin != 0:
            continue
        chance = intervals.probability(study, pool.repeats, total, squares) if margin else at_level
        if not chance.estimate:
            break
        supported = chance.std_error and chance.std_error <= _CURVE_ERROR * chance.estimate
        if not supported and (margin > 0 or not at_level.estimate):
            break
        if not supported and cloning and margin < 0 and pool.repeats > 1:  # between two tilts
            continue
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
