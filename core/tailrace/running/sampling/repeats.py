"""Running a span of repeats: the unit of work, wherever it is done."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

from tailrace.checks import drift
from tailrace.ensembles.files import EnsembleFiles
from tailrace.estimates.batch import Batch, Rows, join_rows, rows_from
from tailrace.estimates.columns import columns_of
from tailrace.estimates.paths.collecting import PathCollector
from tailrace.estimates.paths.maps import has_climatology
from tailrace.estimates.paths.statistics import PathStatistics
from tailrace.events.study import Study
from tailrace.methods.base import method_of
from tailrace.methods.pilots.trials import Trials
from tailrace.running.preparing import starts
from tailrace.running.preparing.preparation import as_tested
from tailrace.running.sampling import checking, keeping, retries
from tailrace.running.sampling.batching import repeats_at_once
from tailrace.running.sampling.outcomes import pilot_with_outcomes
from tailrace.running.sampling.stopping import Allowance
from tailrace.samplers.levels import RecordLevels
from tailrace.samplers.lineage import FamilyTree
from tailrace.samplers.sample import Sample
from tailrace.schema.result import Choice
from tailrace.simulation.metering import Meter, OutOfSteps
from tailrace.simulation.segmented import RecordingSimulator, in_segments
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Ints
from tailrace.util.errors import JobFailed
from tailrace.util.randomness import Purpose, derive, repeat_keys

_NOTHING_YET = PathStatistics()


def load_common_code() -> None:
    """Load the compiled code that every job uses."""
    for part in (RecordLevels, FamilyTree, PathCollector):
        part.warm_up()
    repeat_keys(0, 0, 1)


def warm_up(study: Study, on_progress: ProgressCallback) -> None:
    """Have everything compiled and loaded, so that the job's clock times the work alone."""
    load_common_code()
    if not study.needs_pilot:
        study.model.simulator(on_progress).prepare(study.compiled.monitor)


def run_repeats(
    study: Study,
    span: range,
    allowed: Allowance,
    on_progress: ProgressCallback,
    pooled: PathStatistics = _NOTHING_YET,
    files: EnsembleFiles | None = None,
) -> Batch:
    """Run the repeats of `span`, up to any that fails or passes what is `allowed`.

    Repeats run side by side, so trouble cannot be pinned on one. They are then run again in
    smaller groups, which finds the first at fault: the outcome does not depend on the batching.
    """
    try:
        if study.needs_pilot:
            return Batch(0, join_rows([]), choice=_choice(study, on_progress).model_dump_json())
        if span.start == 0 and not study.has_choice:
            checking.refuse_a_wrong_control(study, on_progress)
    except JobFailed as refused:
        return Batch(0, join_rows([]), failure=str(refused))
    if files and not files.is_temporary:
        study = replace(study, show=files.show)
    parts, collector = list[Rows](), PathCollector(study, pooled)
    first, count = span.start, len(span)
    done, size = 0, count
    keep = None
    if files and study.compiled.kept:
        keep = partial(keeping.keep, study, files=files, on_progress=on_progress)
    while done < count:
        size = min(size, count - done, repeats_at_once(study))
        try:
            simulator = Meter(*allowed).simulator(study.model, on_progress)
            parts.append(_sample(study, first + done, size, simulator, collector, keep))
        except (OutOfSteps, JobFailed) as trouble:
            if size == 1:
                failure = str(trouble) if isinstance(trouble, JobFailed) else None
                return Batch(
                    first, join_rows(parts), collector.path_statistics, failure is None, failure
                )
            size = 1
        else:
            done, size = done + size, 2 * size
            if study.stop.budget:
                steps, spinup = (int(parts[-1][key].sum()) for key in ("steps", "spinup_steps"))
                allowed = Allowance(allowed.steps - steps, allowed.in_all - steps - spinup)
    return Batch(first, join_rows(parts), collector.path_statistics)


def _choice(study: Study, on_progress: ProgressCallback) -> Choice:
    checking.refuse_a_wrong_control(study, on_progress)
    step, spinup = checking.step_and_spinup(study, on_progress)
    study = as_tested(study, step, spinup)
    method = method_of(study)
    if study.model.spec.given_state:
        choice = pilot_with_outcomes(study, on_progress)
    elif method.needs_pilot:
        choice = method.pilot(study, on_progress)
    else:
        choice = Trials(study, on_progress, 0).choice(method)
    return choice.model_copy(update={"step": step, "spinup": spinup})


def _sample(
    study: Study,
    first: int,
    count: int,
    simulator: Simulator,
    collector: PathCollector,
    keep: Callable[[Sample, int], Ints] | None,
) -> Rows:
    sampler = method_of(study).sampler(study, first)
    keys = repeat_keys(study.seed, first, count)
    sample = sampler(simulator, study.compiled, keys)
    if study.fields and in_segments(study.model) and not has_climatology(study):
        collector.note_ordinary(cast(RecordingSimulator, simulator).ordinary_segments(), first)
    others = [
        sampler(simulator, each, derive(keys, Purpose.HORIZON, -1, each.until))
        for each in study.other_horizons
    ]
    columns = columns_of(study, sample, others)
    if keep:
        columns[keeping.COLUMN] = keep(sample, first)
    collector.look_at(sample, first)
    if drift.applies_to(study):
        columns[drift.COLUMN] = drift.sums_of(study, simulator, sample.seasons)[None]
    if in_segments(study.model):
        columns[retries.COLUMN] = retries.sums_of(study, sample, simulator)[None]
        if study.model.spec.given_state:
            columns[starts.COLUMN] = starts.first_row(simulator)[None]
    return rows_from(columns)
