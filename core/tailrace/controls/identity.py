"""Which model a control run belongs to. Its folder holds the record, for any job to read."""

import contextlib
import itertools
from pathlib import Path

import numpy as np

from tailrace.checks import identity
from tailrace.checks.identity import ACCEPT, DEEPEST, Comparison, Stored
from tailrace.controls.job import ControlJob
from tailrace.controls.result import ControlResult
from tailrace.controls.writing import edition_of, scratch_in
from tailrace.estimates.catalogue import HARMLESS
from tailrace.schema.base import Caveat
from tailrace.schema.provenance import Provenance
from tailrace.simulation.catalog import ModelFamily, digest_on_disk, find_family
from tailrace.simulation.controls import HEADER, SERIES, Control, Header, chunks_of
from tailrace.simulation.fingerprints import Fingerprint
from tailrace.simulation.model import Model
from tailrace.simulation.segmented import fingerprint_of, segmented
from tailrace.simulation.segments.segment import Kick, Segment
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed
from tailrace.util.files import keep_whole, locked
from tailrace.util.folders import cache_folder, control_folder
from tailrace.util.randomness import Purpose, derive, repeat_keys
from tailrace.util.storage import storage

PROVENANCE = "provenance.json"

_MOST_RUNS = 32  # among which to choose the paths that are run again


def record_of(folder: Path) -> Provenance:
    try:
        return Provenance.model_validate_json(storage(folder).read(folder / PROVENANCE))
    except FileNotFoundError:
        return Provenance()


def accept_a_change(folder: Path, accepts: bool) -> None:
    if (record := record_of(folder)).accepts_change != accepts:
        _write(folder, record.model_copy(update={"accepts_change": accepts}))


def vouch(job: ControlJob, model: Model, folder: Path, on_progress: ProgressCallback) -> Provenance:
    """Raises `JobFailed` unless the control run can go on with this model."""
    if not (fingerprint := fingerprint_of(model)):
        return Provenance()
    if (record := record_of(folder)).covers(fingerprint.digest):
        return record
    with locked(cache_folder() / "locks" / folder.name[:2], on_progress), scratch_in(folder) as own:
        if (record := record_of(folder)).covers(fingerprint.digest):
            return record
        seed = None if job.existing else job.seed
        record = record.model_copy(update={"seed": seed})
        record = identity.vouched(
            record, model, lambda: _stored(folder, model, record), own, on_progress
        )
        steps = record.segment_steps or model.restart_every
        return _write(folder, record.model_copy(update={"segment_steps": steps}))


def still_stands(
    job: ControlJob, model: Model, folder: Path, on_progress: ProgressCallback
) -> bool:
    """Say whether a chunk can be kept, although the model may have been edited while it ran."""
    own = fingerprint_of(model)
    if not (own and own.folder) or own.digest == digest_on_disk(job.model.name):
        return True
    edited = find_family(job.model.name).configure(job.model)
    return own.digest in vouch(job, edited, folder, on_progress).fingerprints


def stamped(result: ControlResult, folder: Path) -> ControlResult:
    record = record_of(folder)
    cost = result.cost.model_copy(update={"check_steps": record.check_steps})
    more = {"checks": [*result.checks, *record.checks], "cost": cost}
    return record.stamped(result.model_copy(update=more))


def warnings_for_a_job(
    control: Control,
    family: ModelFamily,
    seed: int | None,
    accepts: bool,
    scratch: Path,
    on_progress: ProgressCallback,
) -> list[Caveat]:
    """Raises `JobFailed` if the control is of another model. `seed` is for one with no record."""
    folder = control_folder(control.id)
    record, model = record_of(folder), family.configure(control.header.model)
    record = record if record.fingerprints else record.model_copy(update={"seed": seed})
    fingerprint = fingerprint_of(model) or Fingerprint()
    what = identity.what_changed(fingerprint, record.parts, "the control run was made")
    found = Comparison()
    if fingerprint.digest not in record.fingerprints:
        found = _compared(control, model, record, scratch, on_progress)
    if found.difference and not accepts:
        raise JobFailed(
            f"{what} {found.difference} Make the control run again, or undo the change. To use it "
            f"anyway, pass {ACCEPT} (--accept-changed-model).{found.log}"
        )
    if found.difference:
        return [
            Caveat(code="model_changed", message=f"{what} The change was accepted."),
            _outdated("The control run's starts, means and counts are those of the earlier model."),
        ]
    if any(each.code not in HARMLESS for each in record.warnings):
        return [_outdated("The control run was extended after its model had changed.")]
    if not found.is_made and (record.fingerprints or control.header.edition != edition_of(model)):
        return [_outdated(f"{what} Its segments cannot be run again to test it.")]
    return []


def _outdated(reason: str) -> Caveat:
    return Caveat(code="control_outdated", message=f"{reason} Make the control run again.")


def _compared(
    control: Control, model: Model, record: Provenance, scratch: Path, on_progress: ProgressCallback
) -> Comparison:
    """The cache notes a control that repeats, so that only one job pays for the test."""
    fingerprint = fingerprint_of(model)
    digest = fingerprint and fingerprint.digest
    if (passed := cache_folder() / "checks" / f"{digest}-control-{control.id}").exists():
        return Comparison()
    work = _stored(control_folder(control.id), model, record)
    assert work is not None
    found = identity.compare(model, work, record.parts, scratch, on_progress)
    if digest and found == Comparison():
        keep_whole(passed, b"", durable=False)
    return found


def _stored(folder: Path, model: Model, record: Provenance) -> Stored | None:
    """Return the first segments of its runs, as `extending` made them."""
    with contextlib.suppress(FileNotFoundError):
        header = Header.model_validate_json(storage(folder).fetch(folder / HEADER).read_bytes())
        runs = {run: _first_rows(folder, run) for run in range(min(header.runs, _MOST_RUNS))}
        if not any(map(len, runs.values())):
            return None
        segments: list[tuple[Segment, Floats | None]] = []
        steps = record.segment_steps or model.restart_every
        count = max(steps // header.row_steps, 1)
        for run, rows in runs.items() if record.seed is not None else ():
            keys = repeat_keys(record.seed or 0, run, 1)
            segment = Segment.start(segmented(model).traits, int(derive(keys, Purpose.START)[0]))
            segments.append((segment, None))
            for first in range(0, min(len(rows), DEEPEST * count) - count + 1, count):
                segment = segment.followed_by(int(derive(keys, Purpose.NOISE)[0]), steps, Kick())
                segments.append((segment, np.array(rows[first : first + count])))
        return Stored(segments, header.observables)
    return None


def _first_rows(folder: Path, run: int) -> Floats:
    chunks = itertools.islice(chunks_of(folder, run), DEEPEST)
    parts = [np.load(each.folder / SERIES, "r").T for each in chunks]
    return np.concatenate(parts) if parts else np.empty((0, 0))


def _write(folder: Path, record: Provenance) -> Provenance:
    storage(folder).write(folder / PROVENANCE, record.model_dump_json().encode())
    return record
