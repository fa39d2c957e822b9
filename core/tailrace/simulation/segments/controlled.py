"""A program whose starts, and whose means for anomalies, come from a control run."""

from pathlib import Path

from tailrace.simulation.controls import Control
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.program import Program, Run, SegmentFailed
from tailrace.util.arrays import Floats


class ControlledProgram(Program):
    def __init__(self, program: Program, control: Control) -> None:
        self._program, self._control = program, control
        self.traits, self.state = program.traits, program.state

    def preparation(self) -> str | None:
        return self._program.preparation()

    def prepare(self, run: Run) -> None:
        self._program.prepare(run)

    def start(self, run: Run, seed: int) -> None:
        chosen = self._control.restarts[seed % len(self._control.restarts)]
        if not (files := checkpoints.state_files(chosen, ["*"])):
            raise SegmentFailed(f"The control run {self._control.id} has lost its restart files.")
        checkpoints.copy_files(chosen, files, run.folder)

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        rows, place = self._program.advance(run, steps, seed, age), self.traits.observables.index
        for name, source in self._control.header.anomalies.items():
            if {name, source} <= {*self.traits.observables}:
                rows[:, place(name)] = rows[:, place(source)] - self._control.means[source]
        return rows

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        self._program.perturb(run, seed, amplitude)

    def snapshot(self, folder: Path) -> tuple[str, Floats] | None:
        return self._program.snapshot(folder)
