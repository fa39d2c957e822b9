"""A job that has been checked against its model, with every default filled in."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from tailrace.events.compiling import CompiledEvent
from tailrace.schema.event import Event
from tailrace.schema.guides import Guide
from tailrace.schema.job import Job, PathOptions, Stop
from tailrace.schema.measured import Calibration
from tailrace.schema.method import MethodOptions
from tailrace.schema.provenance import Provenance
from tailrace.simulation.controls import Control, control_of
from tailrace.simulation.model import Model, is_black_box
from tailrace.simulation.segmented import in_segments, segmented
from tailrace.simulation.segments.segment import SegmentStore

_REPLAYED, _MAPPED = 25, 5  # one step in so many, for kept paths and with fields too
KEPT_PATHS_SHARE = _MAPPED / _REPLAYED  # of what is set aside, with fields


@dataclass(frozen=True)
class Study:
    """For `auto`, all but the job become those of the pilot's choice once that is made."""

    job: Job
    seed: int
    event: Event
    method: MethodOptions
    stop: Stop
    model: Model
    compiled: CompiledEvent  # its monitor has the method's score, and a reading for each mean
    paths: PathOptions
    direct_counts: tuple[int, int] = (0, 0)  # a pilot's hits, and its ordinary paths
    has_choice: bool = False
    other_horizons: list[CompiledEvent] = field(default_factory=list)
    provenance: Provenance = field(default_factory=Provenance)  # given for making the result
    show: Callable[[Any], None] | None = None  # is given a `Sketch` of the branches as they grow

    @property
    def needs_pilot(self) -> bool:
        """The pilot also settles the step and the spin-up, and finds a given state's outcomes."""
        other_work = (
            self.chooses_step or self.spins_up_equations or bool(self.model.spec.given_state)
        )
        other_work = other_work and self.method.samples
        return self.method.needs_pilot or (other_work and not self.has_choice)

    @property
    def chooses_step(self) -> bool:
        """Its job keeps no `dt` then. A job on a control run takes that run's step."""
        return self.job.model.dt is None and not self.model.spec.control

    @property
    def spins_up_equations(self) -> bool:
        """Whether their stationary starts are neither exact nor those of a control run."""
        return not is_black_box(self.model) and bool(self.model.spec.spinup)

    @property
    def observed(self) -> list[str]:
        """The model's observables that the event depends on."""
        return sorted(self.compiled.names & {*self.model.observables})

    @property
    def replicas(self) -> int:
        return getattr(self.method, "replicas", None) or 1

    @property
    def starts(self) -> int:
        """The starts that one repeat takes. Branching needs one only for each of its long runs."""
        return getattr(self.method, "runs", None) or self.replicas

    @property
    def perturbation(self) -> float | None:
        return self.method.amplitude

    @property
    def calibration(self) -> Calibration | None:
        return getattr(self.method, "calibration", None)

    @property
    def guide(self) -> Guide | None:
        return getattr(self.method, "guide", None)

    @property
    def control(self) -> Control | None:
        return control_of(self.model.spec)

    @property
    def fields(self) -> tuple[str, ...]:
        """Those to map. A pilot's paths never are."""
        return () if self.needs_pilot else tuple(self.paths.fields or ())

    @property
    def predictor_fields(self) -> tuple[str, ...]:
        """Those of a program from which a score is learned."""
        if self.needs_pilot or not in_segments(self.model):
            return ()
        offered = self.control.kept_fields if self.control else self.model.fields
        return tuple(n for n in getattr(self.method, "predictors", None) or () if n in offered)

    @property
    def stored_fields(self) -> tuple[str, ...]:
        """Those that its segments must store."""
        return tuple(dict.fromkeys((*self.fields, *self.predictor_fields)))

    @property
    def kept_paths(self) -> int:
        return self.paths.keep or 0

    @property
    def certain(self) -> bool:
        """Whether every path must give the same answer."""
        fixed = not self.model.noisy and self.model.first_values is not None
        return fixed or self.compiled.decided_at_start

    @property
    def step_budget(self) -> int | None:
        """For the pilot and the repeats. Of `total_steps`, some are kept for replaying paths."""
        return min(filter(None, (self.stop.steps, self.total_budget)), default=None)

    @property
    def total_budget(self) -> int | None:
        if (total := self.stop.total_steps) is None:
            return None
        if not in_segments(model := self.model):
            if self.paths.fields:
                return total - total // _MAPPED
            return total - (0 if self.paths.keep == 0 else total // _REPLAYED)
        if not self.paths.restarts:  # kept paths come from recorded segments
            return total
        # By the event alone, so that a pilot's choice does not change it.
        length = self.event.horizon or getattr(self.event, "width", None) or 0
        path = 2 * round(length / self.model.dt) + model.declared.spinup_steps
        return total - min(max(self.paths.restarts * path, total // _REPLAYED), total // 2)

    def with_options(self, **options: Any) -> "Study":
        return replace(self, method=self.method.model_copy(update=options))

    def with_compiled(self, **changes: Any) -> "Study":
        return replace(self, compiled=replace(self.compiled, **changes))


def with_segment_store(study: Study, segment_store: SegmentStore) -> Study:
    return replace(study, model=segmented(study.model).using(segment_store))
