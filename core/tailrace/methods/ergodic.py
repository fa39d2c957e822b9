"""`ergodic`: long direct runs of a stationary model. Each stretch of a run is a family."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from tailrace.estimates import intervals
from tailrace.estimates.episodes import WindowEstimator
from tailrace.estimates.pool import Pool
from tailrace.events.compiling import MAX_PATH_STEPS, CompiledEvent
from tailrace.events.stationary import for_windows, is_stationary, windows_of
from tailrace.events.study import Study
from tailrace.methods.base import Method, steps_of
from tailrace.samplers.sample import Sample
from tailrace.schema.event import LevelEvent
from tailrace.schema.fields import MODEL_TIME, WHOLE, Positive, optional
from tailrace.schema.result import Estimate
from tailrace.simulation.simulator import Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at

MAX_SAMPLES = 4 * 10**6  # in one repeat
_REACHES_IN_A_RUN = 100  # a reach is a window with its span or its separation
_HORIZONS_IN_A_RUN = 10  # for a final value


class ErgodicEstimator(WindowEstimator):
    advice_without_hits = "Run for longer, or ask for a commoner level."
    families = "episodes"

    @property
    def first_paths(self) -> int:
        compiled, runs = self.study.compiled, self.study.replicas
        windows = compiled.windows
        assert windows
        return runs * windows.blocks(compiled.until // windows.stride, compiled.interval)

    @property
    def separation(self) -> int:
        return self.study.compiled.interval

    def without_hits(self, repeats: int) -> Estimate:
        """Runs are independent trials, and so are stretches of them that are far enough apart."""
        compiled, runs = self.study.compiled, repeats * self.study.replicas
        if self.study.event.kind == "final":  # whose horizon says nothing of the memory
            return intervals.binomial(0, repeats * self.first_paths)
        windows = compiled.windows
        assert windows
        counted = compiled.until - 2 * compiled.earliest
        apart = windows.stride if windows.span is None else compiled.earliest
        return intervals.binomial(0, runs * max(counted // apart, 1))

    def direct_work(self, pool: Pool, chance: float) -> None:
        """It is the long run that others are compared with."""

    def interval(self, mean: float, share: float, repeats: int = 1) -> Estimate:
        return intervals.clustered(mean, share, repeats * self.first_paths)


class Ergodic(Method):
    """Long direct runs of a stationary model, in which every window is counted."""

    name: Literal["ergodic"]
    replicas: Annotated[int, Field(ge=2, le=1000), WHOLE] | None = optional(
        "Runs in one repeat; 32 by default."
    )
    duration: Positive | None = optional(
        "The length of a run. By default it is 100 times the window plus the `separation`; for "
        "a `final` event with no `separation`, ten horizons.",
        MODEL_TIME,
    )
    separation: Positive | None = optional(
        "Peaks closer than this are one episode; by default half a window, or the spin-up, and at "
        "least any horizon.",
        MODEL_TIME,
    )

    estimator = ErgodicEstimator
    version = 1
    selects_paths = False
    checkpoints_each = 2
    reports_saving = False
    counts_windows = True

    def fit(self, study: Study) -> Study:
        if study.compiled.year:
            raise refusal(
                "method.name", "ergodic knows no seasons; use mc for direct runs, or auto"
            )
        if not is_stationary(study.event, study.compiled, study.model):
            raise refusal(
                "method.name",
                "ergodic needs a level, start: stationary, and a model and an observable that are "
                "free of t; use auto",
            )
        if study.paths.means:
            raise refusal("paths", "ergodic gives no means; use another method")
        assert isinstance(study.event, LevelEvent)
        model, windows = study.model, windows_of(study.event, study.compiled, study.model)
        spinup = model.spec.spinup if isinstance(model.spec.spinup, float) else 0.0
        apart, duration = self.separation or (study.event.width or 0) / 2 or spinup, self.duration
        if study.event.kind == "final" and self.separation is None:
            # Nothing tells the memory, so each run is made one block.
            length = min(_HORIZONS_IN_A_RUN * study.compiled.until, MAX_SAMPLES // 4)
            length = windows.in_units(windows.samples(length)) * windows.stride
            duration = duration or time_at(length, model.dt)
            apart = duration / _HORIZONS_IN_A_RUN
        if not apart and windows.span is None:
            raise refusal("method.separation", "is missing; give a few correlation times")
        if apart > MAX_PATH_STEPS * model.dt:
            raise refusal("method.separation", f"is over the limit of {MAX_PATH_STEPS:,} steps")
        separation = max(windows.samples(apart / model.dt), 1)
        if by_the_horizon := bool(windows.span and not self.separation):
            separation = max(separation, windows.span or 0)
        reach = windows.width + max(separation, windows.span or 0)
        usual = windows.in_units(_REACHES_IN_A_RUN * reach) * windows.stride
        until = steps_of(study, duration or time_at(usual, model.dt), "duration")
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

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> Sample:
        from tailrace.samplers.long_runs import count_windows

        assert self.replicas
        assert event.windows
        return count_windows(simulator, event, keys, self.replicas, event.windows, event.interval)

    def steps_of_a_path(self, study: Study) -> int:
        if study.compiled.windows and not study.needs_pilot:
            return study.compiled.until + (study.compiled.run_in or 0)
        return super().steps_of_a_path(study)

    def sentence(self) -> str:
        return "Counted every window of long direct runs"

    def working_size(self, study: Study) -> int:
        assert study.compiled.windows
        return study.compiled.until // study.compiled.windows.stride
