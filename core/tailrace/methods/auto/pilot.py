"""Choosing a job's sampler and settings. Nothing that the pilot sees enters the estimate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from tailrace.events.stationary import is_stationary
from tailrace.events.study import Study
from tailrace.methods.ams import Splitting
from tailrace.methods.auto import levels, long_runs, schedule, survey
from tailrace.methods.auto.learning import ScoreLearner
from tailrace.methods.auto.sizing import sized
from tailrace.methods.auto.transitions import try_scores
from tailrace.methods.base import Method, needs_scaling
from tailrace.methods.ergodic import Ergodic
from tailrace.methods.fitting import at_level
from tailrace.methods.mc import Direct
from tailrace.methods.pilots.prior import prior_of
from tailrace.methods.pilots.scales import scale_perturbation
from tailrace.methods.pilots.trials import PILOT_SHARE, Trial, Trials, best_of, budget_of, consensus
from tailrace.methods.steer import Steering
from tailrace.samplers.steering import steps_in_a_repeat
from tailrace.schema.event import LevelEvent, TransitionEvent
from tailrace.schema.learned import MAX_OBSERVABLES
from tailrace.schema.result import Choice
from tailrace.simulation.model import is_black_box
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.errors import JobRefused
from tailrace.util.formatting import figure

COMMON = 0.05  # a probability at which nothing beats direct runs by much
_FEWEST_PATHS = 12
_FEW_PATHS = 25  # ordinary ones, which are a quarter of the pilot
_SURVEY_PATHS = 200
_SURVEY_SAMPLES = 96
_MOST_INPUTS = 8
_COARSE = 3.0  # the variance of the log of a path's chance, over an interval
_PRIOR_REPLICAS, _PRIOR_ANCESTORS = 1000, 15  # of its trial: at most, and at least
_PRIOR_MARGIN = 1.5  # on the work that a learned score usually does


@dataclass(frozen=True)
class _Pick:
    method: Method
    reason: str
    trial: Trial | None = None  # of that method


def choose(study: Study, on_progress: ProgressCallback) -> Choice:
    budget, level = budget_of(study), None
    trials, event = Trials(study, on_progress, PILOT_SHARE * budget), study.event
    with threadpool_limits(1), np.errstate(all="ignore"):  # one thread, for the same digits
        if isinstance(event, LevelEvent) and event.period:
            trials.allowance *= 1.5
            level = levels.level_for(trials, event.period)
            trials.study = study = at_level(study, level)
        if found := long_runs.pick_if_suited(trials):
            method, reason = found
        else:
            pick = _from_the_prior(trials) or _pick(trials)
            method, reason = (
                sized(pick.method, pick.trial, study, budget - trials.spent),
                pick.reason,
            )
    # A reason's figures are of the level that is aimed at, which a return period must not show.
    return trials.choice(method, reason * (level is None), level)


def _from_the_prior(trials: Trials) -> _Pick | None:
    """A similar job's score, if a trial shows that learning another could gain little."""
    study, prior = trials.study, prior_of(trials.study)
    if not isinstance(prior, Steering) or study.perturbation:
        return None
    path = steps_in_a_repeat(prior.settings(), study.compiled.until) / (prior.replicas or 1)
    replicas = int(min(trials.steps_left / 4 / max(path, 1), _PRIOR_REPLICAS))
    if replicas < _PRIOR_REPLICAS / 4:
        return None
    try:
        trial = trials.run(prior.model_copy(update={"replicas": replicas, "islands": 1}))
    except JobRefused:  # it was learned for another horizon or model
        return None
    if trial is None or not 0 < trial.estimate < COMMON or trial.ancestors < _PRIOR_ANCESTORS:
        return None
    spinup = trial.sample.spinup_steps[0] / replicas
    usual = (2 * float(ndtri(trial.estimate)) ** 2 + 5) * (study.compiled.path_steps + spinup)
    if trial.work > _PRIOR_MARGIN * usual:
        return None
    return _Pick(trial.method, "the score of a similar job did well in a trial", trial)


def _pick(trials: Trials) -> _Pick:
    study = trials.study
    if study.certain:
        return _Pick(Direct(name="mc"), "every path gives the same answer")
    if not (study.model.noisy or study.perturbation) and needs_scaling(study.model):
        scale_perturbation(trials)
    paths = trials.steps_left / study.compiled.path_steps
    if paths < 2 * _FEWEST_PATHS:
        return _without_a_pilot(study)
    first = int(np.clip(paths / 4, _FEWEST_PATHS, _SURVEY_PATHS))
    if isinstance(study.event, TransitionEvent):
        return _for_a_transition(trials, study.event, first)
    if study.compiled.together:
        if direct := trials.run(Direct(name="mc", replicas=first), trials.steps_left / 4):
            trials.count(direct)
        plain = Splitting(name="ams", perturbation=study.perturbation)
        return _if_common(direct) or _Pick(plain, "no score is learned for such an event here")
    return _for_a_level(trials, study.event, first)


def _without_a_pilot(study: Study) -> _Pick:
    method = Splitting(name="ams", perturbation=study.perturbation)
    return _Pick(method, "the budget is too small for a pilot")


def _if_common(trial: Trial | None) -> _Pick | None:
    if trial is None:
        return None
    paths = trial.replicas
    hits = round(paths * min(trial.estimate, 1))
    if hits < max(COMMON * paths, 4):
        return None
    return _Pick(Direct(name="mc"), f"{hits} of {paths} ordinary paths reached the event")


def _for_a_transition(trials: Trials, event: TransitionEvent, first: int) -> _Pick:
    direct = trials.run(Direct(name="mc", replicas=first), trials.steps_left / 4)
    if direct:
        trials.count(direct)
    if common := _if_common(direct):
        return common
    path = direct.sample.steps[0] / first if direct else trials.study.compiled.path_steps
    replicas = int(np.clip(trials.steps_left / (300 * max(path, 10)), 10, 1000))
    found = try_scores(trials, event, replicas)
    if (best := best_of(found)) is None:
        plain = Splitting(name="ams", perturbation=trials.study.perturbation)
        return _Pick(plain, "no trial reached the event, so this is the plain one")
    return _unless_direct(trials, found, best, path, f"it did least work of {len(found)} scores")


def _for_a_level(trials: Trials, event: LevelEvent, first: int) -> _Pick:
    model, compiled = trials.study.model, trials.study.compiled
    names = sorted(model.observables, key=lambda name: name not in compiled.names)
    if (named := getattr(trials.study.method, "predictors", None)) is not None:
        names = [each for each in names if each in {*named, *compiled.names}]
    names = names[:MAX_OBSERVABLES]
    memory = model.simulator(trials.on_progress).memory_steps() if model.stationary else 0
    diverged = survey.Divergence(0.0, 0)
    if not model.noisy:
        diverged = survey.divergence(trials, names, max(first // 6, 4), compiled.until + 2 * memory)
        if diverged.steps is None:
            return _Pick(
                Direct(name="mc"), "perturbed copies did not diverge, so copying is no use"
            )
    lead, amplitude = diverged.steps or 0, diverged.amplitude or None
    given_amplitude = trials.study.perturbation  # splitting cannot take the larger one of steering
    # An early event grows from a rare start, so steering must begin in time to make one.
    start = -compiled.round_to_restart(max(memory + lead - compiled.earliest, 0)) * model.stationary

    steps = schedule.evenly(compiled, start, _SURVEY_SAMPLES)
    if model.costly:  # whose survey is also the first stage
        steps = schedule.while_copies_can_diverge(steps, compiled.until, lead)
        if len(steps) < 2:
            return _Pick(Direct(name="mc"), "a copy could not diverge before the path has ended")
    plain = ScoreLearner(trials, names, steps, amplitude, lead)
    ordinary = plain.run_unsteered(first)
    if ordinary:
        trials.count(ordinary)
    if common := _if_common(ordinary):
        return common
    if ordinary is None:
        return _without_a_pilot(trials.study)
    learner, coarse, depth, forgets = _planned(plain, event.kind, first)
    if _suits_a_linear_forecast(plain, event, first):
        given = plain.lasting[0][0].inputs.shape[1] - len(names)
        kept = [*range(given), *(given + names.index(name) for name in learner.observables)]
        method = plain.forecast_linearly(kept, learner.observables)
        return _Pick(
            method.model_copy(update={"replicas": first}),
            "the pilot had paths enough for only a linear score",
        )
    time_averaged = _can_average_over_time(plain)
    ideal = (2 * depth**2 + 5) * learner.path_steps
    affordable = min(
        trials.steps_left / 3, max(trials.worthwhile(ideal) / 3, 400 * learner.path_steps)
    )
    most = min(max(1000, 12 * depth**2), learner.most_replicas)
    replicas = int(np.clip(affordable / learner.path_steps, _FEWEST_PATHS, most))
    if not coarse and (learner.ordinary or learner.run_unsteered(replicas)):
        learner.refine(replicas)

    found = learner.stages
    best = best_of(found)
    if coarse or best is None or (event.kind == "maximum" and best.work > 3 * learner.ideal_work):
        size = int(np.clip(trials.steps_left / (ideal / 2), 10, 1000))
        trial = trials.run(Splitting(name="ams", replicas=size, perturbation=given_amplitude))
        best = best_of(found := [*found, *filter(None, [trial])])
    if time_averaged and _time_average_wins(found, 2 * forgets / depth, lead > forgets / 2):
        return _Pick(Ergodic(name="ergodic"), "the model is stationary, and steering did no better")
    if best is None:
        # A costly pilot can be too short to get there, and splitting does badly without noise.
        if learner.stages and (model.costly or not model.noisy):
            return _Pick(learner.stages[-1].method, "the pilot fell short of the event")
        fallback = Splitting(name="ams", perturbation=given_amplitude)
        return _Pick(fallback, "no trial reached the event, so this is the plain one")
    reason = f"the correlation time is about {figure(forgets * model.dt, 2)}"
    reason += f", copies diverge in {figure(lead * model.dt, 2)}" * bool(lead)
    return _unless_direct(trials, found, best, ordinary.cost / first, reason)


def _suits_a_linear_forecast(plain: ScoreLearner, event: LevelEvent, paths: int) -> bool:
    """Whether the budget is too small to learn more, and the intervals are alike."""
    study = plain.trials.study
    lengths = np.diff([*plain.steps, study.compiled.until])
    even = lengths.size > 3 and lengths.max() <= 2 * lengths.min()
    return bool(even and paths <= _FEW_PATHS and event.kind != "maximum" and study.model.autonomous)


def _planned(plain: ScoreLearner, kind: str, paths: int) -> tuple[ScoreLearner, bool, float, float]:
    """The learner; whether it resamples too seldom; the event's depth; the correlation steps."""
    event, start, observations = plain.trials.study.compiled, plain.steps[0], plain.lasting[0]
    values = survey.anomalies(observations)
    given = values.shape[2] - len(plain.observables)
    nearness = values[..., 0] if kind != "average" else np.diff(values[..., 0], axis=0, prepend=0)
    nearness = nearness / (nearness.std(axis=1, keepdims=True) + 1e-300)
    forgets = survey.correlation_steps(nearness, plain.path_steps / len(observations))
    later = observations[len(observations) // 2 :] if kind == "maximum" else observations[-1:]
    depth = min(
        survey.depth(np.concatenate([observation.inputs[:, 0] for observation in later])), 26.0
    )

    names, room = plain.observables, min(_MOST_INPUTS, paths // 8)
    if len(names) > room:
        names = [names[each] for each in survey.telling(values, given, room)]
    count = schedule.resampling_count(kind, event, start, depth, forgets)
    # Climbs of a few leaps make steering heavy-tailed, which a pilot is too short to see. With one
    # observable splitting's own score is as good as any, so it takes over sooner.
    interval, limit = plain.path_steps / count, _COARSE * (1 if len(names) < 2 else 2)
    leap = 2 * depth**2 * max(interval, event.restart_steps) / forgets
    coarse = kind == "maximum" and leap > limit and not plain.lead
    steps = schedule.placed(kind, event, start, count, forgets)
    steps = schedule.while_copies_can_diverge(steps, event.until, plain.lead)
    learner = ScoreLearner(plain.trials, names, steps, plain.perturbation, plain.lead)
    if plain.trials.study.model.costly:  # whose ordinary paths are too costly to run twice
        columns = [*range(given), *(given + plain.observables.index(name) for name in names)]
        learner.steps, learner.ordinary = plain.steps, plain.ordinary
        learner.lasting = [
            [
                observation._replace(inputs=observation.inputs[:, columns])
                for observation in observations
            ]
        ]
    return learner, coarse, depth, forgets


def _can_average_over_time(plain: ScoreLearner) -> bool:
    """Not for a program, whose stationary starts may all be in one season of its year."""
    study = plain.trials.study
    if is_black_box(study.model) or study.paths.means:
        return False
    return (
        study.event.kind == "final"
        and is_stationary(study.event, study.compiled, study.model)
        and survey.is_steady(plain.lasting[0])
    )


def _time_average_wins(found: list[Trial], excursion_steps: float, copies_lag: bool) -> bool:
    """With a family or two, a trial's work is only known to pass its cost. Copies that lag cannot
    gain much."""
    if (best := best_of(found)) is None:
        return copies_lag
    work = excursion_steps / consensus(found)
    return work < best.work if best.ancestors > 2 else copies_lag or work < best.cost


def _unless_direct(
    trials: Trials, found: list[Trial], best: Trial, path_cost: float, reason: str
) -> _Pick:
    chance = consensus(found)
    direct_work, target = path_cost * (1 - chance) / chance, trials.study.stop.relative_error
    # With a family or two left a trial's work is unknown, but sharing spin-ups is a sure gain.
    affordable = direct_work / (target or 0.1) ** 2 < budget_of(trials.study)
    spinup = best.sample.spinup_steps[0] / best.replicas
    shares_spinups = 0 < 2 * spinup < path_cost - trials.study.compiled.path_steps
    if not shares_spinups and (direct_work < best.work if best.ancestors > 2 else affordable):
        return _Pick(Direct(name="mc"), f"nothing did less work at about {figure(chance, 1)}")
    return _Pick(best.method, f"{reason}, and the pilot found about {figure(chance, 1)}", best)
