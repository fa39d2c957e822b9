"""A program whose starts, and whose means for anomalies, come from a control run."""

from tailrace.simulation.controls import Control
from tailrace.simulation.segments.ages import note_age
from tailrace.simulation.segments.program import Program, Run, SegmentFailed, WrappedProgram
from tailrace.util.arrays import Floats
from tailrace.util.storage import storage


class ControlledProgram(WrappedProgram):
    def __init__(self, program: Program, control: Control) -> None:
        super().__init__(program)
        self._control = control

    def start(self, run: Run, seed: int) -> None:
        self.start_at_kept(run, seed % len(self._control.restarts))

    def start_at_kept(self, run: Run, place: int) -> None:
        chosen = self._control.restarts[place]
        if not storage(chosen).copy(chosen, run.folder):
            raise SegmentFailed(f"The control run {self._control.id} has lost its restart files.")
        note_age(run.folder, self._control.age_of(chosen))

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        rows, place = self._program.advance(run, steps, seed, age), self.traits.observables.index
        for name, source in self._control.header.anomalies.items():
            if {name, source} <= {*self.traits.observables}:
                rows[:, place(name)] = rows[:, place(source)] - self._control.means[source]
        return rows
