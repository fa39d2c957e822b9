"""A program whose starts, and whose means for anomalies, come from a control run."""

from collections.abc import Sequence

from tailrace.simulation.controls import Control
from tailrace.simulation.segments.ages import note_age
from tailrace.simulation.segments.program import Member, Program, Run, SegmentFailed, WrappedProgram
from tailrace.util.arrays import Floats
from tailrace.util.storage import storage


class ControlledProgram(WrappedProgram):
    def __init__(self, program: Program, control: Control) -> None:
        super().__init__(program)
        self._control = control

    def start(self, run: Run, seed: int) -> Floats | None:
        if not (starts := self._control.starts):
            return self._program.start(run, seed)
        self.start_at_kept(run, starts[seed % len(starts)], 0)
        return None

    def start_at_kept(self, run: Run, place: int, age: int) -> None:
        chosen = self._control.restarts[place]
        if not storage(chosen).copy(chosen, run.folder):
            raise SegmentFailed(f"The control run {self._control.id} has lost its restart files.")
        if (ages := self._control.ages) is not None:
            note_age(run.folder, int(ages[place]) - age)

    def advance_all(self, members: Sequence[Member], steps: int) -> Sequence[Floats]:
        found, place = super().advance_all(members, steps), self.traits.observables.index
        for name, source in self._control.header.anomalies.items():
            for rows in found if {name, source} <= {*self.traits.observables} else ():
                rows[:, place(name)] = rows[:, place(source)] - self._control.means[source]
        return found
