"""When a job's checks are made: before its first repeat if they can refuse it, and at its end."""

from collections.abc import Iterator

from tailrace.checks import drift, perturbation, spinup, step, step_sentences
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.methods.pilots.trials import budget_of
from tailrace.running.preparing.preparation import as_tested
from tailrace.schema.base import Check
from tailrace.schema.result import Choice, ChosenStep, Result, SettledSpinup
from tailrace.simulation.model import is_black_box, with_equations
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.errors import JobFailed

_RESTART = Check(
    name="restart",
    outcome="not_tested",
    sentence="A run is taken to go on unchanged after a restart. `tailrace check` tests that.",
)
_UNTESTED_SPINUP = Check(
    name="spinup", outcome="not_tested", sentence="The job began without this test."
)


def refuse_a_wrong_control(study: Study, on_progress: ProgressCallback) -> None:
    """Raise `JobFailed` if the job's control run drifts, or has a step that it did not ask for."""
    if not study.control:
        return
    drift.of_the_control(study)
    if study.job.model.dt is None:
        change, _ = step.measure(study, budget_of(study), on_progress)
        if step_sentences.of_a_given_step(study, change).outcome == "failed":
            raise JobFailed(
                f"The control run's step of {study.model.dt:g} is too long for this event. Make it "
                "again with a smaller model.dt, or give this job that dt to ask about its chain."
            )


def step_and_spinup(
    study: Study, on_progress: ProgressCallback
) -> tuple[ChosenStep | None, SettledSpinup | None]:
    """Those that the pilot must settle. Raises `JobFailed` if it cannot."""
    chosen = step.choose(study, budget_of(study), on_progress) if study.chooses_step else None
    if not study.spins_up_equations:
        return chosen, None
    model = with_equations(as_tested(study, chosen, None).model, "")
    return chosen, spinup.settle(model, (study.compiled.quantity,), on_progress)


def with_checks(result: Result, study: Study, pool: Pool, on_progress: ProgressCallback) -> Result:
    """Raises `JobFailed` if the job's own runs show that its starts were not stationary."""
    if not pool.repeats:
        return result
    found = [*_checks(result, study, pool, on_progress)]
    cost = result.cost.model_copy(update={"check_steps": sum(steps for _, steps in found)})
    return result.model_copy(update={"checks": [check for check, _ in found], "cost": cost})


def _checks(
    result: Result, study: Study, pool: Pool, on_progress: ProgressCallback
) -> Iterator[tuple[Check, int]]:
    """Each with the steps that it took."""
    model = study.model
    choice = Choice.model_validate_json(pool.choice) if pool.choice else None
    if is_black_box(model):
        yield step_sentences.of_a_program(study), 0
    elif with_equations(model, "").system.reactions:
        yield step_sentences.of_reactions(study), 0
    elif chosen := choice and choice.step:
        yield step_sentences.of_a_chosen_step(study, chosen, result), chosen.steps
    else:
        change, steps = step.measure(study, budget_of(study), on_progress)
        yield step_sentences.of_a_given_step(study, change, result), steps

    starts = [(drift.of_the_control(study), 0)] if study.control else []
    if drift.applies_to(study):
        starts += [(drift.of_own_runs(study, pool.sum(drift.COLUMN)), 0)]
    elif choice and choice.spinup:
        starts += [(choice.spinup.check, choice.spinup.steps)]
    elif study.spins_up_equations:
        starts += [(_UNTESTED_SPINUP, 0)]
    if starts:
        yield _together([check for check, _ in starts]), sum(steps for _, steps in starts)

    if in_segments(model):
        first, *others = study.provenance.checks or [_RESTART]
        yield from [(first, study.provenance.check_steps), *((each, 0) for each in others)]
    if result.perturbation:
        yield perturbation.of_copies(result.perturbation), 0


def _together(checks: list[Check]) -> Check:
    """Tests of one thing: a failure of any is a failure, and otherwise one that passed will do."""
    outcomes = ["failed", "passed", "not_tested"]
    outcome = min((each.outcome for each in checks), key=outcomes.index)
    sentence = " ".join(each.sentence for each in checks if each.outcome == outcome)
    return Check(name=checks[0].name, outcome=outcome, sentence=sentence)
