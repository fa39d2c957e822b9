"""Keeping a job's ensemble: each repeat's tree as it ends, and at last what describes them."""

import math
from dataclasses import replace

import numpy as np

from tailrace.ensembles.files import About, EnsembleFiles
from tailrace.ensembles.tree import Tree
from tailrace.estimates.paths.rebuilding import rebuild
from tailrace.events import keeping
from tailrace.events.study import Study
from tailrace.formulas import name
from tailrace.methods.base import method_of
from tailrace.samplers.sample import Members, Sample
from tailrace.schema.base import Caveat
from tailrace.schema.result import Result, Source, amended
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.model import declared_by
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import Monitor, ProgressCallback
from tailrace.util.arrays import NONE, Ints
from tailrace.util.errors import refusal

COLUMN = "ensemble_steps"
_LIMIT = (
    f"{keeping.MAX_NUMBERS * 8 / 1e9:g} GB, {keeping.MAX_REPEATS:,} repeats, or "
    f"{keeping.MAX_ROWS_IN_A_REPEAT:,} rows in one repeat"
)
# What is wrong with the runs, whatever is asked of them.
_OF_THE_RUNS = {"paths_redrawn", "blow_up", "clones_never_parted", "model_changed"}
_OF_THE_RUNS |= {"control_outdated"}


def refuse_too_large(study: Study) -> None:
    """For a new job that asks for its ensemble. If its size cannot be known, it is cut short."""
    if not study.paths.ensemble:
        return
    stop, every, compiled = study.stop, study.model.output_every, study.compiled
    path = compiled.year or (compiled.path_steps if compiled.windows else compiled.until)
    each = 1 if study.method.needs_pilot else study.replicas * path / every
    repeats = min(stop.repeats or math.inf, (stop.budget or math.inf) / every / each)
    if stop.relative_error or stop.seconds:
        repeats = 1
    elif study.method.needs_pilot:  # which will choose how the rows are divided
        each, repeats = (stop.budget or 0) / every / keeping.MAX_REPEATS, keeping.MAX_REPEATS
    if not keeping.has_room(each, len(compiled.kept), repeats):
        raise refusal(
            "paths.ensemble",
            f"would be over the limit of {_LIMIT}; give fewer steps, repeats or replicas",
        )


def keep(
    study: Study, sample: Sample, first: int, files: EnsembleFiles, on_progress: ProgressCallback
) -> Ints:
    """Write the repeats from the `first` on, and return the steps that each took to run again."""
    found, width = sample.ensemble, len(study.compiled.kept)
    steps = np.zeros(sample.estimate.size, np.int64)
    if isinstance(found, Tree):
        if keeping.has_room(found.weight.size, width, first + 1):
            files.write(first, found)
        return steps
    assert found
    for repeat in range(steps.size):
        own = np.flatnonzero(found.repeat == repeat)
        rows = own.size * (study.compiled.until // study.model.output_every + 1)
        if keeping.has_room(rows, width, first + repeat + 1):
            tree, steps[repeat] = _run_again(study, found, own, on_progress)
            files.write(first + repeat, tree)
    return steps * (not in_segments(study.model))  # whose rows are on record


def _run_again(
    study: Study, members: Members, own: Ints, on_progress: ProgressCallback
) -> tuple[Tree, int]:
    model, names, every = study.model, study.compiled.kept, study.model.output_every
    event = replace(study.compiled, monitor=Monitor(trace=tuple(map(name, names))))
    lineages, steps = [*map(members.lineage, own.tolist())], np.arange(0, event.until + 1, every)
    steps = steps[study.compiled.is_of_long_runs :]
    simulator = model.simulator(lambda _: on_progress(0))
    ends, wanted = np.full(own.size, event.until), np.broadcast_to(steps, (own.size, steps.size))
    values, taken = rebuild(simulator, event, study.perturbation, lineages, ends, wanted, False)
    is_ordinary = own < 0 if members.is_ordinary is None else members.is_ordinary[own]
    paths = is_ordinary.sum() or own.size
    starts = np.concatenate([each[:1] for each in lineages])
    tree = Tree(
        names=np.array(names),
        every=every,
        values=values.reshape(-1, len(names)),
        weight=(members.weight[own] * paths).repeat(steps.size),
        unit=1 / paths / (steps.size if study.compiled.is_of_long_runs else 1),
        family=np.unique(members.family[own], return_inverse=True)[1].repeat(steps.size),
        rows=np.full(own.size, steps.size),
        step=np.full(own.size, steps[0]),
        after=np.full(own.size, NONE),
        age=np.array([*map(declared_by(model).age_at_zero, starts["key"].tolist())]),
        is_ordinary=is_ordinary,
        is_control=own < 0,
        run=np.arange(own.size),
        leg_count=np.array([len(each) - 1 for each in lineages]),
        legs=np.concatenate([each[1:] for each in lineages]),
        starts=starts,
        start_run=np.arange(own.size),
    )
    return tree, taken + own.size * spinup_of(simulator)


def described(result: Result, study: Study, files: EnsembleFiles) -> Result:
    """Describe the trees of the result's repeats, and warn if some could not be kept."""
    if not (study.compiled.kept and result.repeats):
        return result
    if repeats := files.count(result.repeats):
        files.describe(_about(result, study, repeats))
    if repeats == result.repeats:
        return result
    message = (
        f"The ensemble has {repeats:,} of the {result.repeats:,} repeats. The rest would pass the "
        f"limit of {_LIMIT}, or were run by a release that kept none."
    )
    return amended(result, Caveat(code="ensemble_cut_short", message=message))


def _about(result: Result, study: Study, repeats: int) -> About:
    names, declared = [*study.compiled.kept], declared_by(study.model)
    statistics, clock = getattr(study.method, "statistics", None), declared.clock
    if study.control and statistics and statistics.control_repeats:
        names = [each for each in names if each in study.control.observables]
    lasting = {
        "checks": [each for each in result.checks if each.name != "step"],
        "warnings": [each for each in result.warnings if each.code in _OF_THE_RUNS],
    }
    steps = result.cost.steps + result.cost.spinup_steps
    return About(
        model=study.model.spec,
        source=Source(
            method=method_of(study).name, event=result.job.event, repeats=repeats, steps=steps
        ),
        observables=names,
        horizon=None if study.compiled.is_of_long_runs else study.compiled.until,
        past=study.compiled.earliest,
        starts=study.starts,
        perturbation=study.perturbation,
        calibration=study.calibration,
        provenance=study.provenance.model_copy(update=lasting),
        start_date=clock and clock.start_date,
        calendar=clock and clock.calendar,
        year=clock.year if clock and declared.yearly else None,
    )
