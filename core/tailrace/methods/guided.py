"""`guided`: importance sampling along an instanton (Grafke and Vanden-Eijnden 2019, section VI)."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from tailrace.estimates.estimator import Warnings
from tailrace.estimates.families import FamilyEstimator
from tailrace.estimates.pool import Pool
from tailrace.events.compiling import CompiledEvent
from tailrace.events.study import Study
from tailrace.instantons.scores import check_guidable, potential, with_guide
from tailrace.methods.base import USUAL_INTERVALS, Method, steps_of, with_replicas
from tailrace.samplers.sample import Sample
from tailrace.schema.fields import MODEL_TIME, WHOLE, Positive, optional
from tailrace.schema.guides import Guide
from tailrace.schema.result import Choice, Estimate
from tailrace.simulation.model import with_equations
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at

_MANY_ROUTES = 4  # so many from eight first guesses suggest that there are more


class GuidedEstimator(FamilyEstimator):
    advice_without_hits = "Check that the level can be reached, or use auto."

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        yield from super().warnings(pool, chance)
        method = self.study.method
        assert isinstance(method, Guided)
        assert method.guide
        if not method.guide.converged:
            yield (
                "not_converged",
                "The instanton that guides the paths did not converge, so they may miss the "
                "likeliest route and the estimate may be far too low. Check it with auto.",
            )
        if len(method.guide.routes) >= _MANY_ROUTES:
            yield (
                "many_routes",
                f"The event has at least {len(method.guide.routes)} instantons. Any that were not "
                "found are missing from the estimate and from its interval. Check it with auto.",
            )
        effective = float(pool.mean("least_effective"))
        if effective < max(0.05 * self.study.replicas, 1.5):
            yield (
                "collapsed_weights",
                f"At some resampling, {effective:.1f} of the replicas carried all the weight, so "
                "the estimate may be far too low. Use a shorter interval, or auto.",
            )

    def _sampled(self, pool: Pool, margin: float, supported: bool) -> bool:
        """Not below where the pushed paths are."""
        return supported and margin >= pool.mean("floor") / 2


class Guided(Method):
    """Importance sampling: push the paths along the instanton, and weigh them to undo that."""

    name: Literal["guided"]
    replicas: Annotated[int, Field(ge=2, le=100_000), WHOLE] | None = optional(
        "Paths in one repeat; 1,000 by default."
    )
    interval: Positive | None = optional(
        "The time between resamplings; a twentieth of the horizon by default, and all of it for "
        "none.",
        MODEL_TIME,
    )
    guide: Guide | None = optional("From a result's `choice`, to skip finding the instanton.")

    estimator = GuidedEstimator
    version = 1
    keeps_an_ensemble = False

    @property
    def needs_pilot(self) -> bool:
        return self.guide is None

    def fit(self, study: Study) -> Study:
        check_guidable(study, guided=True)
        model, compiled = study.model, study.compiled
        # Reactions are not pushed, so cloning does all the work; without noise it can do none.
        intervals = USUAL_INTERVALS * (5 if with_equations(model, "").system.reactions else 1)
        usual = max(1, compiled.until // intervals) if model.noisy else compiled.until
        interval = self.interval or time_at(usual, model.dt)
        if (steps := steps_of(study, interval, "interval")) > compiled.until:
            most = f"must be at most the horizon, {study.event.horizon:g}"
            raise refusal("method.interval", most)
        monitor = compiled.monitor
        if self.guide:
            monitor = replace(monitor, score=potential(self.guide, compiled))
        study = with_replicas(study).with_options(interval=interval)
        return with_guide(study.with_compiled(monitor=monitor, interval=steps))

    def pilot(self, study: Study, on_progress: ProgressCallback) -> Choice:
        from tailrace.instantons.guiding import choose_guide

        return choose_guide(study, on_progress, guided=True)

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> Sample:
        from tailrace.samplers.guided import follow_instanton

        assert self.replicas
        return follow_instanton(simulator, event, keys, self.replicas)

    def sentence(self) -> str:
        return "Pushed paths along an instanton"

    def working_size(self, study: Study) -> int:
        return self.state_size(study) + 8
