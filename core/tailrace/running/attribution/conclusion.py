"""An attribution's result, from those of its worlds."""

from collections.abc import Iterator

from tailrace.controls.keys import portable
from tailrace.estimates.intervals import exact
from tailrace.running.attribution import ratios, worlds
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.attribution.result import AttributionResult, Change
from tailrace.running.attribution.rounds import Ledger
from tailrace.running.attribution.worlds import REFERENCE, Results
from tailrace.schema.base import Caveat, Check
from tailrace.schema.result import Cost, Result
from tailrace.util.version import __version__, libraries


def conclude(job: AttributionJob, results: Results, ledger: Ledger) -> AttributionResult:
    results = {world: _without_the_clock(each) for world, each in results.items()}
    results = worlds.at_one_level(job, results)
    changes = [
        _change(params, world, results)
        for params, world in zip(job.changes, worlds.world_of_each_change(job), strict=True)
    ]
    costs = [each.cost for each in results.values()]
    together = max if results[REFERENCE].model_fingerprint else sum  # such worlds share one check
    return AttributionResult(
        job=portable(job),
        version=__version__,
        libraries=libraries(),
        warnings=[*_of_the_ratios(job, changes), *_of_the_worlds(job, results)],
        checks=_checks(job, results),
        model_fingerprint=results[REFERENCE].model_fingerprint,
        model_declaration=results[REFERENCE].model_declaration,
        reference=results[REFERENCE],
        changes=changes,
        cost=Cost(
            steps=sum(each.steps for each in costs),
            spinup_steps=sum(each.spinup_steps for each in costs),
            replayed_steps=ledger.replayed + sum(each.replayed_steps for each in costs),
            control_steps=results[REFERENCE].cost.control_steps,
            check_steps=together(each.check_steps for each in costs),
            seconds=round(sum(each.seconds for each in costs), 3),
        ),
    )


def _checks(job: AttributionJob, results: Results) -> list[Check]:
    """Of each name, the one of the world that fared worst."""
    outcomes, worst = ["passed", "not_tested", "failed"], dict[str, Check]()
    for world in sorted(results):
        for check in results[world].checks:
            known = worst.get(check.name)
            if known is None or outcomes.index(check.outcome) > outcomes.index(known.outcome):
                said = f"For {worlds.label(job, world)}: {check.sentence}"
                worst[check.name] = check.model_copy(update={"sentence": said})
    return [*worst.values()]


def _without_the_clock(result: Result) -> Result:
    """A world's share of the seconds depends on the machine, and no digit of a result may."""
    assert result.job.stop
    if result.stopped_by == "seconds":
        return result
    job = result.job.model_copy(
        update={"stop": result.job.stop.model_copy(update={"seconds": None})}
    )
    return result.model_copy(update={"job": job})


def _change(params: dict[str, float], world: int, results: Results) -> Change:
    reference, own = results[REFERENCE], results[world]
    ratio, shift = exact(1.0), exact(0.0)
    if world != REFERENCE:
        runs = [own, *filter(None, [results.get(worlds.further_run(world))])]
        ratio = ratios.probability_ratio(own, reference)
        shift = ratios.level_shift(reference, runs, _sign(reference, own))
    return Change(params=params, result=own, probability_ratio=ratio, level_shift=shift)


def _sign(*results: Result) -> float:
    """Of the side on which extremes lie. For a transition, only a curve shows it."""
    for each in results:
        if len(each.curve) > 1:
            return 1.0 if each.curve[1].level > each.curve[0].level else -1.0
    return getattr(results[0].job.event, "sign", 1.0)


def _of_the_ratios(job: AttributionJob, changes: list[Change]) -> Iterator[Caveat]:
    target = job.stop and job.stop.relative_error
    rough = [
        c for c in changes if not ratios.variance_of(c.probability_ratio) <= (target or 0) ** 2
    ]
    if target and rough:
        yield Caveat(
            code="cut_short",
            message=f"The ratio for {_named(job, rough)} did not reach a relative error of "
            f"{target:g}. Extend the job with a larger budget.",
        )
    unseen = [c for c in changes if c.level_shift.estimate is None and c.probability_ratio.estimate]
    if unseen:
        yield Caveat(
            code="shift_out_of_reach",
            message=f"The curve for {_named(job, unseen)} does not reach the reference's "
            "probability, so the shift in level has at most a bound. Extend the job.",
        )


def _of_the_worlds(job: AttributionJob, results: Results) -> Iterator[Caveat]:
    """A warning that several worlds share is given once."""
    said: dict[tuple[str, str], list[str]] = {}
    for world, result in sorted(results.items()):
        for each in result.warnings:
            if each.code != "cut_short" or not result.repeats:
                said.setdefault((each.code, each.message), []).append(worlds.label(job, world))
    for (code, message), labels in said.items():
        where = "In every world" if len(labels) == len(results) else f"For {'; '.join(labels)}"
        yield Caveat(code=code, message=f"{where}: {message}")


def _named(job: AttributionJob, changes: list[Change]) -> str:
    return "; ".join(job.label(each.params) for each in changes)
