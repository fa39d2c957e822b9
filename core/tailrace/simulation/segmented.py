"""A model that keeps its states in files and runs in segments, as whoever runs it sees it."""

from typing import Any, Protocol, TypeGuard

import numpy as np

from tailrace.schema.job import ModelSpec
from tailrace.simulation.controls import Control
from tailrace.simulation.fingerprints import Fingerprint
from tailrace.simulation.model import BlackBox, Model
from tailrace.simulation.segments.program import Program, ProgramTraits
from tailrace.simulation.segments.segment import Segment, SegmentStore
from tailrace.simulation.simulator import Retry
from tailrace.util.arrays import Floats


class SegmentedModel(BlackBox, Protocol):
    @property
    def traits(self) -> ProgramTraits:
        """Those of its program, with the job's spin-up and control run."""

    @property
    def program(self) -> Program: ...

    def using(self, segment_store: SegmentStore) -> Model:
        """The same model, with simulators that read their segments from `segment_store`."""

    def controlled(self, control: Control) -> Model:
        """The same model, with starts and the means for its anomalies from `control`."""

    def running(self, program: Program, spec: ModelSpec) -> Model:
        """The same model, with a program that wraps its own, and with that one's traits."""

    def route(self, lineage: np.ndarray[Any, Any], end: int, amplitude: float) -> list[Segment]:
        """The start and the segments of a path."""


class RecordingSimulator(Protocol):
    """That of a `SegmentedModel`."""

    def retries(self) -> dict[str, Retry]:
        """Those among the segments that it followed, by their ids."""

    def ordinary_segments(self) -> list[tuple[Segment, str]]:
        """Those that it followed before any selection, each with the name of its block of time."""

    def ordinary_runs(self) -> list[Floats]:
        """The observables of each path that nothing has selected: at its start, and then at the
        end of each segment."""


def fingerprint_of(model: Model) -> Fingerprint | None:
    """Return that of an external model, as its files were when it was loaded."""
    return getattr(model, "fingerprint", None)


def in_segments(model: Model) -> TypeGuard[SegmentedModel]:
    return hasattr(model, "program")


def segmented(model: Model) -> SegmentedModel:
    assert in_segments(model)
    return model
