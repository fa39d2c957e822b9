"""Finding the level that goes with a return period, near enough to aim a sampler at it."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from tailrace.ensembles.counting import along_runs, peak_weights
from tailrace.estimates.first_hits import needed_span, span_of
from tailrace.events.compiling import CompiledEvent
from tailrace.events.scores import thinned
from tailrace.events.study import Study
from tailrace.formulas import number
from tailrace.methods.ams import Splitting
from tailrace.methods.pilots.control import survey_of, within_limits
from tailrace.methods.pilots.ordinary import Runs, Survey
from tailrace.methods.pilots.seasons import SeasonalRuns
from tailrace.methods.pilots.trials import Trials
from tailrace.samplers.sample import Sample
from tailrace.simulation.model import is_black_box
from tailrace.simulation.simulator import Simulator, ignore_progress
from tailrace.util.arrays import Keys
from tailrace.util.errors import JobFailed

# Aim a little short: the hits show the levels just beyond theirs, while near misses are few.
_SHORT = 1.5
_TOO_LITTLE = (
    "The budget is too small to find the level of this return period. Give more steps, or a "
    "shorter event.return_period."
)


def level_for(trials: Trials, period: float) -> float:
    """By splitting with no target, until the paths are as rare as the period asks."""
    if year := trials.study.compiled.year:
        return _by_seasons(trials, year * trials.study.model.dt / period)
    if _is_by_episodes(trials.study):
        return _by_episodes(trials, period)
    event = trials.study.compiled
    assert event.exposure
    chance = -math.expm1(-_SHORT * event.exposure / period)

    def climb(method: Splitting, simulator: Simulator, asked: CompiledEvent, keys: Keys) -> Sample:
        score = thinned(asked.approach, asked.stride)
        monitor = replace(asked.monitor, score=score, hit=number(0))
        return method.sample(simulator, replace(asked, monitor=monitor, rarest=chance), keys)

    paths_each = 2 - math.log(chance)
    replicas = int(np.clip(trials.steps_left / 3 / paths_each / event.until, 4, 400))
    method = Splitting(name="ams", replicas=replicas, perturbation=trials.study.perturbation)
    trial = trials.run(method, sampler=climb)
    if trial is None:
        raise JobFailed(_TOO_LITTLE)
    paths = trial.sample.paths
    order = np.argsort(-paths.margin, kind="stable")
    place = min(int(np.searchsorted(paths.weight[order].cumsum(), chance)), order.size - 1)
    margin, spread = paths.margin[order[place]], np.ptp(paths.margin[np.isfinite(paths.margin)])
    digits = 3 - math.floor(math.log10(spread)) if spread else 12
    return round(float(event.level_at(margin)), digits)


def _is_by_episodes(study: Study) -> bool:
    return study.event.horizon is None or not study.model.noisy or has_short_horizon(study)


def has_short_horizon(study: Study) -> bool:
    """Whether paths of that length could not give the event's return time, as long runs can."""
    if study.compiled.exposure is None or study.paths.means:
        return False
    if is_black_box(study.model):
        memory = study.model.declared.memory_steps
    else:
        memory = study.model.simulator(ignore_progress).memory_steps()
    return span_of(study) < needed_span(study, memory)


def _by_episodes(trials: Trials, period: float) -> float:
    """From the peaks of ordinary runs, whose rate falls about as a Gaussian's beyond them."""
    study = trials.study

    def look(simulator: Simulator) -> Survey | None:
        most = trials.steps_left / 4
        return Runs(simulator, study, trials.new_keys(), most).survey(1000, most / 2)

    if (survey := survey_of(study) or trials.within(math.inf, look)) is None:
        raise JobFailed(_TOO_LITTLE)
    survey = within_limits(survey)
    means, windows = survey.means, survey.windows
    counts = peak_weights(along_runs(means, 0, 1), windows.separation(survey.memory))
    peaks = np.sort(means.ravel()[counts > 0])[::-1]
    expected = _SHORT * means.size * windows.stride * study.model.dt / period
    rank = int(min(max(expected, min(10, peaks.size / 4), 1), peaks.size))
    mean, spread = means.mean(), means.std() + 1e-300
    depth = (peaks[rank - 1] - mean) / spread
    if expected < rank:
        depth = math.sqrt(max(depth, 0) ** 2 + 2 * math.log(rank / expected))
    level = study.compiled.level_at(mean + depth * spread)
    return round(float(level), min(3 - math.floor(math.log10(spread)), 12))


def _by_seasons(trials: Trials, chance: float) -> float:
    """From a normal law, less its error. Branching goes on beyond it for as far as is needed."""
    study = trials.study

    def look(simulator: Simulator) -> Survey | None:
        most = trials.steps_left / 2
        return SeasonalRuns(simulator, study, trials.new_keys(), most / 4).survey(0, most)

    if (survey := survey_of(study) or trials.within(math.inf, look)) is None:
        raise JobFailed(_TOO_LITTLE)
    depth, spread = -float(ndtri(min(_SHORT * chance, 0.7))), math.sqrt(survey.variance) + 1e-300
    depth -= math.sqrt((1 + depth**2 / 2) / survey.count)
    level = study.compiled.level_at(survey.mean + depth * spread)
    return round(float(level), min(3 - math.floor(math.log10(spread)), 12))
