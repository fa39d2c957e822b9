"""A piece of a path, identified by a hash of its inputs, and the store that holds its output."""

import hashlib
from functools import cached_property
from typing import NamedTuple, Protocol

from pydantic import BaseModel, ConfigDict, Field

from tailrace.schema.grids import Fields
from tailrace.simulation.segments.program import ProgramTraits
from tailrace.simulation.simulator import KEPT_KEYS
from tailrace.util.arrays import Floats

MAX_SEED = 2**31 - 1  # which any Fortran integer holds


class Kick(NamedTuple):
    """The perturbation with which a segment begins. There is none if the key is 0."""

    key: int = 0
    amplitude: float = 0.0
    tentative: bool = False


class Segment(BaseModel):
    """With no parent it is a start, and its spin-up."""

    model_config = ConfigDict(frozen=True)

    parent: str | None
    key: int
    steps: int
    age: int = 0  # steps since the start was made
    kick: int = 0  # the key of a perturbation to make first, or 0
    amplitude: float = 0.0
    edition: str = ""  # of a start: what else its descendants' records depend on
    # Whether it follows a pilot's test of an amplitude, so that a failure is only a finding.
    # Left out when false, as it is in the ids that stored jobs hold.
    tentative: bool = Field(False, exclude_if=lambda tentative: not tentative)
    # Whether this start is the state that a control run kept in the place of its key.
    kept: bool = Field(False, exclude_if=lambda kept: not kept)

    @classmethod
    def start(cls, traits: ProgramTraits, key: int, step: int = 0) -> "Segment":
        """A start without noise is perturbed before its spin-up, so that equal starts diverge."""
        edition = f"{traits.dt} {traits.output_every} {traits.observables}"
        if key < KEPT_KEYS and traits.control_age is not None:
            age = traits.control_age + step
            return cls(parent=None, key=key, steps=0, age=age, kept=True, edition=edition)
        amplitude = (traits.perturbation or 0.0) if traits.spinup_steps else 0.0
        return cls(
            parent=None,
            key=key,
            steps=traits.spinup_steps,
            kick=key | 1 if amplitude else 0,
            amplitude=amplitude,
            edition=edition,
        )

    def followed_by(self, key: int, steps: int, perturbation: Kick) -> "Segment":
        return Segment(
            parent=self.id,
            key=key,
            steps=steps,
            age=self.age + self.steps,
            kick=perturbation.key,
            amplitude=perturbation.amplitude if perturbation.key else 0.0,
            tentative=self.tentative or perturbation.tentative,
        )

    def twin(self) -> "Segment":
        """The same work under another id, so that it can be run twice."""
        return Segment(**self.model_dump() | {"edition": f"{self.edition} again"})

    @cached_property
    def id(self) -> str:
        return id_of(self.model_dump_json())


def id_of(segment_json: str) -> str:
    return hashlib.blake2b(segment_json.encode(), digest_size=16).hexdigest()


def seed_of(key: int, place: int | str) -> int:
    """From 1 to `MAX_SEED`."""
    digest = hashlib.blake2b(f"{key} {place}".encode(), digest_size=8).digest()
    return 1 + int.from_bytes(digest) % MAX_SEED


class Wants(NamedTuple):
    """What a sampler is waiting for, and how far it has got."""

    segments: list[Segment]
    live: set[str]  # the segments whose checkpoints may still be needed
    margin: float | None  # of the leading path
    way: float | None  # from typical paths, 0, to the event, 1


class SegmentStore(Protocol):
    """The segments that have been run."""

    def values(self, segment_id: str) -> Floats | None:
        """Its rows of observables, or None if it has not been run."""

    def fields(self, segment_id: str) -> Fields:
        """Those of a segment of the repeat that is under way."""

    def has_checkpoint(self, segment_id: str) -> bool:
        """A store that only shows records never has a state made again."""
        return True

    def has_failed(self, segment_id: str) -> bool:
        """Whether a try at it has failed, in a repeat that has not been pooled."""
        return False

    def wait(self, wants: Wants) -> None:
        """Return once some of what is wanted may have been run."""
