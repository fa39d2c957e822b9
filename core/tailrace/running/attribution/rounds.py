"""What to run next in an attribution, from the worlds' results so far.

The first rounds run every world on part of the budget, which measures its work: the relative
variance times the steps. The sum of the ratios' variances is then least if each world's steps go as
the square root of its work, with the reference's counted once for each change (Neyman allocation).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from pydantic import BaseModel

from tailrace.events.dated import year_of
from tailrace.running.attribution import ratios, worlds
from tailrace.running.attribution.job import AttributionJob
from tailrace.running.attribution.worlds import REFERENCE, Results
from tailrace.running.preparing.preparation import prepare
from tailrace.schema.event import LevelEvent
from tailrace.schema.job import Job, Stop
from tailrace.schema.result import BUDGETS, Result
from tailrace.simulation.catalog import ModelFamily
from tailrace.simulation.model import Model

Jobs = dict[int, Job]  # by world: to begin, or to carry on under the job's new `stop`

_FIRST_SHARE = 0.5  # of a budget
_FEWEST_PATHS = 2000  # for each costly world. A smaller budget is not cut up: see `_first_stop`
_FOR_SHIFTS = 0.15  # of a budget, if a curve is too short to show one
_ROUGH = 0.15  # a relative error that serves for a shift, which goes only as its log
_WITHOUT_HITS = 2.0  # the relative variance that is assumed
_SPARE = 1.02  # on a repeat's cost
_AFTER_THE_FIRST = 2


class Ledger(BaseModel):
    """What the worlds' results do not show."""

    round: int = 0
    replayed: int = 0  # steps that rebuilt the paths of results that were later extended

    @property
    def is_measuring(self) -> bool:
        return self.round <= _AFTER_THE_FIRST

    def reopened(self) -> "Ledger":
        """For new stopping rules."""
        return self.model_copy(update={"round": min(self.round, _AFTER_THE_FIRST)})


def next_round(
    job: AttributionJob, results: Results, ledger: Ledger, family: ModelFamily | None = None
) -> tuple[Jobs, Ledger]:
    """Every world that was begun must have its result. No jobs means that it is over."""
    results = worlds.at_one_level(job, results)
    planner = _Planner(job, worlds.model_of(job, family), family, results, ledger.replayed)
    rounds: list[Callable[[], Jobs]] = [
        planner.the_first,
        planner.the_rest,
        lambda: planner.more(_FOR_SHIFTS * bool(planner.levels_to_reach)),
        planner.further_runs,
        planner.more,
        planner.more,
    ]
    for place in range(ledger.round, len(rounds)):
        if jobs := rounds[place]():
            again = sum(results[each].cost.replayed_steps for each in jobs.keys() & results.keys())
            return jobs, Ledger(round=place + 1, replayed=ledger.replayed + again)
    return {}, ledger


@dataclass(frozen=True)
class _Planner:
    job: AttributionJob
    model: Model
    family: ModelFamily | None
    results: Results
    replayed: int

    @property
    def stop(self) -> Stop:
        assert self.job.stop
        return self.job.stop

    @cached_property
    def changed(self) -> list[int]:
        return worlds.distinct(self.job)[1:]

    @property
    def budgets(self) -> dict[str, float]:
        return {rule: most for rule in BUDGETS if (most := getattr(self.stop, rule))}

    def the_first(self) -> Jobs:
        """The other worlds wait for what the reference's pilot learns: a method, or a step."""
        waiting = worlds.is_automatic(self.job) or self.job.model.dt is None
        return self._begun([REFERENCE, *self.changed * (not waiting)])

    def the_rest(self) -> Jobs:
        return self._begun([each for each in self.changed if each not in self.results])

    def _begun(self, which: list[int]) -> Jobs:
        return {
            each: worlds.world_job(self.job, self.model, each, self._first_stop(each), self.results)
            for each in which
        }

    def _first_stop(self, world: int) -> Stop:
        """No world can be rougher than the ratio. Its share is the best if all do equal work.

        On a small budget, halving a population would cost more than a better division could gain.
        """
        count, share = len(self.changed), _FIRST_SHARE
        if self.model.costly and self.stop.budget and not self.stop.relative_error:
            event = self.job.event
            length = (event.horizon or 3 * (getattr(event, "width", None) or 0)) / self.model.dt
            length = year_of(event, self.model) or length
            if self.stop.budget < _FEWEST_PATHS * (count + 1) * max(length, 100):
                share = 1.0
        if count:
            share *= (math.sqrt(count) if world == REFERENCE else 1) / (math.sqrt(count) + count)
        shares = {rule: share * most for rule, most in self.budgets.items()}
        return self._with_budgets(self.stop.relative_error, shares)

    def _with_budgets(self, target: float | None, budgets: dict[str, float]) -> Stop:
        whole = {k: max(int(most), 1) if k != "seconds" else most for k, most in budgets.items()}
        return Stop.model_validate({"relative_error": target, "repeats": self.stop.repeats} | whole)

    def more(self, held_back: float = 0.0) -> Jobs:
        """Carry on the worlds that would narrow the ratios most."""
        targets = self._targets()
        wanting = [
            each
            for each in targets
            if self.results[each].repeats < (self.stop.repeats or math.inf)
            and self._variance(each) > (targets[each] or 0) ** 2
        ]
        while wanting:
            left = {
                rule: self._left(rule, wanting) - held_back * most
                for rule, most in self.budgets.items()
            }
            shares = self._shares(wanting, left)
            repeats = {each: self._repeats_within(each, shares[each], left) for each in wanting}
            if repeats[poorest := min(wanting, key=repeats.__getitem__)] >= 1:
                return {
                    each: self._extended(each, targets[each], shares[each], left)
                    for each in wanting
                }
            wanting.remove(poorest)
        return {}

    def _variance(self, world: int) -> float:
        own = self.results[world]
        chances = [own.probability]
        if world == REFERENCE and self.changed:
            chances = [ratios.denominator(self.results[each], own) for each in self.changed]
        variance = max(map(ratios.variance_of, chances))
        return _WITHOUT_HITS if math.isnan(variance) else variance

    def _pooled_steps(self, world: int) -> float:
        cost, choice = self.results[world].cost, self.results[world].choice
        pilot = choice.steps + choice.spinup_steps if choice else 0
        return max(cost.steps + cost.spinup_steps - pilot, 1)

    def _work(self, world: int) -> float:
        return self._variance(world) * self._pooled_steps(world)

    def _targets(self) -> dict[int, float | None]:
        """The relative errors that give every ratio the one asked for, in the fewest steps."""
        if not (self.stop.relative_error and self.changed):
            return dict.fromkeys([REFERENCE, *self.changed], self.stop.relative_error)
        whole = 0.999 * self.stop.relative_error**2
        own, others = (math.sqrt(sum(map(self._work, w))) for w in ([REFERENCE], self.changed))
        share = whole * own / (own + others) if own else 0.0
        # A side that is already more precise than it need be leaves room for the other.
        share = max(share, whole - max(map(self._variance, self.changed)))
        share = min(share, self._variance(REFERENCE))
        rest = dict.fromkeys(self.changed, math.sqrt(whole - share))
        return {REFERENCE: math.sqrt(share), **rest}

    def _shares(self, wanting: list[int], left: dict[str, float]) -> dict[int, float]:
        """Of what is left. A world that is already past its due gets none."""
        steps = max(min((left[rule] for rule in left if rule != "seconds"), default=1e18), 1)
        weights = {
            each: math.sqrt(
                self._work(each) * (max(len(self.changed), 1) if each == REFERENCE else 1)
            )
            for each in wanting
        }
        each_weight = (steps + sum(map(self._pooled_steps, wanting))) / sum(weights.values())
        due = {n: max(each_weight * w - self._pooled_steps(n), 0) for n, w in weights.items()}
        return {each: more / sum(due.values()) for each, more in due.items()}

    @cached_property
    def _usable(self) -> float:
        """The share of a world's `total_steps` that is not set aside for replaying its paths."""
        study = prepare(self.results[REFERENCE].job, self.family)
        return (study.total_budget or 1) / (study.stop.total_steps or 1)

    def _spent(self, result: Result, rule: str) -> float:
        if rule == "total_steps":
            return (result.cost.steps + result.cost.spinup_steps) / self._usable
        return result.cost.steps if rule == "steps" else result.cost.seconds

    def _left(self, rule: str, again: list[int]) -> float:
        spent = sum(self._spent(each, rule) for each in self.results.values())
        if rule == "total_steps":
            spent += self.replayed + sum(self.results[each].cost.replayed_steps for each in again)
        return self.budgets[rule] - spent

    def _of_a_repeat(self, world: int, rule: str) -> float:
        result = self.results[world]
        share = self._pooled_steps(world) / max(result.cost.steps + result.cost.spinup_steps, 1)
        return max(self._spent(result, rule) * share / max(result.repeats, 1), 1e-9)

    def _repeats_within(self, world: int, share: float, left: dict[str, float]) -> float:
        fitting = (share * left[rule] / self._of_a_repeat(world, rule) / _SPARE for rule in left)
        return min(fitting, default=math.inf)

    def _extended(
        self, world: int, target: float | None, share: float, left: dict[str, float]
    ) -> Job:
        """By whole repeats, since one that a budget cuts off is paid for and not counted."""
        result, budgets = self.results[world], {}
        for rule in left:
            each = self._of_a_repeat(world, rule)
            whole = (share * left[rule] // each + _SPARE - 1) * each
            budgets[rule] = self._spent(result, rule) + min(whole, share * left[rule])
        stop = self._with_budgets(target, budgets)
        # A world's own rule would hold another level, or its return time, to the target.
        is_endless = getattr(self.job.event, "is_endless", False)
        if target and (is_endless or worlds.has_period(self.job)):
            enough = math.ceil(_SPARE * result.repeats * self._variance(world) / target**2)
            repeats = min(max(enough, result.repeats + 1), stop.repeats or enough + 1)
            stop = stop.model_copy(update={"relative_error": None, "repeats": repeats})
        return result.job.model_copy(update={"stop": stop})

    @cached_property
    def levels_to_reach(self) -> dict[int, float]:
        """For each world whose curve is too short to show its shift."""
        event, reference = self.job.event, self.results[REFERENCE]
        if not isinstance(event, LevelEvent) or (self.model.costly and self.stop.repeats):
            return {}
        guesses = {
            each: ratios.level_as_rare(reference, self.results[each].curve)
            for each in self.changed
            if worlds.further_run(each) not in self.results
            and ratios.level_shift(reference, [self.results[each]], event.sign).estimate is None
        }
        return {each: level for each, level in guesses.items() if level is not None}

    def further_runs(self) -> Jobs:
        levels, budgets = self.levels_to_reach, {}
        for rule, most in self.budgets.items():
            budgets[rule] = min(self._left(rule, []), _FOR_SHIFTS * most) / max(len(levels), 1)
            if budgets[rule] * len(levels) < _FOR_SHIFTS * most / 2:
                return {}
        target = self.stop.relative_error and max(self.stop.relative_error, _ROUGH)
        stop = self._with_budgets(target, budgets)
        return {
            worlds.further_run(each): worlds.further_job(
                self.job, self.model, each, stop, self.results, level
            )
            for each, level in levels.items()
        }
