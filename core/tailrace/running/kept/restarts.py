"""The restart files of the most extreme paths.

Keeping every ancestor's checkpoint in case it leads to one would fill the disk, so those paths are
run again at the end, and checked against their records.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from tailrace.estimates.paths.rebuilding import route_of
from tailrace.estimates.paths.statistics import Candidate
from tailrace.events.study import Study
from tailrace.schema.result import RestartPoint, Restarts, Snapshot
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments.limits import check_folder
from tailrace.simulation.segments.rerunning import rerun
from tailrace.simulation.segments.running import copy_state
from tailrace.simulation.segments.segment import SegmentStore, seed_of
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.formatting import time_at


@dataclass(frozen=True)
class RestartWriter:
    segment_store: SegmentStore
    folder: Path  # new; it gets a folder for each path

    def keep(
        self, study: Study, extremes: list[Candidate], on_progress: ProgressCallback
    ) -> tuple[list[Restarts], int]:
        """Returns what the result says of them, and the steps that they took."""
        self.folder.mkdir(parents=True, exist_ok=True)
        kept = []
        for rank, path in enumerate(extremes, 1):
            with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
                kept.append(
                    self._run_again(study, path, f"path-{rank}", Path(scratch), on_progress)
                )
            (self.folder / f"path-{rank}.json").write_text(
                kept[-1].model_dump_json(indent=1, exclude={"snapshot"})
            )
        return kept, sum(point.steps for path in kept for point in path.segments)

    def _run_again(
        self, study: Study, path: Candidate, name: str, scratch: Path, on_progress: ProgressCallback
    ) -> Restarts:
        model, event, dt = segmented(study.model), study.compiled, study.model.dt
        route, ends = route_of(study, path.legs, study.compiled.last_step(path.event_step))
        # For a moving mean, the event is in the middle of its window.
        width = event.windows.width * event.windows.stride if event.windows else event.monitor.delay
        nearest, snapshot = abs(ends - (path.event_step - width / 2)).argmin(), None

        def copy(place: int, source: Path) -> None:
            copy_state(model.program, source, route[place].age, self.folder / f"{name}/{place:04}")
            check_folder(self.folder)

        outcomes = rerun(model.program, route, scratch, on_progress, self.segment_store, copy)
        for place, outcome in enumerate(outcomes):
            if place == nearest and (field := model.program.snapshot(outcome.checkpoint.folder)):
                rounded = [[float(f"{value:.4g}") for value in row] for row in field[1]]
                snapshot = Snapshot(field=field[0], time=time_at(ends[place], dt), values=rounded)

        points = [
            RestartPoint(
                folder=f"{name}/{place:04}",
                time=time_at(ends[place - 1], dt),
                steps=segment.steps,
                seed=seed_of(segment.key, segment.age),
            )
            for place, segment in enumerate(route[1:], 1)
        ]
        level, when = event.level_at(path.margin), time_at(path.event_step, dt)
        return Restarts(level=level, event_time=when, segments=points, snapshot=snapshot)
