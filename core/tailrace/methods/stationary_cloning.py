"""`cloning`: cloning on a stationary model, by a linear forecast and with starts from long runs.

It is the algorithm of `gktl` (Lestang et al. 2018) with nothing to tune. For a maximum it counts
episodes, in the manner of Aldous's Poisson clumping heuristic.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from tailrace.estimates import intervals
from tailrace.estimates.episodes import WindowEstimator
from tailrace.estimates.families import MIN_REPEATS
from tailrace.estimates.pool import Pool
from tailrace.events.compiling import CompiledEvent
from tailrace.events.stationary import for_windows, is_stationary, windows_of
from tailrace.events.study import Study
from tailrace.events.windows import Windows
from tailrace.methods.base import (
    CALIBRATION,
    PERTURBATION,
    Method,
    amplitude_of,
    with_perturbation,
    with_replicas,
)
from tailrace.samplers.stationary.forecast import Plan, plan_for
from tailrace.schema.fields import WHOLE, optional
from tailrace.schema.job import Amplitude, LevelEvent
from tailrace.schema.result import Choice, Estimate
from tailrace.schema.stationary import Calibration, Statistics
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal

if TYPE_CHECKING:
    from tailrace.samplers.sample import Sample

MAX_SAMPLES = 2 * 10**7  # that one repeat holds


def long_run_work(windows: Windows, chance: float, by_length: float, hits: float) -> float | None:
    """Its relative variance times its steps, which is about the steps from episode to episode.

    `by_length` is the weight of the `hits` times the length of their episodes.
    """
    if windows.span is None:
        return windows.stride / chance
    return float((windows.span + by_length / hits) * windows.stride / chance) if hits else None


def needs_many_repeats(study: Study) -> bool:
    """Whether a job must meet its relative error by the spread of `MIN_REPEATS` or more.

    Noise lets a rare path leap to the event with a large weight. A few repeats that lack one are
    low and look precise, so stopping on their families was 5% low on `ou`, at an error of 0.2.
    """
    return study.model.noisy and not study.model.traits


class StationaryCloningEstimator(WindowEstimator):
    advice_without_hits = "Use more replicas, or ask for a commoner level."

    @property
    def first_paths(self) -> int:
        method = self.study.method
        assert isinstance(method, StationaryCloning)
        return math.prod(method.plan(self.study.compiled).starts(self.study.replicas, method.runs))

    @property
    def separation(self) -> int:
        assert isinstance(self.study.method, StationaryCloning)
        return self.study.method.plan(self.study.compiled).separation

    @property
    def _stops_on_families(self) -> bool:
        return super()._stops_on_families and not needs_many_repeats(self.study)

    def interval(self, mean: float, share: float, repeats: int = 1) -> Estimate:
        """A population that missed the best paths is low in its variance too.

        So the upper end adds the standard error of a variance from 1/share families.
        """
        return intervals.log_normal(mean, share, larger=1 + math.sqrt(2 * share))

    def direct_work(self, pool: Pool, chance: float) -> float | None:
        return long_run_work(self.windows, chance, *pool.sum("lasting"))

    def _sampled(self, pool: Pool, margin: float, supported: bool) -> bool:
        """Not below where the tilted paths are."""
        return margin >= pool.mean("floor") and (supported or pool.repeats < MIN_REPEATS)


class StationaryCloning(Method):
    """Cloning for a stationary model: starts come from long runs, and a forecast sets the tilt."""

    name: Literal["cloning"]
    replicas: Annotated[int, Field(ge=4, le=100_000), WHOLE] | None = optional(
        "Paths in one repeat."
    )
    runs: Annotated[int, Field(ge=1, le=10_000), WHOLE] | None = optional(
        "Long runs that give a repeat its starts. Each needs a spin-up."
    )
    perturbation: Amplitude | None = optional(PERTURBATION)
    calibration: Calibration | None = optional(CALIBRATION)
    statistics: Statistics | None = optional("From a result's `choice`, to skip the pilot.")

    estimator = StationaryCloningEstimator
    version = 1
    counts_windows = True

    @property
    def needs_pilot(self) -> bool:
        return self.statistics is None or super().needs_pilot

    def fit(self, study: Study) -> Study:
        if not is_stationary(study.event, study.compiled, study.model):
            raise refusal(
                "method.name",
                "cloning needs a level, start: stationary, and a model and an observable that are "
                "free of t; use auto",
            )
        if study.paths.means:
            raise refusal("paths.means", "cloning gives no means; use another method")
        if self.perturbation is None and not study.model.noisy:
            study = study.with_options(perturbation="auto")
        study = with_perturbation(with_replicas(study, few=20, paths_each=3))
        if self.statistics is None or study.method.needs_pilot:
            return study
        assert isinstance(study.event, LevelEvent)
        compiled, windows = study.compiled, windows_of(study.event, study.compiled, study.model)
        plan = plan_for(windows, self.statistics, compiled.sign, compiled.level)
        if study.replicas * plan.length > MAX_SAMPLES:
            most = f"must be at most {MAX_SAMPLES // plan.length:,} here; use more repeats"
            raise refusal("method.replicas", most)
        compiled = for_windows(compiled, windows, windows.width - plan.first, study.model.dt)
        longest = plan.starts(study.replicas, self.runs)[1] * plan.spacing + plan.length
        return replace(study, compiled=replace(compiled, until=longest * windows.stride))

    def plan(self, event: CompiledEvent) -> Plan:
        assert self.statistics
        assert event.windows
        return plan_for(event.windows, self.statistics, event.sign, event.level)

    def pilot(self, study: Study, on_progress: ProgressCallback) -> Choice:
        from tailrace.methods.pilots.completing import complete

        return complete(study, on_progress)

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> "Sample":
        from tailrace.samplers.stationary.cloning import clone_windows

        assert self.replicas
        plan, amplitude = self.plan(event), amplitude_of(self)
        return clone_windows(simulator, event, keys, plan, self.replicas, self.runs, amplitude)

    def sentence(self) -> str:
        return "Cloned paths from long runs, by a linear forecast of the event's quantity"

    def working_size(self, study: Study) -> int:
        return study.model.state_size + self.plan(study.compiled).length // 8
