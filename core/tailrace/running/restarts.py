"""The restart files of the most extreme paths.

Keeping every ancestor's checkpoint in case it leads to one would fill the disk, so those paths are
run again at the end, and checked against their records.
"""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from tailrace.estimates.paths.statistics import Candidate
from tailrace.events.study import Study
from tailrace.samplers.lineage import LEG
from tailrace.schema.result import RestartPoint, Restarts, Snapshot
from tailrace.simulation.segmented import segmented
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.limits import check_disk
from tailrace.simulation.segments.running import run_segment, with_retries
from tailrace.simulation.segments.segment import SegmentStore, seed_of
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.errors import JobFailed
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
        lineage, end = np.frombuffer(path.lineage, LEG), event.until
        if event.ends_at_level or event.windows:
            end = min(event.round_to_restart(path.event_step), end)
        route = model.route(lineage, end, study.perturbation or 0.0)
        ends = int(lineage["step"][0]) + np.cumsum([0, *(each.steps for each in route[1:])])
        # For a moving mean, the event is in the middle of its window.
        nearest = abs(
            ends
            - (
                path.event_step
                - (
                    event.windows.width * event.windows.stride
                    if event.windows
                    else event.monitor.delay
                )
                / 2
            )
        ).argmin()

        parent, snapshot = None, None
        for place, segment in enumerate(route):
            copy = partial(self._copy, model.program.state, self.folder / f"{name}/{place:04}")
            work = partial(
                run_segment, model.program, segment, parent, scratch / segment.id, on_progress
            )
            values, sealed, _ = with_retries(partial(work, before_advance=copy))
            recorded = self.segment_store.values(segment.id)
            if recorded is None or not np.array_equal(values, recorded):
                raise JobFailed("From the same state and seed, a segment gave other values.")
            if place == nearest and (field := model.program.snapshot(sealed.folder)):
                rounded = [[float(f"{value:.4g}") for value in row] for row in field[1]]
                snapshot = Snapshot(field=field[0], time=time_at(ends[place], dt), values=rounded)
            if parent is not None:
                checkpoints.remove(parent.folder)
            parent = sealed

        points = [
            RestartPoint(
                folder=f"{name}/{place:04}",
                time=time_at(ends[place - 1], dt),
                steps=segment.steps,
                seed=seed_of(segment.key, segment.age),
            )
            for place, segment in enumerate(route[1:], 1)
        ]
        level, when = event.level + event.sign * path.margin, time_at(path.event_step, dt)
        return Restarts(level=level, event_time=when, segments=points, snapshot=snapshot)

    def _copy(self, globs: tuple[str, ...], target: Path, source: Path) -> None:
        checkpoints.copy_files(source, checkpoints.state_files(source, globs), target)
        check_disk(sum(file.stat().st_size for file in self.folder.rglob("*") if file.is_file()))
