"""`ergodic`: time averaging over long stationary runs. In the estimate, each run is a family."""

import math
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from tailrace.estimates import intervals
from tailrace.estimates.families import FamilyEstimator
from tailrace.events.compiling import CompiledEvent, can_average_over_time
from tailrace.events.study import Study
from tailrace.methods.base import Method, steps_of, with_replicas
from tailrace.schema.fields import WHOLE, Positive, optional
from tailrace.schema.job import MODEL_TIME
from tailrace.schema.result import Estimate
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at

if TYPE_CHECKING:
    from tailrace.samplers.sample import Sample

_HORIZONS_IN_A_RUN = 10
_USUAL_SAMPLES, _MOST_SAMPLES = 1000, 10_000  # of one run


class ErgodicEstimator(FamilyEstimator):
    advice_without_hits = "Use the method auto, or run for longer."

    def without_hits(self, repeats: int) -> Estimate:
        return intervals.binomial(0, repeats * self.study.replicas)


class Ergodic(Method):
    """Time averaging: the share of time that long stationary runs spend beyond the level."""

    name: Literal["ergodic"]
    replicas: Annotated[int, Field(ge=2, le=1000), WHOLE] | None = optional("Runs in one repeat.")
    duration: Positive | None = optional(
        "The length of a run; ten horizons by default.", MODEL_TIME
    )
    interval: Positive | None = optional("The time between samples of a run.", MODEL_TIME)

    estimator = ErgodicEstimator

    def fit(self, study: Study) -> Study:
        model, horizon = study.model, study.compiled.until
        if not can_average_over_time(study.event, study.compiled, model):
            raise refusal(
                "method.name",
                "ergodic needs a final event, start: stationary, and a model and an observable "
                "that are free of t; use auto",
            )
        if study.paths.means or study.paths.restarts:
            raise refusal("paths", "ergodic gives no means or restarts; use another method")
        duration = self.duration or time_at(_HORIZONS_IN_A_RUN * horizon, model.dt)
        if (until := steps_of(study, duration, "duration")) < horizon:
            least = f"must be at least the horizon, {study.event.horizon:g}"
            raise refusal("method.duration", least)
        every = model.traits.output_every if model.traits else 1
        usual = every * max(1, math.ceil((until - horizon) / every / _USUAL_SAMPLES))
        interval = self.interval or time_at(usual, model.dt)
        if (until - horizon) // (steps := steps_of(study, interval, "interval")) >= _MOST_SAMPLES:
            many = f"gives over {_MOST_SAMPLES:,} samples of a run; lengthen it"
            raise refusal("method.interval", many)
        study = with_replicas(study, many=128, few=2, paths_each=400)
        study = study.with_options(duration=duration, interval=interval)
        return study.with_compiled(until=until, interval=steps, time_averaged=True)

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> "Sample":
        from tailrace.samplers.ergodic import average_over_time

        assert self.replicas
        return average_over_time(simulator, event, keys, self.replicas)

    def sentence(self) -> str:
        return "Averaged over long runs"

    def working_size(self, study: Study) -> int:
        return max(study.compiled.until // study.compiled.interval // 4, self.state_size(study))
