"""`ergodic`: long direct runs of a stationary model. Each stretch of a run is a family."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from tailrace.estimates import intervals
from tailrace.estimates.episodes import WindowEstimator
from tailrace.estimates.pool import Pool
from tailrace.events.compiling import MAX_PATH_STEPS, CompiledEvent
from tailrace.events.stationary import for_windows, is_stationary, windows_of
from tailrace.events.study import Study
from tailrace.methods.base import Method, steps_of, with_replicas
from tailrace.schema.fields import WHOLE, Positive, optional
from tailrace.schema.job import MODEL_TIME, LevelEvent
from tailrace.schema.result import Estimate
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at

if TYPE_CHECKING:
    from tailrace.samplers.sample import Sample

MAX_SAMPLES = 4 * 10**6  # in one repeat
_HORIZONS_IN_A_RUN = 10
_USUAL_SAMPLES, _MOST_SAMPLES = 1000, 10_000  # of one run


class ErgodicEstimator(WindowEstimator):
    advice_without_hits = "Run for longer, or ask for a commoner level."
    families = "episodes"

    @property
    def first_paths(self) -> int:
        compiled, runs = self.study.compiled, self.study.replicas
        if not (windows := compiled.windows):
            return runs
        return runs * windows.blocks(compiled.until // windows.stride, compiled.interval)

    @property
    def separation(self) -> int:
        return self.study.compiled.interval

    def without_hits(self, repeats: int) -> Estimate:
        """Runs are independent trials, and so are stretches of them that are far enough apart."""
        compiled, runs = self.study.compiled, repeats * self.study.replicas
        if not (windows := compiled.windows):
            return intervals.binomial(0, runs)
        counted = compiled.until - 2 * compiled.earliest
        apart = windows.stride if windows.span is None else compiled.earliest
        return intervals.binomial(0, runs * max(counted // apart, 1))

    def direct_work(self, pool: Pool, chance: float) -> None:
        """It is the long run that others are compared with."""

    def interval(self, mean: float, share: float, repeats: int = 1) -> Estimate:
        blocks = repeats * self.first_paths if self.study.numerics >= 6 else math.inf
        return intervals.clustered(mean, share, blocks)


class Ergodic(Method):
    """Long direct runs of a stationary model, in which every window is counted."""

    name: Literal["ergodic"]
    replicas: Annotated[int, Field(ge=2, le=1000), WHOLE] | None = optional("Runs in one repeat.")
    duration: Positive | None = optional(
        "The length of a run; ten horizons by default.", MODEL_TIME
    )
    interval: Positive | None = optional(
        "For a `final` event: the time between samples.", MODEL_TIME
    )
    separation: Positive | None = optional(
        "Peaks closer than this are one episode; by default half a window, or the spin-up, and at "
        "least any horizon.",
        MODEL_TIME,
    )

    estimator = ErgodicEstimator
    numerics = (4, 5, 6)
    reports_saving = False
    counts_windows = True

    def fit(self, study: Study) -> Study:
        if not is_stationary(study.event, study.compiled, study.model):
            raise refusal(
                "method.name",
                "ergodic needs a level, start: stationary, and a model and an observable that are "
                "free of t; use auto",
            )
        if study.paths.means or (study.paths.restarts and not self._by_windows(study)):
            raise refusal("paths", "ergodic gives no means or restarts; use another method")
        return self._fit_windows(study) if self._by_windows(study) else self._fit_final(study)

    def _by_windows(self, study: Study) -> bool:
        return study.event.kind != "final" or self.separation is not None

    def _fit_windows(self, study: Study) -> Study:
        assert isinstance(study.event, LevelEvent)
        if self.interval is not None:
            raise refusal("method.interval", "is only for a final event with no separation")
        model, windows = study.model, windows_of(study.event, study.compiled, study.model)
        spinup = model.spec.spinup if isinstance(model.spec.spinup, float) else 0.0
        apart = self.separation or (study.event.window or 0) / 2 or spinup
        if not apart and windows.span is None:
            raise refusal("method.separation", "is missing; give a few correlation times")
        if apart > MAX_PATH_STEPS * model.dt:
            raise refusal("method.separation", f"is over the limit of {MAX_PATH_STEPS:,} steps")
        separation = max(windows.samples(apart / model.dt), 1)
        if by_the_horizon := bool(windows.span and not self.separation):
            separation = max(separation, windows.span or 0)
        reach = windows.width + max(separation, windows.span or 0)
        usual = windows.in_units(10 * _HORIZONS_IN_A_RUN * reach) * windows.stride
        until = steps_of(study, self.duration or time_at(usual, model.dt), "duration")
        if (samples := until // windows.stride // windows.unit * windows.unit) <= 2 * reach:
            least = time_at(windows.in_units(2 * reach + 1) * windows.stride, model.dt)
            raise refusal("method.duration", f"must be at least {least:g}")
        until = samples * windows.stride
        affordable = min((study.step_budget or 10**15) // until, MAX_SAMPLES // samples)
        replicas = self.replicas or min(max(affordable, 2), 32)
        if replicas * samples > MAX_SAMPLES:
            most = f"gives over {MAX_SAMPLES:,} samples in a repeat; shorten it, and run more"
            raise refusal("method.duration", most)
        study = study.with_options(
            replicas=replicas,
            duration=time_at(until, model.dt),
            separation=None if by_the_horizon else time_at(separation * windows.stride, model.dt),
        )
        compiled = for_windows(study.compiled, windows, reach, model.dt)
        return replace(study, compiled=replace(compiled, until=until, interval=separation))

    def _fit_final(self, study: Study) -> Study:
        model, horizon = study.model, study.compiled.until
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
        from tailrace.samplers.stationary.ergodic import average_over_time
        from tailrace.samplers.stationary.long_runs import count_windows

        assert self.replicas
        if event.windows:
            return count_windows(
                simulator, event, keys, self.replicas, event.windows, event.interval
            )
        return average_over_time(simulator, event, keys, self.replicas)

    def sentence(self) -> str:
        return "Counted every window of long direct runs"

    def working_size(self, study: Study) -> int:
        if windows := study.compiled.windows:
            return study.compiled.until // windows.stride
        return max(study.compiled.until // study.compiled.interval // 4, self.state_size(study))
