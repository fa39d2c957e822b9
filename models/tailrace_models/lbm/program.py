"""The channel as a program whose state is one file of populations."""

import math
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tailrace.schema.grids import Field
from tailrace.simulation.segments.program import (
    Program,
    ProgramTraits,
    Run,
    SegmentFailed,
    frames_in,
)
from tailrace.util.arrays import Floats
from tailrace_models.lbm import fields
from tailrace_models.lbm.geometry import Channel
from tailrace_models.lbm.lattice import Populations

if TYPE_CHECKING:
    from tailrace_models.lbm.solver import Solver

OBSERVABLES = ("drag", "lift", "u_ahead", "v_ahead", "u_wake", "v_wake")
PERTURBATION = 0.03

_EDITION = 1  # raise it with any change to the digits, or old base states would be used
_STATE = "populations.npy"
_SETTLING_FLUSHES = 4
_TIME_BETWEEN_FRAMES = 2
_MOST_BASES, _FEWEST_BASES, _CELLS_OF_BASES = 64, 2, 2**20


class ChannelProgram(Program):
    state = (_STATE,)

    def __init__(self, channel: Channel, segment: int) -> None:
        self.channel = channel
        # The mean flow, at 2/3 of the peak speed, renews all the fluid in this time.
        self._flush_steps = math.ceil(1.5 * channel.length) * channel.unit_steps
        affordable = _CELLS_OF_BASES // math.prod(channel.shape)
        self._bases = min(max(affordable, _FEWEST_BASES), _MOST_BASES)
        self.traits = ProgramTraits(
            dt=1 / channel.unit_steps,
            segment_steps=segment * channel.unit_steps,
            observables=OBSERVABLES,
            output_every=channel.row_steps,
            perturbation=PERTURBATION,
            stationary=True,
            spinup_steps=self._flush_steps,
            memory_steps=self._flush_steps,
            base_steps=(_SETTLING_FLUSHES + self._bases) * self._flush_steps,
            fields=tuple(fields.FIELDS),
        )

    def preparation(self) -> str:
        return f"lbm_channel {_EDITION} {self.channel}"

    def prepare(self, run: Run) -> None:
        """Save base states along one run, far enough apart for all the fluid to be renewed."""
        populations = fields.laminar(self.channel)
        fields.stir(self.channel, populations, 0, PERTURBATION)  # or it would stay symmetric
        self._flow(run, populations, _SETTLING_FLUSHES * self._flush_steps)
        for base in range(self._bases):
            self._flow(run, populations, self._flush_steps)
            np.save(run.folder / f"base-{base}.npy", populations)

    def start(self, run: Run, seed: int) -> None:
        base = np.random.default_rng(seed).integers(self._bases)
        np.save(run.folder / _STATE, np.load(run.prepared / f"base-{base}.npy"))

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        populations = np.load(run.folder / _STATE)
        channel, rows, frames = self.channel, [], []
        most = steps // (_TIME_BETWEEN_FRAMES * channel.unit_steps) if run.wanted_fields else 1
        for _ in range(count := frames_in(steps // channel.row_steps, most)):
            rows.append(self._flow(run, populations, steps // count))
            frames.append([fields.FIELDS[name](channel, populations) for name in run.wanted_fields])
        for name, own in zip(run.wanted_fields, zip(*frames, strict=True), strict=True):
            run.fields[name] = Field(np.array(own), fields.grid_of(channel))
        np.save(run.folder / _STATE, populations)
        return np.vstack(rows)

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        populations = np.load(run.folder / _STATE)
        fields.stir(self.channel, populations, seed, amplitude)
        np.save(run.folder / _STATE, populations)

    def snapshot(self, folder: Path) -> tuple[str, Floats]:
        return "vorticity", fields.vorticity(self.channel, np.load(folder / _STATE))

    @cached_property
    def _solver(self) -> "Solver":
        # Imported late: checking a job must not need numba.
        from tailrace_models.lbm.solver import Solver

        return Solver(self.channel)

    def _flow(self, run: Run, populations: Populations, steps: int) -> Floats:
        rows = self._solver.advance(populations, steps // self.channel.row_steps, run.on_progress)
        if not (abs(populations) < 1).all():  # far beyond any flow, and true of NaN too
            raise SegmentFailed(
                "The flow blew up. Lower model.params.speed, model.params.reynolds or "
                "method.perturbation, or raise model.params.cells."
            )
        return rows
