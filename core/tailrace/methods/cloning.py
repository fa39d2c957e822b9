"""`cloning`: branches that grow off ordinary runs: long ones, or members with a horizon."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from tailrace.estimates.trees import TreeEstimator
from tailrace.events.compiling import CompiledEvent
from tailrace.events.stationary import (
    for_windows,
    has_windows,
    is_in_long_runs,
    windows_of,
)
from tailrace.events.study import Study
from tailrace.methods.base import (
    BEYOND_A_PERIOD,
    CALIBRATION,
    PERTURBATION,
    Method,
    Sampler,
    with_perturbation,
)
from tailrace.methods.branch_sizes import (
    FEWEST_REPLICAS,
    MOST_REPLICAS,
    MOST_RUNS,
    most_segments,
    usual_replicas,
    usual_runs,
)
from tailrace.methods.predictors import PREDICTORS, Names, checked_predictors, predictors_of
from tailrace.samplers.branching.plan import Plan
from tailrace.samplers.sample import Sample
from tailrace.schema.fields import WHOLE, optional
from tailrace.schema.job import Amplitude
from tailrace.schema.measured import Calibration, Statistics
from tailrace.schema.result import Choice
from tailrace.simulation.model import declared_by
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import NO_END, ProgressCallback, Simulator
from tailrace.util.arrays import Keys
from tailrace.util.errors import refusal


class Branching(Method):
    """Branches off a control run, long runs or members, which count in the answer too."""

    name: Literal["cloning"]
    replicas: Annotated[int, Field(ge=FEWEST_REPLICAS, le=MOST_REPLICAS), WHOLE] | None = optional(
        "The size of one repeat: it takes as many steps as so many paths to the event."
    )
    runs: Annotated[int, Field(ge=1, le=MOST_RUNS), WHOLE] | None = optional(
        "The long runs or the members of a repeat that needs its own. Each needs a spin-up."
    )
    predictors: Names | None = optional(PREDICTORS)
    perturbation: Amplitude | None = optional(PERTURBATION)
    calibration: Calibration | None = optional(CALIBRATION)
    statistics: Statistics | None = optional("From a result's `choice`, to skip the pilot.")

    estimator = TreeEstimator
    version = 2
    counts_windows = True

    @property
    def needs_pilot(self) -> bool:
        return self.statistics is None or super().needs_pilot

    @property
    def only_counts(self) -> bool:
        return bool(self.statistics and not self.statistics.branch_share)

    @property
    def amplitude(self) -> float | None:
        return None if self.only_counts else super().amplitude

    def fit(self, study: Study) -> Study:
        if not has_windows(study.event):
            raise refusal(
                "method.name", "cloning cannot follow a transition with `avoid`; use auto"
            )
        if study.certain:
            raise refusal("method.name", "every path gives the same answer here; use auto")
        if study.paths.means:
            raise refusal("paths.means", "cloning gives no means; use another method")
        if self.perturbation is None and not study.model.noisy:
            study = study.with_options(perturbation="auto")
        study = with_perturbation(study).with_options(predictors=checked_predictors(study))
        if self.statistics is None or study.method.needs_pilot:
            return study
        windows = windows_of(study.event, study.compiled, study.model)
        plan = Plan(windows, self.statistics)
        plan = replace(plan, replicas=self.replicas or usual_replicas(study, plan))
        spinup = study.model.spec.spinup
        unknown = 10 * self.statistics.memory * study.model.stationary
        spinup = spinup / study.model.dt if isinstance(spinup, float) else unknown
        batch = declared_by(study.model).batch
        plan = replace(plan, runs=self.runs or usual_runs(plan, round(spinup), batch))
        if plan.segments > plan.most_segments:
            most = plan.most_segments * plan.segment // plan.reach
            raise refusal("method.replicas", f"must be at most {most:,} here; use more repeats")
        if plan.runs * plan.shortest_run > plan.most_segments:
            raise refusal("method.runs", "are too many for one repeat, with so long an event")
        compiled = for_windows(study.compiled, windows, plan.shown, study.model.dt)
        is_long = is_in_long_runs(study.event, study.compiled, study.model)
        until = NO_END if is_long else compiled.until
        compiled = replace(compiled, until=until, interval=plan.separation)
        if is_long and (period := getattr(study.job.event, "period", None)):
            exposure = compiled.year * study.model.dt if compiled.year else compiled.exposure
            compiled = replace(compiled, rarest=(exposure or 0) / period / BEYOND_A_PERIOD)
        study = study.with_options(replicas=plan.replicas, runs=plan.runs)
        return replace(study, compiled=compiled)

    def plan(self, event: CompiledEvent) -> Plan:
        assert self.statistics
        assert event.windows
        return Plan(event.windows, self.statistics, self.replicas or 0, self.runs or 1)

    def planned_steps(self, study: Study) -> int:
        if not (self.statistics and (windows := study.compiled.windows)):
            return 0
        plan = self.plan(study.compiled)
        return plan.segments * plan.segment * windows.stride

    def pilot(self, study: Study, on_progress: ProgressCallback) -> Choice:
        from tailrace.methods.pilots.completing import complete_branching

        return complete_branching(study, on_progress)

    def sampler(self, study: Study, first: int) -> Sampler:
        return partial(self._repeat, study, first)

    def _repeat(
        self, study: Study, place: int, simulator: Simulator, event: CompiledEvent, key: Keys
    ) -> Sample:
        from tailrace.ensembles.sketch import sketch_of
        from tailrace.methods.pilots.trunk import stored_runs
        from tailrace.samplers.branching.observing import Observer
        from tailrace.samplers.branching.repeat import branch
        from tailrace.samplers.branching.trunk import Trunk

        plan, predictors = self.plan(event), predictors_of(study)
        observer = Observer(simulator, event, predictors, plan.segment, study.model.output_every)
        stored = stored_runs(study, plan, predictors, most_segments(study, plan), place)
        shown = event.earliest + math.ceil(-min([0, *(study.paths.lags or ())]) / study.model.dt)
        replays, first_age = not in_segments(study.model), declared_by(study.model).first_age
        trunk = Trunk(observer, plan, key, stored, shown, replays, first_age)

        def show() -> None:
            if study.show and not place and event is study.compiled:
                scale = study.model.dt, event.level, event.sign
                study.show(sketch_of(trunk.ensemble, trunk.size, *scale))

        return branch(trunk, observer, plan, key, self.amplitude, show)

    def grows_branches(self, study: Study) -> bool:
        return True

    def sentence(self) -> str:
        if self.only_counts:
            return "Counted the event in the ordinary runs"
        return "Grew branches off the ordinary runs, by a linear forecast of the event's quantity"

    def working_size(self, study: Study) -> int:
        """A repeat runs alone, since its own paths fill the vector lanes."""
        return NO_END
