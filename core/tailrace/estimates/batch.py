"""The outcome of consecutive repeats: all that the pool needs of them, and no more."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tailrace.estimates.curves import POINTS
from tailrace.job import MAX_TILTS

ROW = np.dtype(
    [
        ("estimate", "<f8"),
        ("steps", "<i8"),
        ("spinup_steps", "<i8"),
        ("extinct", "?"),
        ("path_steps", "<f8"),  # of a direct run, where the event decides that
        ("variance", "<f8"),  # of the estimate, by its genealogy
        ("ancestors", "<f8"),  # how many first paths, in effect, the estimate descends from
        ("least_effective", "<f8"),
        ("floor", "<f8"),  # the margin below which cloning leaves next to no path
        ("log_z", "<f8", (MAX_TILTS,)),
        ("tilted_potential", "<f8", (MAX_TILTS,)),
        ("low", "<f8"),
        ("high", "<f8"),
        ("exceedance", "<f8", (POINTS,)),
    ]
)


@dataclass(frozen=True)
class Batch:
    """A row for each finished repeat from `first` on, and why the next did not finish, if so."""

    first: int
    rows: NDArray[np.void]
    out_of_steps: bool = False
    failure: str | None = None

    @property
    def end(self) -> int:
        return self.first + len(self.rows)

    @property
    def halted(self) -> bool:
        return self.out_of_steps or self.failure is not None

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        np.savez(
            buffer,
            first=self.first,
            rows=self.rows,
            out_of_steps=self.out_of_steps,
            failure=self.failure or "",
        )
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Batch:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            failure = str(stored["failure"]) or None
            return cls(int(stored["first"]), stored["rows"], bool(stored["out_of_steps"]), failure)


def join_rows(parts: Sequence[NDArray[np.void]]) -> NDArray[np.void]:
    return np.concatenate([np.empty(0, ROW), *parts])
