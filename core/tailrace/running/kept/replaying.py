"""`tailrace replay`: running a kept path again, and leaving all its files."""

import csv
import json
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.estimates.paths.rebuilding import route_of
from tailrace.estimates.paths.statistics import Candidate
from tailrace.events.study import Study
from tailrace.running.kept.kept_paths import Kept, values_along
from tailrace.schema.documents import as_yaml
from tailrace.simulation.model import with_equations
from tailrace.simulation.segmented import in_segments, segmented
from tailrace.simulation.segments.ages import note_age
from tailrace.simulation.segments.limits import check_folder
from tailrace.simulation.segments.rerunning import rerun
from tailrace.simulation.segments.running import Outcome, copy_state, run_segment, with_retries
from tailrace.simulation.segments.segment import Segment, SegmentStore, seed_of
from tailrace.simulation.segments.state_files import EVENT, INDEX
from tailrace.simulation.simulator import ignore_progress
from tailrace.util.errors import JobFailed
from tailrace.util.files import remove
from tailrace.util.formatting import time_at

SERIES = "observables.csv"

_MOST_VALUES = 10**7  # in the table of equations


def replay(kept: Kept, recorded: SegmentStore, folder: Path) -> dict[str, Any]:
    """Into an empty folder. Returns what its index says. Times are on the clock of the result."""
    study, path, record, _ = kept
    zero = path.event_step - round(record.event_time / study.model.dt)
    index: dict[str, Any] = {"level": record.level, "event_time": record.event_time}
    if in_segments(study.model):
        index |= _ProgramReplay(study, path, folder, zero).run(recorded)
    else:
        _of_equations(kept, folder, zero)
    (folder / INDEX).write_text(json.dumps(index, indent=1))
    return index


def _write_table(folder: Path, names: Iterable[str], rows: Iterable[Iterable[float]]) -> None:
    with (folder / SERIES).open("w", newline="", encoding="utf-8") as file:
        (writer := csv.writer(file)).writerow(["t", *names])
        writer.writerows(rows)


def _of_equations(kept: Kept, folder: Path, zero: int) -> None:
    study, path = kept.study, kept.path
    system = with_equations(study.model, "model").system
    end = study.compiled.last_step(path.event_step)
    first = max(zero, path.first_step)
    stride = 1 + (end - first) * len(study.model.observables) // _MOST_VALUES
    steps = np.union1d(np.arange(first, end + 1, stride), [path.event_step])
    values: Mapping[str, Any] = values_along(kept, steps)
    times = [time_at(step - zero, study.model.dt) for step in steps]
    _write_table(folder, values, np.column_stack([times, *values.values()]).tolist())
    at = int(np.searchsorted(steps, path.event_step))
    (folder / EVENT).mkdir()
    state = {key: float(values[key][at]) for key in system.drift}
    (folder / EVENT / "start.yaml").write_text(as_yaml(state), encoding="utf-8")


class _ProgramReplay:
    def __init__(self, study: Study, path: Candidate, folder: Path, zero: int) -> None:
        self._study, self._event, self._folder, self._zero = study, path.event_step, folder, zero
        self._program = segmented(study.model).program
        self._route, self._ends = route_of(
            study, path.legs, study.compiled.last_step(path.event_step)
        )
        # Of a long run, only the stretch that makes the event is kept.
        self._first = int(np.searchsorted(self._ends, zero, "right")) - 1 if zero > 0 else 0

    def run(self, recorded: SegmentStore) -> dict[str, Any]:
        every, rows, before = self._study.model.output_every, [], None
        index: dict[str, Any] = {
            "segments": [*map(self._about, range(self._first, len(self._route)))]
        }
        with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            looks = self._keep_perturbed, self._keep_all
            outcomes = rerun(
                self._program, self._route, Path(scratch), ignore_progress, recorded, *looks
            )
            for place, outcome in enumerate(outcomes):
                end = int(self._ends[place])
                if end == self._event:
                    self._keep_state(outcome.checkpoint.folder, _end_of(self._route[place]), EVENT)
                elif before and self._ends[place - 1] < self._event < end:
                    self._stop_at_the_event(place, before, outcome, Path(scratch))
                steps = end - every * np.arange(len(outcome.values))[::-1]
                times = [self._time(step) for step in steps]
                rows += np.column_stack([times, outcome.values]).tolist() * (place >= self._first)
                before = outcome
        _write_table(self._folder, self._study.model.observables, rows)
        return index

    def _time(self, step: int) -> float:
        return time_at(step - self._zero, self._study.model.dt)

    def _about(self, place: int) -> dict[str, Any]:
        segment = self._route[place]
        return {
            "folder": _name(place),
            "ends": self._time(self._ends[place]),
            "steps": segment.steps,
            "seed": seed_of(segment.key, segment.age if place else "start"),
            "perturbed": bool(segment.kick),
        }

    def _keep_state(self, source: Path, age: int, name: str) -> None:
        copy_state(self._program, source, age, self._folder / name)

    def _keep_perturbed(self, place: int, source: Path) -> None:
        if place >= self._first and self._route[place].kick:
            self._keep_state(source, self._route[place].age, f"{_name(place)}-perturbed")

    def _keep_all(self, place: int, source: Path) -> None:
        if place >= self._first:
            remove(target := self._folder / _name(place))
            shutil.copytree(source, target, symlinks=True)
            note_age(target, self._program.age_of(source, _end_of(self._route[place])))
            check_folder(self._folder)

    def _stop_at_the_event(
        self, place: int, before: Outcome, whole: Outcome, scratch: Path
    ) -> None:
        """It falls inside a segment, whose first part is run once more."""
        steps = self._event - int(self._ends[place - 1])
        part = Segment(**dict(self._route[place]) | {"steps": steps})
        found = with_retries(
            lambda: run_segment(
                self._program, part, before.checkpoint, scratch / EVENT, ignore_progress
            )
        )
        if not np.allclose(found.values, whole.values[: len(found.values)], rtol=1e-9, atol=0):
            raise JobFailed(
                "The program takes another course when it is asked for fewer steps, so it cannot "
                f"stop at the event. The files up to {_name(place)}, which holds it, were left."
            )
        self._keep_state(found.checkpoint.folder, _end_of(part), EVENT)


def _end_of(segment: Segment) -> int:
    return segment.age + segment.steps


def _name(place: int) -> str:
    return f"segment-{place:04}" if place else "start"
