"""The short form of `tailrace check` that the first job on a fingerprint runs."""

import contextlib
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel

from tailrace.schema.base import Caveat, Check
from tailrace.simulation.catalog import family_on_disk
from tailrace.simulation.checking.checks import changed_files, listing, of_clones, wrote_outside
from tailrace.simulation.checking.findings import Finding
from tailrace.simulation.checking.fixtures import ProgramFixture
from tailrace.simulation.fingerprints import Fingerprint, note_outputs
from tailrace.simulation.model import Model, declared_by
from tailrace.simulation.segmented import fingerprint_of, segmented
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.errors import JobFailed
from tailrace.util.files import keep_whole, locked
from tailrace.util.folders import cache_folder
from tailrace.util.version import __version__

_OUTCOMES = {"ok": "passed", "warning": "not_tested", "failed": "failed"}


class Checked(BaseModel):
    checks: list[Check]
    steps: int
    is_whole: bool = True
    warnings: list[Caveat] = []


def check_once(model: Model, scratch: Path, on_progress: ProgressCallback) -> Checked:
    """Raises `JobFailed` for a fault that makes answers wrong, and then tests again next time."""
    fingerprint = fingerprint_of(model)
    if not (fingerprint and fingerprint.digest):
        return _checked(model, scratch, on_progress)
    file = file_of(fingerprint)
    with locked(file.with_suffix(".lock"), on_progress):
        if file.exists():
            return Checked.model_validate_json(file.read_bytes())
        found = _checked(model, scratch, on_progress)
        # It loses the files that the model was seen to write. Any other change is an edit.
        if found.is_whole and (now := _now(model)).parts.items() <= fingerprint.parts.items():
            keep_whole(file_of(now), found.model_dump_json().encode(), durable=False)
        return found


def file_of(fingerprint: Fingerprint) -> Path:
    """Return where the cache keeps what the check found."""
    return cache_folder() / "checks" / f"{fingerprint.digest}-{__version__}.json"


def _now(model: Model) -> Fingerprint:
    """Return its fingerprint as its files are now."""
    own = fingerprint_of(model) or Fingerprint()
    return getattr(own.folder and family_on_disk(model.spec.name), "fingerprint", own)


def _checked(model: Model, scratch: Path, on_progress: ProgressCallback) -> Checked:
    """It runs the job's own params and starts, for which any base run is needed anyway."""
    spinup = min(declared_by(model).spinup_steps, model.restart_every)
    traits, fingerprint = replace(segmented(model).traits, spinup_steps=spinup), _now(model)
    fixture = ProgramFixture(segmented(model).program, traits, scratch, on_progress)
    before, found = fingerprint.folder and listing(fingerprint.folder), list[Finding]()
    trouble = None
    try:
        found.extend(of_clones(fixture, segments=2, is_brief=True))
    except JobFailed as failure:  # the job's own segments will fail too, or else it does no harm
        trouble = str(failure)
    for each in found:
        if each.is_fatal:
            raise JobFailed(
                f"The model {model.spec.name} would give a wrong answer. {each.message} "
                f"`tailrace check {model.spec.name}` tests it again."
            )
    if fingerprint.folder and before:
        with contextlib.suppress(JobFailed):
            found += _of_its_writing(model, fixture, fingerprint, before)
    checks = [
        Check(name=each.check, outcome=_OUTCOMES[each.verdict], sentence=each.message)
        for each in found
        if each.check in ("restart", "batch") or each.verdict == "failed"
    ]
    if trouble:
        said = f"A run of the test failed. {trouble.splitlines()[0][:300]}"
        checks.append(Check(name="restart", outcome="not_tested", sentence=said))
    growth = (each.message for each in found if each.check == "state_size")
    warnings = [Caveat(code="state_grows", message=each) for each in growth]
    return Checked(checks=checks, steps=fixture.steps, is_whole=not trouble, warnings=warnings)


def _of_its_writing(
    model: Model, fixture: ProgramFixture, fingerprint: Fingerprint, before: dict[str, object]
) -> list[Finding]:
    """A file is the model's output only if it changes twice, since a user may have edited it."""
    assert fingerprint.folder
    between, meanwhile = listing(fingerprint.folder), _now(model)
    changed = {*changed_files(before, between), *meanwhile.changed_since(fingerprint.parts)}
    if not changed:
        return []
    fixture.advance(fixture.start(6), fixture.traits.segment_steps, 7)
    inside = changed & {*changed_files(between, listing(fingerprint.folder))}
    if outputs := inside | (changed & {*_now(model).changed_since(meanwhile.parts)}):
        note_outputs(fingerprint.folder, outputs)
    return [wrote_outside(min(inside))] if inside else []
