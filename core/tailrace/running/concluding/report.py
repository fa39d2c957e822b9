"""The result of a job, and its progress, from its pool."""

import math
from dataclasses import replace
from typing import NamedTuple

from tailrace.controls import serving
from tailrace.estimates import given_event
from tailrace.estimates.copies import bias_estimate
from tailrace.estimates.pool import Pool
from tailrace.estimates.return_levels import at_its_return_level
from tailrace.estimates.warnings import warnings_of
from tailrace.estimates.yearly import with_return_times
from tailrace.events.study import Study
from tailrace.methods.base import estimator_for
from tailrace.running.concluding.corrections import corrected
from tailrace.running.counting.recount import control_curve
from tailrace.running.sampling import keeping
from tailrace.running.sampling.retries import with_redrawn_paths
from tailrace.running.sampling.stopping import repeats_expected, steps_cut_off, steps_of_a_repeat
from tailrace.schema.base import Caveat
from tailrace.schema.event import LevelEvent
from tailrace.schema.progress import Progress
from tailrace.schema.result import Choice, Cost, Perturbation, Result, StoppedBy
from tailrace.simulation.model import declared_by
from tailrace.util.version import __version__, libraries


def result(study: Study, pool: Pool, stopped_by: StoppedBy, seconds: float) -> Result:
    """All of it but `paths`, which takes a simulator."""
    estimator = estimator_for(study)
    chance = estimator.probability(pool)
    steps = pool.steps + steps_cut_off(study, pool, stopped_by)
    curve = estimator.curve(pool, chance) if pool.repeats else []
    pooled = {"probability": chance, "curve": curve, "convergence": estimator.convergence(pool)}
    spec = study.model.spec
    choice = Choice.model_validate_json(pool.choice) if pool.choice else None
    about_control = serving.warnings_about(study, pool.repeats)
    found = Result(
        job=study.job.model_copy(update={"model": spec}),
        version=__version__,
        libraries=libraries(),
        warnings=[
            *warnings_of(estimator, pool, chance, stopped_by),
            *(Caveat(code=code, message=text) for code, text in about_control),
        ],
        units=spec.units or {},
        season=spec.season,
        level=study.compiled.level,
        choice=_as_shown(study, choice),
        outcomes=choice and choice.outcomes,
        perturbation=_perturbation(study),
        **estimator.as_reported(pool, pooled),
        saving=estimator.saving(pool, chance, steps) if pool.repeats else None,
        repeats=pool.repeats,
        stopped_by=stopped_by,
        cost=Cost(
            steps=steps,
            spinup_steps=pool.spinup_steps,
            replayed_steps=int(pool.sum(keeping.COLUMN)),
            control_steps=_shared_steps(study),
            seconds=round(seconds, 3),
        ),
        means=given_event.means(study, pool),
        durations=given_event.durations(study, pool),
        genealogy=pool.path_statistics.genealogy,
        **(estimator.findings(pool) if pool.repeats else {}),
    )
    found = corrected(study.provenance.stamped(found), study, pool)
    found = at_its_return_level(_in_years(with_redrawn_paths(found, study, pool), study))
    if found.return_level and found.control:  # which was counted at the pilot's level
        assert isinstance(study.event, LevelEvent)
        there = found.level is not None and replace(study, event=study.event.at(found.level))
        control = control_curve(there) if there else None
        return _in_years(found.model_copy(update={"control": control}), study)
    return found


def _in_years(result: Result, study: Study) -> Result:
    year = study.compiled.year
    return with_return_times(result, year * study.model.dt) if year else result


def _as_shown(study: Study, choice: Choice | None) -> Choice | None:
    """A pilot that chose only the step made no choice of a method."""
    assert study.job.method
    if choice is None or not (study.job.method.needs_pilot or study.model.spec.given_state):
        return None
    return choice.model_copy(update={"outcomes": None, "step": None, "spinup": None})


def _shared_steps(study: Study) -> int:
    spec = study.model.spec
    if spec.control_length:
        return round(spec.control_length / study.model.dt)
    return declared_by(study.model).base_steps


def _perturbation(study: Study) -> Perturbation | None:
    if study.perturbation is None:
        return None
    relative = bool(study.calibration and study.calibration.spread)
    return Perturbation(
        amplitude=study.perturbation, relative=relative, bias_estimate=bias_estimate(study)
    )


class UnderWay(NamedTuple):
    """The work that has not been pooled yet."""

    steps: int = 0
    repeats: float = 0.0  # the finished shares of a costly model's repeats
    margin: float | None = None


_NOTHING = UnderWay()


def progress(study: Study, pool: Pool, seconds: float, under_way: UnderWay = _NOTHING) -> Progress:
    steps, event = pool.steps + under_way.steps, study.compiled
    shares = [(pool.repeats + under_way.repeats) / max(repeats_expected(study, pool), 1)]
    if study.stop.steps:
        shares.append(steps / study.stop.steps)
    if study.stop.total_steps:
        shares.append((steps + pool.spinup_steps) / study.stop.total_steps)
    if study.stop.seconds:
        shares.append(seconds / study.stop.seconds)
    fraction, margin = min(max(shares), 0.99), under_way.margin
    has_level = not getattr(study.job.event, "return_period", None)
    return Progress(
        fraction=fraction,
        repeats=pool.repeats,
        steps=steps,
        seconds=round(seconds, 3),
        estimate=estimator_for(study).so_far(pool) if pool.repeats and has_level else None,
        seconds_left=_seconds_left(study, pool, seconds, under_way),
        stage="Pilot: learning how to sample" if study.needs_pilot else "Sampling",
        level=None if margin is None or study.needs_pilot else event.level_at(margin),
    )


def _seconds_left(study: Study, pool: Pool, seconds: float, under_way: UnderWay) -> float | None:
    """At the pace so far. The steps that a precision needs are unknown before a repeat."""
    stop, steps = study.stop, pool.steps + under_way.steps
    if stop.relative_error and not pool.repeats:
        return None
    left = (stop.steps or math.inf) - steps
    left = min(left, (stop.total_steps or math.inf) - steps - pool.spinup_steps)
    done = steps + pool.spinup_steps
    if not study.needs_pilot and (pool.repeats or under_way.repeats):
        each = (
            steps_of_a_repeat(study, pool) if pool.repeats else under_way.steps / under_way.repeats
        )
        left = min(left, (repeats_expected(study, pool) - pool.repeats - under_way.repeats) * each)
    by_steps = max(left, 0) * seconds / done if done and seconds else math.inf
    found = min(by_steps, max((stop.seconds or math.inf) - seconds, 0))
    return round(found, 1) if found < math.inf else None
