"""`auto` where ordinary runs can be a trunk: branches off them, or those runs alone."""

import numpy as np

from tailrace.events.compiling import MAX_PATH_STEPS
from tailrace.events.stationary import has_windows, is_in_long_runs, is_stationary, windows_of
from tailrace.events.study import Study
from tailrace.methods import ergodic
from tailrace.methods.auto.levels import has_short_horizon
from tailrace.methods.base import Method, is_for_windows
from tailrace.methods.cloning import Branching
from tailrace.methods.ergodic import Ergodic
from tailrace.methods.mc import Direct
from tailrace.methods.pilots.stationary import Findings, investigate, sized
from tailrace.methods.pilots.trials import Trials, steps_of_a_repeat
from tailrace.samplers.branching.plan import MAX_SAMPLES
from tailrace.schema.event import LevelEvent
from tailrace.simulation.metering import spinup_of
from tailrace.util.errors import JobFailed
from tailrace.util.formatting import figure, in_time, time_at

_SPINUP_SHARE = 0.05  # of a repeat's steps
_LONGEST_MEMBER = MAX_SAMPLES // 200  # in samples, so that one repeat holds a hundred


def pick_if_suited(trials: Trials) -> tuple[Method, str] | None:
    """Noisy models come here too if only a count of episodes can give their return time."""
    study = trials.study
    if study.compiled.year and is_for_windows(study):
        return _through_the_years(trials)
    if is_for_windows(study):
        return pick(trials)
    if _suits_members(study):
        findings = investigate(trials)
        if findings and findings.branch_share and _spread_in_time(findings):
            return Branching(name="cloning", **sized(trials, findings)), _reason(trials, findings)
        return None
    if not has_short_horizon(study) or (found := pick(trials)) is None:
        return None
    # If long runs might never see the event, a learned score at least gives its probability.
    is_blind = isinstance(found[0], Ergodic) and not trials.direct_counts[0]
    return None if is_blind and not getattr(study.job.event, "return_period", None) else found


def _through_the_years(trials: Trials) -> tuple[Method, str]:
    if (found := investigate(trials)) is None:
        return Direct(name="mc"), "the budget is too small for a pilot, or nothing varies"
    return Branching(name="cloning", **sized(trials, found)), _reason(trials, found)


def _suits_members(study: Study) -> bool:
    """With noise, a learned score does better on a plain event."""
    if study.model.noisy and not study.compiled.together:
        return False
    if study.certain or study.paths.means or not has_windows(study.event):
        return False
    if is_stationary(study.event, study.compiled, study.model):
        return False
    windows = windows_of(study.event, study.compiled, study.model)
    return windows.samples(study.compiled.until) <= _LONGEST_MEMBER


def _spread_in_time(found: Findings) -> bool:
    """Whether members and their copies both diverge well before the horizon."""
    plan = found.plan
    return (
        plan.windows.samples(plan.statistics.settled + plan.statistics.divergence) < plan.reach / 2
    )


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
    # Only `cloning` counts a control run. With no branches either, it would be `ergodic`.
    if not (found.branch_share or found.restarts):
        return _long_runs(trials, found), _reason(trials, found)
    return Branching(name="cloning", **sized(trials, found)), _reason(trials, found)


def _reason(trials: Trials, found: Findings) -> str:
    dt = trials.study.model.dt * found.survey.windows.stride
    memory, divergence = (
        in_time(figure(n * dt, 2), trials.study.model.spec.units)
        for n in (found.survey.memory, found.divergence or 0)
    )
    times = f"the correlation time is {memory}"
    times += f", and copies diverge in {divergence}" * bool(found.divergence)
    study, unused = trials.study, ""
    if (
        study.control
        and is_in_long_runs(study.event, study.compiled, study.model)
        and not found.restarts
    ):
        unused = ", but the control run did not repeat its rows, or has too few for this event"
    if found.branch_share:
        return times + unused
    if found.divergence is None:
        return "perturbed copies did not diverge while the pilot could follow them"
    if found.is_foreseen:
        return "the event is common enough that branches would not pay"
    return f"{times}, so the event is decided too soon for branches to pay"


def _long_runs(trials: Trials, found: Findings | None) -> Method:
    study, model = trials.study, trials.study.model
    assert isinstance(study.event, LevelEvent)
    windows, simulator = (
        windows_of(study.event, study.compiled, model),
        model.simulator(trials.on_progress),
    )
    spinup = spinup_of(simulator)
    memory = found.survey.memory if found else windows.samples(simulator.memory_steps())
    separation = windows.separation(memory)
    reach = windows.width + max(separation, windows.span or 0)
    # Each run loses its spin-up and its ends.
    length = max(spinup / _SPINUP_SHARE, 100 * reach * windows.stride)
    most = ergodic.MAX_SAMPLES * windows.stride
    steps = steps_of_a_repeat(trials, min((4 if model.costly else 32) * length, most / 4))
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
