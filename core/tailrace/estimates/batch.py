"""The outcome of consecutive repeats: all that the pool needs of them, and no more."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.estimates.paths.statistics import PathStatistics

Rows = NDArray[np.void]

# Every row has these. Its other columns depend on the job; see `Pool.plus`.
_ALWAYS = np.dtype([("estimate", "<f8"), ("steps", "<i8"), ("spinup_steps", "<i8")])


@dataclass(frozen=True)
class Batch:
    """A row for each finished repeat from `first` on, and why the next did not finish, if so."""

    first: int
    rows: Rows
    path_statistics: PathStatistics = field(default_factory=PathStatistics)
    out_of_steps: bool = False
    failure: str | None = None
    choice: str | None = None  # as JSON, from a pilot, which has no rows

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
            gleanings=np.frombuffer(self.path_statistics.model_dump_json().encode(), np.uint8),
            out_of_steps=self.out_of_steps,
            failure=self.failure or "",
            choice=np.frombuffer((self.choice or "").encode(), np.uint8),
        )
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Batch:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            return cls(
                int(stored["first"]),
                stored["rows"],
                PathStatistics.model_validate_json(stored["gleanings"].tobytes()),
                bool(stored["out_of_steps"]),
                str(stored["failure"]) or None,
                stored["choice"].tobytes().decode() or None,
            )


def rows_from(columns: Mapping[str, NDArray[Any]]) -> Rows:
    kinds = [(key, column.dtype, column.shape[1:]) for key, column in columns.items()]
    rows = np.empty(len(columns["estimate"]), kinds)
    for key, column in columns.items():
        rows[key] = column
    return rows


def join_rows(parts: Sequence[Rows]) -> Rows:
    return np.concatenate(parts) if parts else np.empty(0, _ALWAYS)
