"""A job that has been checked against its model, with every default filled in."""

from dataclasses import dataclass, field, replace
from typing import Any

from tailrace.events.compiling import CompiledEvent
from tailrace.schema.guides import Guide
from tailrace.schema.job import Event, Job, PathOptions, Stop
from tailrace.schema.method import MethodOptions
from tailrace.simulation.catalog import Model
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments.segment import SegmentStore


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
    numerics: int  # the version that the job began with; see `methods.base.Method.numerics`
    other_horizons: list[CompiledEvent] = field(default_factory=list)

    @property
    def needs_pilot(self) -> bool:
        return self.method.needs_pilot

    @property
    def replicas(self) -> int:
        return getattr(self.method, "replicas", None) or 1

    @property
    def perturbation(self) -> float | None:
        return getattr(self.method, "perturbation", None)

    @property
    def guide(self) -> Guide | None:
        return getattr(self.method, "guide", None)

    @property
    def kept_paths(self) -> int:
        return self.paths.keep or 0

    @property
    def certain(self) -> bool:
        """Whether every path must give the same answer."""
        fixed = not self.model.noisy and self.model.first_values is not None
        return fixed or self.compiled.decided_at_start

    def with_options(self, **options: Any) -> "Study":
        return replace(self, method=self.method.model_copy(update=options))

    def with_compiled(self, **changes: Any) -> "Study":
        return replace(self, compiled=replace(self.compiled, **changes))


def with_segment_store(study: Study, segment_store: SegmentStore) -> Study:
    return replace(study, model=segmented(study.model).using(segment_store))
