"""`steer`: sequential Monte Carlo, which resamples by a score that `auto` has learned."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from tailrace.estimates.families import FamilyEstimator
from tailrace.estimates.pool import Pool
from tailrace.events.compiling import CompiledEvent
from tailrace.events.inputs import with_inputs
from tailrace.events.study import Study
from tailrace.methods.base import (
    CALIBRATION,
    PERTURBATION,
    Method,
    with_perturbation,
    with_replicas,
)
from tailrace.samplers.sample import Sample
from tailrace.schema.event import LevelEvent
from tailrace.schema.fields import SANE, WHOLE, optional
from tailrace.schema.job import Amplitude
from tailrace.schema.learned import LearnedScore
from tailrace.schema.measured import Calibration
from tailrace.schema.result import Choice
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal
from tailrace.util.formatting import counted

if TYPE_CHECKING:
    from tailrace.samplers.steering import Settings

_BREADTH, _BREADTH_OF_A_RANGE = 0.15, 0.6


class SteeringEstimator(FamilyEstimator):
    advice_without_hits = "Check that the level can be reached, or give auto a larger budget."

    @property
    def first_paths(self) -> int:
        assert isinstance(self.study.method, Steering)
        islands = self.study.method.islands or 1
        return islands if islands > 1 else self.study.replicas

    @property
    def skewness(self) -> float:
        """Far in the tail a rare path leaps to the event with a large weight.

        Most jobs see none, so they come out low, and stop early on `relative_error` too.
        """
        return 4.0

    def _sampled(self, pool: Pool, margin: float, supported: bool) -> bool:
        """Commoner levels have only a share of the replicas."""
        return supported


class Steering(Method):
    """Steering: resample the paths by a score that `auto` has learned."""

    name: Literal["steer"]
    replicas: Annotated[int, Field(ge=2, le=100_000), WHOLE] | None = optional(
        "The most paths alive at a time in one repeat; 1,000 by default, or 100 for a costly model."
    )
    islands: Annotated[int, Field(ge=1, le=1000), WHOLE] | None = optional(
        "Independent parts of the replicas, whose spread gives one repeat its error; 1 by default."
    )
    breadth: Annotated[float, Field(ge=0, le=0.8), *SANE] | None = optional(
        "The share of the replicas that is spread over commoner levels; 0.15 by default, or 0.6 "
        "with `curve_from`."
    )
    perturbation: Amplitude | None = optional(PERTURBATION)
    calibration: Calibration | None = optional(CALIBRATION)
    score: LearnedScore = Field(description="From the `choice` of an `auto` job's result.")

    estimator = SteeringEstimator
    version = 1

    def fit(self, study: Study) -> Study:
        study = with_perturbation(with_replicas(study))
        if not isinstance(event := study.event, LevelEvent):
            raise refusal("method.name", "steer needs a horizon and a level; use auto or ams")
        steps = self.score.steps
        compiled = with_inputs(study.compiled, self.score.observables, study.model)
        starts = steps[0] == 0 or (steps[0] < 0 and study.model.stationary)
        on_time = steps[-1] < compiled.until and not any(n % compiled.restart_steps for n in steps)
        if not (starts and on_time and compiled.inputs == len(self.score.centre)):
            raise refusal(
                "method.score", "was learned for another horizon, window or start; use auto"
            )
        if 2 * (self.islands or 1) > study.replicas:
            raise refusal("method.islands", "must be at most half of method.replicas")
        usual = _BREADTH if event.curve_from is None else _BREADTH_OF_A_RANGE
        breadth = usual if self.breadth is None else self.breadth
        study = study.with_options(breadth=breadth, islands=self.islands or 1)
        return replace(study, compiled=compiled)

    def settings(self) -> "Settings":
        from tailrace.samplers.steering import Settings

        replicas, islands = self.replicas or 0, self.islands or 1
        return Settings(self.score, replicas, islands, self.breadth or 0.0, self.amplitude)

    def pilot(self, study: Study, on_progress: ProgressCallback) -> Choice:
        from tailrace.methods.pilots.completing import complete

        return complete(study, on_progress)

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> Sample:
        from tailrace.samplers.steering import steer

        return steer(simulator, event, keys, self.settings())

    def sentence(self) -> str:
        inputs = ", ".join(self.score.observables) or "the event's own quantity"
        times = counted(len(self.score.steps) - 1, "time")
        return f"Resampled {times}, using a score learned from {inputs}"

    def working_size(self, study: Study) -> int:
        return self.state_size(study) + 8
