"""Running a span of repeats: the unit of work, wherever it is done."""

from tailrace.errors import JobFailed
from tailrace.estimates.batch import Batch, Rows, join_rows, rows_from
from tailrace.estimates.columns import columns_of
from tailrace.estimates.gleanings import Gleanings
from tailrace.paths.gleaning import Gleaner
from tailrace.planning import repeats_at_once
from tailrace.randomness import Purpose, derive, repeat_keys
from tailrace.samplers import SAMPLERS
from tailrace.samplers.ladders import Ladders
from tailrace.samplers.lineage import FamilyTree
from tailrace.simulator import Pulse
from tailrace.study import Study

_NOTHING_YET = Gleanings()


class _OutOfSteps(Exception):
    pass


def load_common_code() -> None:
    """Load the compiled code that every job uses."""
    for part in (Ladders, FamilyTree, Gleaner):
        part.warm_up()
    repeat_keys(0, 0, 1)


def warm_up(study: Study, pulse: Pulse) -> None:
    """Have everything compiled and loaded, so that the job's clock times the work alone."""
    load_common_code()
    if not study.needs_pilot:
        study.model.simulator(pulse).prepare(study.question.watch)


def run_repeats(
    study: Study, span: range, step_limit: int, pulse: Pulse, pooled: Gleanings = _NOTHING_YET
) -> Batch:
    """Run the repeats of `span`, up to any that fails or passes `step_limit`.

    Repeats run side by side, so trouble cannot be pinned on one. They are then run again in
    smaller groups, which finds the first at fault: the outcome does not depend on the batching.
    """
    if study.needs_pilot:
        return _run_pilot(study, pulse)
    parts, gleaner = list[Rows](), Gleaner(study, pooled)
    first, count = span.start, len(span)
    done, size = 0, count
    while done < count:
        size = min(size, count - done, repeats_at_once(study))
        try:
            parts.append(_sample(study, first + done, size, _metered(pulse, step_limit), gleaner))
        except (_OutOfSteps, JobFailed) as trouble:
            if size == 1:
                failure = str(trouble) if isinstance(trouble, JobFailed) else None
                return Batch(first, join_rows(parts), gleaner.gleanings, failure is None, failure)
            size = 1
        else:
            done, size = done + size, 2 * size
            if study.stop.steps:
                step_limit -= int(parts[-1]["steps"].sum())
    return Batch(first, join_rows(parts), gleaner.gleanings)


def _run_pilot(study: Study, pulse: Pulse) -> Batch:
    # Late: other methods need none of their libraries.
    if study.method.name == "auto":
        from tailrace.auto.pilot import choose
    else:
        from tailrace.instantons.guiding import choose_guide as choose

    try:
        return Batch(0, join_rows([]), choice=choose(study, pulse).model_dump_json())
    except JobFailed as failure:
        return Batch(0, join_rows([]), failure=str(failure))


def _metered(pulse: Pulse, limit: int) -> Pulse:
    spent = 0

    def spend(steps: int) -> None:
        nonlocal spent
        spent += steps
        pulse(steps)
        if spent > limit:
            raise _OutOfSteps

    return spend


def _sample(study: Study, first: int, count: int, pulse: Pulse, gleaner: Gleaner) -> Rows:
    sampler, simulator = SAMPLERS[study.method.name], study.model.simulator(pulse)
    keys = repeat_keys(study.seed, first, count)
    sample = sampler(simulator, study.question, study.method, keys)
    others = [
        sampler(simulator, each, study.method, derive(keys, Purpose.HORIZON, -1, each.until))
        for each in study.other_horizons
    ]
    gleaner.look_at(sample, first)
    return rows_from(columns_of(study, sample, others))
