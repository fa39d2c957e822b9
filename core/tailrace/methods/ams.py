"""`ams`: adaptive multilevel splitting (Brehier et al. 2016), at one horizon or several."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tailrace.estimates import intervals
from tailrace.estimates.estimator import Warnings, is_supported
from tailrace.estimates.families import FamilyEstimator, held_sums, repeats_lacking
from tailrace.estimates.pool import CurveSums, Pool
from tailrace.estimates.rates import rate_between
from tailrace.events.compiling import MAX_PATH_STEPS, CompiledEvent, compile_event, parse_on
from tailrace.events.scores import TIME_DEPENDENT, compile_score, default_score, thinned, with_score
from tailrace.events.study import Study
from tailrace.formulas import number
from tailrace.instantons.scores import INSTANTON, check_guidable, log_chance, with_guide
from tailrace.methods.base import (
    CALIBRATION,
    PERTURBATION,
    Method,
    steps_of,
    with_perturbation,
    with_replicas,
)
from tailrace.samplers.sample import Sample
from tailrace.schema.event import Event
from tailrace.schema.fields import MODEL_TIME, WHOLE, FormulaText, Positive, optional
from tailrace.schema.guides import Guide
from tailrace.schema.job import Amplitude, Duration
from tailrace.schema.measured import Calibration
from tailrace.schema.result import (
    SMALLEST_PROBABILITY,
    Choice,
    Estimate,
    HorizonPoint,
    RateFunction,
    RatePoint,
)
from tailrace.simulation.model import Model, declared_by
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at


class SplittingEstimator(FamilyEstimator):
    advice_without_hits = (
        "Check that the level can be reached and that the score rises towards it, or use more "
        f"replicas. Probabilities below {SMALLEST_PROBABILITY:g} are out of reach."
    )

    def from_sums(self, repeats: int, total: float, squares: float) -> Estimate:
        # The first paths are direct runs, and one that hits is never retired. So with no hits, or
        # nothing but hits, counting those paths gives a bound that assumes nothing.
        if total == 0 or total / repeats > 1 - 1e-12:
            paths = repeats * self.study.replicas
            return intervals.binomial(paths if total else 0, paths)
        return super().from_sums(repeats, total, squares)

    def saving(self, pool: Pool, chance: Estimate, steps: int) -> float | None:
        return super().saving(pool, chance, steps - int(pool.sum("horizon_steps")))

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        yield from super().warnings(pool, chance)
        if (extinct := int(pool.sum("extinct"))) > 0.05 * pool.repeats:
            yield (
                "extinction",
                f"In {extinct:,} of {pool.repeats:,} repeats all paths tied below the event. "
                "Those count as 0, which keeps the estimate unbiased but makes it noisier. Use "
                "more replicas, a smoother score, or variant: no_extinction.",
            )
        if weak := [f"{horizon:g}" for horizon in self._weak_horizons(pool)]:
            yield (
                "weak_horizon",
                f"There are too few repeats for the horizon {' and '.join(weak)}, so the "
                "probability there has only a lower bound, and the rate only an upper one. Use "
                "more repeats or replicas, shorter horizons, or gktl.",
            )

    def _weak_horizons(self, pool: Pool) -> Iterator[float]:
        """Repeats that all lack the rare large estimates agree, but each has few ancestors."""
        horizons, held = self._horizons[1:], held_sums(pool, "horizons")[1:]
        variances = np.broadcast_to(pool.sum("horizon_variance"), len(horizons))
        for horizon, sums, within in zip(horizons, held, variances, strict=True):
            supported = is_supported(self.at_level(pool.repeats, *sums))
            if not supported or repeats_lacking(pool.repeats, *sums, within):
                yield horizon

    def findings(self, pool: Pool) -> dict[str, Any]:
        if not self.study.other_horizons:
            return {}
        chances = [self.at_level(pool.repeats, *sums) for sums in held_sums(pool, "horizons")]
        chances[0] = self.probability(pool)
        weak = {*self._weak_horizons(pool)}
        points = [
            HorizonPoint(
                horizon=horizon,
                probability=intervals.lower_bound(chance) if horizon in weak else chance,
            )
            for horizon, chance in zip(self._horizons, chances, strict=True)
        ]
        found = RateFunction(
            rate=self._rate_bound(chances) if weak else rate_between(self._horizons, chances),
            horizons=sorted(points, key=lambda point: point.horizon),
            curve=[] if weak else self._rates(pool),
        )
        return {"rate_function": found}

    def _rate_bound(self, chances: list[Estimate]) -> Estimate:
        """A probability that is too low at a longer horizon can only make the rate too high."""
        (own, *others), highs = self._horizons, []
        for horizon, chance in zip(others, chances[1:], strict=True):
            if horizon > own:
                highs.append(rate_between([own, horizon], [chances[0], chance]).high)
        high = next((each for each in reversed(highs) if each is not None), None)
        return Estimate(estimate=None, std_error=None, low=None, high=high)

    @property
    def _horizons(self) -> list[float]:
        events = [self.study.compiled, *self.study.other_horizons]
        return [time_at(each.until, self.study.model.dt) for each in events]

    def _rates(self, pool: Pool) -> list[RatePoint]:
        """At each level that every horizon's curve supports."""
        curves = [pool.curves["level"]]
        curves += [pool.curves[f"horizon {i}"] for i in range(len(self.study.other_horizons))]
        tables = [_by_margin(curve) for curve in curves]
        event, points = self.study.compiled, []
        for margin in sorted(set.intersection(*map(set, tables))):
            chances = [self.at_level(pool.repeats, *table[margin]) for table in tables]
            rate = rate_between(self._horizons, chances)
            if rate.estimate is not None and all(map(is_supported, chances)):
                level = event.level_at(margin)
                points.append(
                    RatePoint(level=level, rate=rate.estimate, low=rate.low, high=rate.high)
                )
        return points


def _by_margin(curve: CurveSums) -> dict[float, tuple[float, float]]:
    return dict(
        zip(curve.margins.tolist(), zip(curve.total, curve.squares, strict=True), strict=True)
    )


class Splitting(Method):
    """Adaptive multilevel splitting: replace the lowest paths by branches of the others."""

    name: Literal["ams"]
    replicas: Annotated[int, Field(ge=2, le=100_000), WHOLE] | None = optional(
        "Paths alive at a time in one repeat; 500 by default."
    )
    kill: Annotated[int, Field(ge=1, le=99_999), WHOLE] | None = optional(
        "Paths replaced in an iteration, with any that tie with them; a tenth of `replicas` by "
        "default, or up to half of them to fill a batch."
    )
    score: FormulaText | None = optional(
        "A formula that rises towards the event, a condition, `time_dependent` or `instanton`."
    )
    moving_level: FormulaText | None = optional(
        "For the `time_dependent` score: a formula in t that reaches the level at the horizon."
    )
    run_in: Duration | None = optional(
        "For a stationary start: how long before t = 0 splitting begins; `auto` measures it.",
        MODEL_TIME,
    )
    perturbation: Amplitude | None = optional(PERTURBATION)
    calibration: Calibration | None = optional(CALIBRATION)
    variant: Literal["classic", "no_extinction"] | None = optional(
        "`no_extinction` draws the step that crossed the level afresh, so that paths do not tie."
    )
    level_sample: Annotated[int, Field(ge=2, le=100_000), WHOLE] | None = optional(
        "Take each level from so many paths drawn at random. `kill` then counts among those."
    )
    importance: FormulaText | None = optional(
        "For the `classic` variant: a positive formula, in proportion to which paths get branches."
    )
    horizons: Annotated[list[Positive], Field(min_length=1, max_length=8)] | None = optional(
        "Up to 8 other horizons at which to ask the same question, for the rate function.",
        MODEL_TIME,
    )
    guide: Guide | None = optional("For the `instanton` score: one from a result's `choice`.")

    estimator = SplittingEstimator
    version = 1
    has_fixed_cost = False
    checkpoints_each = 10

    @property
    def needs_pilot(self) -> bool:
        return super().needs_pilot or (self._by_instanton and self.guide is None)

    @property
    def _by_instanton(self) -> bool:
        return (self.score or "").strip() == INSTANTON

    def fit(self, study: Study) -> Study:
        study = with_perturbation(with_replicas(study, many=500, paths_each=200))
        # Replacing a tenth at a time costs no more work than one at a time, and runs in parallel.
        ranked, stationary = self.level_sample or study.replicas, study.model.stationary
        kill = self.kill or max(1, ranked // 10, min(declared_by(study.model).batch, ranked // 2))
        self._check(study, kill)
        study = study.with_options(
            kill=kill,
            variant=self.variant or "classic",
            score=default_score(study.event) if self.score is None else self.score,
            run_in="auto" if stationary and self.run_in is None else self.run_in,
        )
        filled = study.method
        assert isinstance(filled, Splitting)
        study = replace(
            study,
            compiled=filled._scored(study.event, study.compiled, study.model),
            other_horizons=filled._at_other_horizons(study),
        )
        return with_guide(study) if self._by_instanton else study

    def _check(self, study: Study, kill: int) -> None:
        if kill >= study.replicas:
            most = f"must be less than method.replicas, which is {study.replicas}"
            raise refusal("method.kill", most)
        if self.level_sample and kill >= self.level_sample:
            raise refusal("method.level_sample", f"must be more than method.kill, which is {kill}")
        if self.importance and self.variant == "no_extinction":
            raise refusal("method.importance", "needs the classic variant; remove one of the two")
        if not study.model.stationary and self.run_in is not None:
            raise refusal("method.run_in", "needs start: stationary; remove it")
        if self.run_in != "auto" and (self.run_in or 0) > MAX_PATH_STEPS * study.model.dt:
            raise refusal("method.run_in", f"is over the limit of {MAX_PATH_STEPS:,} steps")
        if self.variant == "no_extinction" and not study.model.noisy:
            raise refusal(
                "method.variant", "a model without noise has no step to draw again; remove it"
            )
        if self._by_instanton:
            check_guidable(study, guided=False)
            if self.horizons:
                raise refusal("method.horizons", "an instanton is a score for one horizon only")
        elif self.guide:
            raise refusal("method.guide", "needs score: instanton")

    def _scored(self, event: Event, compiled: CompiledEvent, model: Model) -> CompiledEvent:
        """With the score and the run-in."""
        assert self.score is not None
        if self.moving_level is not None and self.score.strip() != TIME_DEPENDENT:
            raise refusal("method.moving_level", f"needs score: {TIME_DEPENDENT}")
        if self._by_instanton:
            score = log_chance(self.guide, compiled) if self.guide else number(0)
            if event.kind in ("final", "average"):
                score = thinned(score, max(1, compiled.until // 200))
        else:
            score = compile_score(self.score, self.moving_level, event, compiled, model)
        run_in = None
        if self.run_in != "auto":
            run_in = compiled.round_to_restart(round((self.run_in or 0) / model.dt))
        if self.importance:
            importance = parse_on(model, self.importance, "method.importance")
            compiled = replace(compiled, importance=importance)
        return replace(compiled, monitor=with_score(compiled, score), run_in=run_in)

    def _at_other_horizons(self, study: Study) -> list[CompiledEvent]:
        if self.horizons is None:
            return []
        if study.event.kind not in ("average", "final"):
            raise refusal(
                "method.horizons", "a rate function needs an average, or a final value such as x/t"
            )
        if not (horizons := sorted(set(self.horizons) - {study.event.horizon})):
            raise refusal("method.horizons", "needs a horizon that differs from the event's")
        found = []
        for horizon in horizons:
            steps_of(study, horizon, "horizons")
            other = study.event.model_copy(update={"horizon": horizon})
            found.append(self._scored(other, compile_event(other, study.model), study.model))
        return found

    def pilot(self, study: Study, on_progress: ProgressCallback) -> Choice:
        from tailrace.instantons.guiding import choose_guide
        from tailrace.methods.pilots.completing import complete

        if self.perturbation == "auto":
            return complete(study, on_progress)
        return choose_guide(study, on_progress, guided=False)

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> Sample:
        from tailrace.samplers.splitting import split

        assert self.replicas
        assert self.kill
        redraws = self.variant == "no_extinction"
        sizes = self.replicas, self.kill
        return split(simulator, event, keys, *sizes, self.amplitude, redraws, self.level_sample)

    def steps_of_a_path(self, study: Study) -> int:
        event = study.compiled
        return event.path_steps + event.run_in_by_restarts(declared_by(study.model).memory_steps)

    def sentence(self) -> str:
        score = self.score or ""
        return f"Split by {'a learned score' if len(score) > 200 else f'the score {score}'}"

    def working_size(self, study: Study) -> int:
        return max(self.state_size(study), 16)

    def paths_at_once(self, study: Study) -> int:
        return self.kill or 1

    def expected_steps(self, direct_steps: float, steps: int, way: float | None) -> float:
        """The iterations grow as -log p, which is a power of 1 to 2 of the way to the level."""
        if not way or steps <= direct_steps:
            return 3 * direct_steps
        return float(direct_steps + (steps - direct_steps) / way**1.5)
