"""`gktl` and `gpa`: cloning, which tilts the paths towards high means or high values.

They are the Giardina-Kurchan-Tailleur-Lecomte algorithm (Lestang et al. 2018) and genealogical
particle analysis (Carney et al. 2020). The first also gives the large deviations of the mean.
"""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from tailrace.estimates.estimator import Warnings
from tailrace.estimates.families import FamilyEstimator
from tailrace.estimates.pool import Pool
from tailrace.events.compiling import CompiledEvent
from tailrace.events.scores import with_integral_as_potential, with_value_as_potential
from tailrace.events.study import Study
from tailrace.methods.base import (
    CALIBRATION,
    PERTURBATION,
    USUAL_INTERVALS,
    Method,
    steps_of,
    with_perturbation,
    with_replicas,
)
from tailrace.samplers.sample import Sample
from tailrace.schema.event import LevelEvent
from tailrace.schema.fields import MODEL_TIME, WHOLE, Number, Positive, optional
from tailrace.schema.job import Amplitude
from tailrace.schema.measured import Calibration
from tailrace.schema.result import Choice, Estimate, TiltPoint
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at

MAX_TILTS = 8
Tilts = Annotated[
    Annotated[list[Number], Field(min_length=1, max_length=MAX_TILTS), Tag("(list)")]
    | Annotated[Number, Tag("(other)")],
    Discriminator(lambda value: "(list)" if isinstance(value, list | tuple) else "(other)"),
]


class TiltingEstimator(FamilyEstimator):
    advice_without_hits = "Use a larger tilt, or several."

    @property
    def first_paths(self) -> int:
        return self.study.replicas * len(self._tilts)

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        yield from super().warnings(pool, chance)
        effective, replicas = float(pool.mean("least_effective")), self.study.replicas
        if effective < max(0.05 * replicas, 1.5):
            yield (
                "collapsed_weights",
                f"At some resampling, {effective:.1f} of the {replicas:,} replicas carried all "
                "the weight, so the estimate may be far too low. Use a shorter interval or a "
                "smaller tilt.",
            )
        covered, event = pool.curves["level"].total[0] / pool.repeats, self.study.event
        if "weight" in pool.sums:  # the curve leaves out the paths whose other conditions fail
            covered = float(pool.mean("weight"))
        brief = event.kind == "maximum" and 2 * (event.width or 0) < (event.horizon or 0)
        if brief and covered < 0.5:
            yield (
                "missing_weight",
                f"The tilted paths stand for only {covered:.0%} of ordinary ones, and a brief peak "
                "can come in any of the rest. Use auto, a smaller tilt, or more repeats.",
            )
        if pool.sum("floor") > 0:
            yield (
                "tilt_too_strong",
                "Nearly every path overshot the level, so those that only just reach it, which "
                "matter most, are missing. Use a smaller tilt.",
            )

    def findings(self, pool: Pool) -> dict[str, Any]:
        """The potential is the integral of sign x (observable - level), so that shift is undone."""
        if self.study.method.name != "gktl":
            return {}
        event, repeats, points = self.study.compiled, pool.repeats, []
        horizon = event.until * self.study.model.dt
        log_z = pool.sum("log:z") - math.log(repeats)
        spread = np.expm1(pool.sum("log:z_squared") - math.log(repeats) - 2 * log_z).clip(0)
        for i, tilt in enumerate(self._tilts):
            growth, margin = log_z[i] / horizon, pool.mean("tilted_potential")[i] / horizon
            point = TiltPoint(
                tilt=event.sign * tilt,
                scgf=growth + event.sign * tilt * event.level,
                scgf_error=math.sqrt(spread[i] / (repeats - 1)) / horizon if repeats > 1 else None,
                level=event.level_at(margin),
                rate=tilt * margin - growth,
            )
            points.append(point)
        return {"large_deviations": points}

    @property
    def _tilts(self) -> list[float]:
        assert isinstance(self.study.method, Tilting)
        return self.study.method.tilts

    def _sampled(self, pool: Pool, margin: float, supported: bool) -> bool:
        """Not below where the tilted paths are, nor in a gap between two tilts."""
        return margin >= pool.mean("floor") and (supported or pool.repeats == 1)


class Tilting(Method):
    """Cloning: resample the paths at intervals, favouring high means (gktl) or values (gpa)."""

    name: Literal["gktl", "gpa"]
    replicas: Annotated[int, Field(ge=2, le=100_000), WHOLE] | None = optional(
        "Paths in one repeat, for each tilt; 1,000 by default."
    )
    tilt: Tilts = Field(
        description="How strongly paths are pushed to the event: a number, or up to 8 in a list "
        "such as [1, 2]."
    )
    interval: Positive | None = optional(
        "The time between resamplings; a twentieth of the horizon by default.", MODEL_TIME
    )
    perturbation: Amplitude | None = optional(PERTURBATION)
    calibration: Calibration | None = optional(CALIBRATION)

    @property
    def tilts(self) -> list[float]:
        """Towards the event, whichever sign they were given."""
        return [abs(tilt) for tilt in (self.tilt if isinstance(self.tilt, list) else [self.tilt])]

    estimator = TiltingEstimator
    version = 1

    def fit(self, study: Study) -> Study:
        study = with_perturbation(with_replicas(study))
        event, compiled, model = study.event, study.compiled, study.model
        if not isinstance(event, LevelEvent):
            raise refusal("method.name", f"{self.name} needs an observable to tilt; use ams")
        about_a_mean = event.kind == "average" or event.width is not None
        if self.name == "gktl" and not about_a_mean:
            raise refusal("method.name", "gktl favours high means, not high values; use gpa or ams")
        if self.name == "gpa" and about_a_mean:
            raise refusal("method.name", "gpa favours high values, not high means; use gktl or ams")
        if (self.interval or 0) > (event.horizon or 0):
            raise refusal("method.interval", f"must be at most the horizon, {event.horizon:g}")
        usual = compiled.round_to_restart(max(1, compiled.until // USUAL_INTERVALS))
        interval = self.interval or time_at(min(usual, compiled.until), model.dt)
        return study.with_options(interval=interval).with_compiled(
            monitor=with_integral_as_potential(compiled, model.dt)
            if about_a_mean
            else with_value_as_potential(event, compiled),
            interval=steps_of(study, interval, "interval"),
            # A high value grows from a rare start as it does in splitting; a long mean hardly does.
            run_in=None if model.stationary and not about_a_mean else 0,
        )

    def pilot(self, study: Study, on_progress: ProgressCallback) -> Choice:
        from tailrace.methods.pilots.completing import complete

        return complete(study, on_progress)

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> Sample:
        from tailrace.samplers.tilting import tilt_paths

        assert self.replicas
        return tilt_paths(
            simulator, event, keys, self.replicas, np.array(self.tilts), self.amplitude
        )

    def sentence(self) -> str:
        return f"Cloned paths at the tilt {', '.join(f'{tilt:g}' for tilt in self.tilts)}"

    def state_size(self, study: Study) -> int:
        return super().state_size(study) * len(self.tilts)

    def working_size(self, study: Study) -> int:
        return self.state_size(study) + 4 * len(self.tilts)

    def expected_steps(self, direct_steps: float, steps: int, way: float | None) -> float:
        """Several tilts each have a pilot population too."""
        return direct_steps * (1.25 * len(self.tilts) if self.tilts[1:] else 1)
