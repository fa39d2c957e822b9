"""`auto` for a stationary event: cloning where that pays, and otherwise long direct runs."""

import bisect
import math

import numpy as np

from tailrace.estimates.families import MIN_REPEATS
from tailrace.events.compiling import MAX_PATH_STEPS
from tailrace.events.stationary import windows_of
from tailrace.methods import ergodic, stationary_cloning
from tailrace.methods.auto.levels import has_short_horizon
from tailrace.methods.base import Method, is_for_windows
from tailrace.methods.ergodic import Ergodic
from tailrace.methods.pilots.stationary import Findings, investigate
from tailrace.methods.pilots.trials import Trials, budget_of
from tailrace.methods.stationary_cloning import StationaryCloning
from tailrace.schema.job import LevelEvent
from tailrace.simulation.metering import spinup_of
from tailrace.util.errors import JobFailed
from tailrace.util.formatting import figure, in_time, time_at

_SPINUP_SHARE = 0.05  # of a repeat's steps
# Aimed at. Small populations do more work, and their skew biases a stop on the error.
_REPEATS = 3
_MOST_REPLICAS = 4000
_NOISY_REPLICAS = 1000  # at least. On `ou`, populations of 100 came out 2.4% low
_TRIAL_SHARE = 0.05  # of the budget
_SMALLEST_TRIAL, _FIRST_TRIAL = 30, 150  # replicas
_LARGEST_VARIANCE = 3  # relative: a trial with one family or none shows no more than that


def pick_if_suited(trials: Trials) -> tuple[Method, str] | None:
    """Noisy models come here too if only a count of episodes can give their return time."""
    study = trials.study
    if is_for_windows(study):
        return pick(trials)
    if not has_short_horizon(study) or (found := pick(trials)) is None:
        return None
    # If long runs might never see the event, a learned score at least gives its probability.
    is_blind = isinstance(found[0], Ergodic) and not trials.direct_counts[0]
    return None if is_blind and not getattr(study.job.event, "return_period", None) else found


def pick(trials: Trials) -> tuple[Method, str] | None:
    """The method and the reason for it. None if the runs turn out not to be stationary."""
    found = investigate(trials)
    if found and not found.survey.is_steady():
        if trials.study.event.horizon is None:
            raise JobFailed(
                "Runs from different starts rise and fall together, as with a season or too short "
                "a spin-up. An event with no horizon needs a stationary model; give a horizon."
            )
        return None
    if found is None:
        return _long_runs(trials, None), "the budget is too small for a pilot, or nothing varies"
    dt = trials.study.model.dt * found.plan.windows.stride
    memory, divergence = (
        in_time(figure(n * dt, 2), trials.study.model.spec.units)
        for n in (found.plan.memory, found.plan.divergence)
    )
    if found.cloning_pays and (reason := _against_cloning(trials, found)):
        return _long_runs(trials, found), reason
    if found.cloning_pays:
        reason = f"the level is {found.plan.depth:.1f} standard deviations out"
        reason += f", and copies diverge in {divergence}" * bool(found.plan.divergence)
        return _cloning(trials, found), reason
    if not found.diverges:
        reason = "perturbed copies did not diverge while the pilot could follow them"
    elif found.plan.divergence:
        reason = (
            f"copies take {divergence} to diverge, and the event, with a correlation "
            f"time of {memory}, is decided too soon for cloning to pay"
        )
    else:
        reason = "the event is common enough that cloning would not pay"
    return _long_runs(trials, found), reason


def _against_cloning(trials: Trials, found: Findings) -> str | None:
    """Theory can flatter cloning, so it is tried where the budget allows."""
    doubtful = found.survey.oscillates
    affordable = int(_TRIAL_SHARE * budget_of(trials.study) / found.replica_steps)
    if affordable >= _SMALLEST_TRIAL:
        replicas, least = min(affordable, _FIRST_TRIAL), 0 if doubtful else -1
        if any(_lead(trials, found, replicas) < least for _ in range(1 + doubtful)):
            return "a trial of cloning got no further than ordinary runs do"
    elif doubtful:
        return (
            "the observable mostly oscillates within the window, so its past says little of its "
            "mean, and the budget is too small to try cloning"
        )
    if _does_more_work(trials, found):
        return "a trial of cloning did more work than long runs would"
    return None


def _lead(trials: Trials, found: Findings, replicas: int) -> float:
    """Of a trial over an ordinary run of its cost, or over the level, in standard deviations."""
    if (trial := trials.run(_with_findings(found, replicas, 1))) is None:
        return -found.survey.oscillates
    usual = found.survey.usual_maximum(int(trial.sample.steps[0]) // found.plan.windows.stride)
    return float(trial.sample.paths.margin.max() - min(usual, 0)) / math.sqrt(found.survey.variance)


def _does_more_work(trials: Trials, found: Findings) -> bool:
    """A trial can show that only if it is about as long as the wait for an episode."""
    work, direct = found.cloning_work, found.direct_work
    steps = min(
        _TRIAL_SHARE * budget_of(trials.study),
        0.8 * trials.steps_left,
        max(trials.worthwhile(work), 3 * work),
        10 * direct,
    )
    replicas = int(min(steps / found.replica_steps, _most_replicas(found)))
    if _LARGEST_VARIANCE * steps < direct or replicas < _SMALLEST_TRIAL:
        return False
    if (trial := trials.run(_with_findings(found, replicas, None))) is None:
        return False
    if trial.estimate and not found.knows_direct_work:
        lasting = trial.sample.columns["lasting"][0]
        seen = stationary_cloning.long_run_work(found.plan.windows, trial.estimate, *lasting)
        direct = seen or direct
    return direct < trial.cost * min(trial.variance, _LARGEST_VARIANCE)


def _most_replicas(found: Findings) -> int:
    return min(100_000, stationary_cloning.MAX_SAMPLES // found.plan.length)


def _with_findings(found: Findings, replicas: int, runs: int | None) -> Method:
    return StationaryCloning(
        name="cloning",
        replicas=replicas,
        runs=runs,
        perturbation=found.perturbation,
        calibration=found.calibration,
        statistics=found.plan.statistics,
    )


def _steps_of_a_repeat(trials: Trials, usual_steps: float) -> float:
    """Near `usual_steps`, and such that a whole number of repeats fills the budget."""
    study = trials.study
    if not (study.step_budget or (study.model.traits and not study.stop.relative_error)):
        return usual_steps
    left = budget_of(study) - trials.spent
    if study.stop.relative_error and left > 50 * usual_steps:
        return usual_steps
    count = study.stop.repeats or max(round(left / usual_steps), 1)
    return left / count


def _cloning(trials: Trials, found: Findings) -> Method:
    study, plan, target = trials.study, found.plan, trials.study.stop.relative_error
    variance = math.exp(found.log_variance)
    wanted = variance / target**2 / _REPEATS if target else math.inf
    if stationary_cloning.needs_many_repeats(study):
        wanted = max(wanted * _REPEATS / MIN_REPEATS, _NOISY_REPLICAS)
    most = min(_MOST_REPLICAS, _most_replicas(found))
    usual = min(max(wanted, variance, 100), most)
    steps = _steps_of_a_repeat(trials, usual * found.replica_steps)
    runs = plan.starts(int(steps / found.replica_steps) + 2, None)[0]
    runs = int(np.clip(_SPINUP_SHARE * steps / max(found.spinup, 1), 1, runs))
    steps -= runs * found.spinup * bool(study.stop.total_steps)
    sizes = range(4, _most_replicas(found) + 1)
    fitting = bisect.bisect(
        sizes, steps, key=lambda size: plan.samples_in_a_repeat(size, runs) * plan.windows.stride
    )
    return _with_findings(found, sizes[max(fitting - 1, 0)], runs)


def _long_runs(trials: Trials, found: Findings | None) -> Method:
    study, model = trials.study, trials.study.model
    assert isinstance(study.event, LevelEvent)
    windows, simulator = (
        windows_of(study.event, study.compiled, model),
        model.simulator(trials.on_progress),
    )
    spinup = spinup_of(simulator)
    memory = found.plan.memory if found else windows.samples(simulator.memory_steps())
    separation = windows.separation(memory)
    reach = windows.width + max(separation, windows.span or 0)
    # Each run loses its spin-up and its ends.
    length = max(spinup / _SPINUP_SHARE, 100 * reach * windows.stride)
    most = ergodic.MAX_SAMPLES * windows.stride
    steps = _steps_of_a_repeat(trials, min((4 if model.traits else 32) * length, most / 4))
    runs = int(np.clip(steps / length, 2, 128))
    each = min(steps / runs - spinup * bool(study.stop.total_steps), most / runs, MAX_PATH_STEPS)
    samples = int(each / windows.stride) // windows.unit * windows.unit
    samples = max(samples, windows.in_units(2 * reach + 1))
    return Ergodic(
        name="ergodic",
        replicas=runs,
        duration=time_at(samples * windows.stride, model.dt),
        separation=time_at(separation * windows.stride, model.dt),
    )
