"""Running an ensemble's paths to a new event again, for their series and their fields."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from tailrace.estimates.paths.collecting import PathCollector
from tailrace.estimates.paths.maps import has_climatology
from tailrace.estimates.paths.rebuilding import rebuild
from tailrace.estimates.paths.statistics import PathStatistics
from tailrace.events.compiling import compile_event
from tailrace.events.study import Study, with_segment_store
from tailrace.formulas import name
from tailrace.running.concluding.conclusion import with_paths_and_maps, without
from tailrace.running.counting.recount import Rows
from tailrace.schema.grids import Fields
from tailrace.schema.result import Result, amended
from tailrace.simulation.controls import SAME_ROWS
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.segmented import RecordingSimulator, in_segments
from tailrace.simulation.segments.field_files import FieldFiles
from tailrace.simulation.segments.local import LocalSegmentStore
from tailrace.simulation.simulator import Monitor, ProgressCallback
from tailrace.util.errors import JobFailed
from tailrace.util.randomness import Purpose, derive, repeat_keys, replica_keys

_ORDINARY_PATHS = 16  # of a program with no control run, for the ordinary means of its fields
_OTHER_ROWS = "Run again, its paths did not give the ensemble's rows. The model may have changed."
_NO_STATES = "The ensemble has no state before the event from which a path could be run again."


@dataclass(frozen=True)
class _OfAllRepeats(FieldFiles):
    def read(self, repeat: int, segment_id: str) -> Fields:
        return super().read(0, segment_id)


def with_paths(
    result: Result,
    study: Study,
    kept: PathStatistics,
    seen: Rows,
    spreads: np.ndarray,
    on_progress: ProgressCallback,
) -> Result:
    """`spreads` are those of the event's observables, by which the rows are compared."""
    if not study.paths.sample_size or result.probability.estimate == 0:
        return result
    with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
        store = None
        if in_segments(study.model):
            store = LocalSegmentStore(study.model.program, Path(folder), on_progress)
            store.begin(0, study.fields)
            study = with_segment_store(study, store)
        try:
            steps = _run_and_compare(study, kept, seen, spreads, on_progress)
            if store and study.fields and not has_climatology(study):
                kept = _with_ordinary_paths(study, kept, on_progress)
        except JobFailed as failure:
            code = "maps_not_made" if study.fields else "paths_not_rebuilt"
            result, steps = without(result, code, "The paths could not be run again", failure), 0
        else:
            files = _OfAllRepeats(store.field_files.folder, False) if store else None
            result = with_paths_and_maps(result, study, kept, on_progress, None, files)
    return amended(result, replayed=store.steps if store else steps)


def _run_and_compare(
    study: Study,
    kept: PathStatistics,
    seen: Rows,
    spreads: np.ndarray,
    on_progress: ProgressCallback,
) -> int:
    if not (paths := kept.candidates[: study.paths.sample_size]):
        raise JobFailed(_NO_STATES)
    event = replace(study.compiled, monitor=Monitor(trace=tuple(map(name, study.observed))))
    lineages = [each.legs for each in paths]
    ends = np.array([each.event_step for each in paths])
    simulator = study.model.simulator(on_progress)
    rows, steps = rebuild(
        simulator, event, study.perturbation, lineages, ends, ends[:, None], must_hit=False
    )
    stored = np.array([seen[each.lineage, each.event_step] for each in paths])
    if (abs(rows[:, 0] - stored) > SAME_ROWS * spreads).any():
        raise JobFailed(_OTHER_ROWS)
    return steps + len(paths) * spinup_of(simulator)


def _with_ordinary_paths(
    study: Study, kept: PathStatistics, on_progress: ProgressCallback
) -> PathStatistics:
    """They are new, since the ensemble's own may have been selected."""
    event, simulator = compile_event(study.event, study.model), study.model.simulator(on_progress)
    places = replica_keys(derive(repeat_keys(study.seed, -1, 1), Purpose.KEEP), _ORDINARY_PATHS)
    states = simulator.start(derive(places, Purpose.START)).states
    until = event.round_to_restart(max(event.path_steps, round(event.year or 0)))
    simulator.advance(states, derive(places, Purpose.NOISE), Monitor(), until)
    collector = PathCollector(study, PathStatistics())
    collector.note_ordinary(cast(RecordingSimulator, simulator).ordinary_segments(), 0)
    return kept.model_copy(update={"ordinary": collector.path_statistics.ordinary})
