"""Before a job's work begins or goes on: is the model sound, and is it still the same one?"""

import contextlib
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from tailrace.checks import identity
from tailrace.checks.identity import Stored
from tailrace.controls.identity import warnings_for_a_job
from tailrace.events.study import Study, with_segment_store
from tailrace.running.sampling.batching import PILOT
from tailrace.running.sampling.repeats import run_repeats
from tailrace.running.sampling.stopping import Allowance
from tailrace.schema.grids import Fields
from tailrace.schema.provenance import Provenance
from tailrace.simulation.catalog import ModelFamily, find_family
from tailrace.simulation.controls import open_control
from tailrace.simulation.segmented import fingerprint_of
from tailrace.simulation.segments.segment import Segment, SegmentStore, Wants
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.files import remove

_MOST_REPLAYED = 5000  # segments, among which a few are chosen


class RecordedRepeat(NamedTuple):
    study: Study  # as it was for that repeat, which may be the pilot
    repeat: int
    rows: dict[str, Floats]  # by the segment's id, with all the observables of a row in a line


def vouched(
    study: Study,
    record: Provenance,
    scratch: Path,
    on_progress: ProgressCallback,
    *,
    stored: Callable[[], Stored | None] = lambda: None,
    control_seed: int | None = None,
    family: ModelFamily | None = None,
) -> Provenance:
    """Return the record under which the job goes on, or raise `JobFailed`."""
    spec, fingerprint = study.model.spec, fingerprint_of(study.model)
    if fingerprint is None:
        return record
    is_new = fingerprint.digest not in record.fingerprints
    accepts = record.accepts_change or bool(study.job.accept_changed_model)
    has_warned = any(each.code == "control_outdated" for each in record.warnings)
    try:
        if spec.control_id and is_new and not has_warned:
            control = open_control(spec.control_id, spec.control_length)
            family = family or find_family(spec.name)
            more = warnings_for_a_job(
                control, family, control_seed, accepts, scratch / "control", on_progress
            )
            record = record.model_copy(update={"warnings": [*record.warnings, *more]})
        return identity.vouched(record, study.model, stored, scratch, on_progress)
    finally:
        remove(scratch)


def stored_work(
    study: Study, repeats: Iterable[RecordedRepeat], is_pooled: bool, on_progress: ProgressCallback
) -> Stored | None:
    """Find a job's segments by replaying its sampler, since their records hold only a hash.

    `is_pooled` says whether any of its work has gone into its estimate or its pilot's choice.
    """
    names = study.model.observables
    order = sorted(range(len(names)), key=lambda n: names[n] not in study.compiled.names)
    found: list[tuple[Segment, Floats | None]] = []
    has_records = False
    for own, repeat, rows in repeats:
        store = _Revealing(rows, len(names))
        has_records |= repeat != PILOT.start  # a pilot takes another course under a new budget
        with contextlib.suppress(_NoMore):
            replayed = with_segment_store(own, store)
            run_repeats(replayed, range(repeat, repeat + 1), Allowance(math.inf), on_progress)
        found += [(segment, values[:, order]) for segment, values in store.seen.values()]
    if is_pooled and has_records and not any(segment.parent for segment, _ in found):
        return Stored([], [])  # today's model cuts its paths into other segments
    if not (is_pooled or found):
        return None
    return Stored(found, [names[n] for n in order])


class _NoMore(Exception):
    pass


class _Revealing(SegmentStore):
    """It shows a record only once the sampler has asked for its segment."""

    def __init__(self, rows: dict[str, Floats], width: int) -> None:
        self._rows, self._width = rows, width
        self.seen: dict[str, tuple[Segment, Floats]] = {}

    def values(self, segment_id: str) -> Floats | None:
        return self.seen[segment_id][1] if segment_id in self.seen else None

    def fields(self, segment_id: str) -> Fields:
        raise _NoMore  # a sampler reads them after its long runs, which are enough to compare

    def wait(self, wants: Wants) -> None:
        new = [each for each in wants.segments if each.id in self._rows]
        if len(self.seen) > _MOST_REPLAYED and any(each.parent for each, _ in self.seen.values()):
            raise _NoMore
        if not new:
            raise _NoMore
        self.seen |= {each.id: (each, self._rows[each.id].reshape(-1, self._width)) for each in new}
