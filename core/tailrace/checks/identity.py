"""Whether stored work belongs to the model that is on disk now.

A changed fingerprint says only that the model may have changed. A few stored segments, run again,
say whether it has. A mended crash or a new comment leaves them as they were.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tailrace.schema.base import Caveat, Check
from tailrace.schema.provenance import Provenance
from tailrace.simulation.checking.first_job import check_once
from tailrace.simulation.fingerprints import Fingerprint
from tailrace.simulation.model import Model
from tailrace.simulation.segmented import fingerprint_of, segmented
from tailrace.simulation.segments.checkpoints import Checkpoint
from tailrace.simulation.segments.running import TRIES, run_segment, with_retries
from tailrace.simulation.segments.segment import Segment, seed_of
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed
from tailrace.util.formatting import some_of

DEEPEST = 8  # segments of one path that are run again
ACCEPT = "accept_changed_model"

_MOST_STARTS = 3  # of those that were drawn from a changed file
_ROUNDING = 1e-9
_OTHER_VALUES = "From the same state and seed, a stored segment now gives other values."
_NEVER_REPEATS = "Its runs never repeat, so no segment can show whether its behaviour is the same."
_OTHER_SEGMENTS = "Its observables or its segments are no longer those that were stored."


class Stored(NamedTuple):
    """Segments that were run, each after its parent, with their rows where those were kept."""

    segments: Sequence[tuple[Segment, Floats | None]]
    observables: Sequence[str]  # of the rows; the first is the one that matters most


class Comparison(NamedTuple):
    difference: str | None = None  # in a sentence
    is_made: bool = True  # False if there was nothing to run again
    log: str = ""  # of a segment that failed. It begins a new line


def vouched(
    record: Provenance,
    model: Model,
    stored: Callable[[], Stored | None],
    scratch: Path,
    on_progress: ProgressCallback,
) -> Provenance:
    """Return the record under which work goes on with this model, or raise `JobFailed`.

    `stored` gives None if there is no work yet.
    """
    fingerprint = fingerprint_of(model)
    assert fingerprint
    if fingerprint.digest in record.fingerprints:
        return record.model_copy(update={"accepts_change": False})
    checked = check_once(model, scratch / "check", on_progress)
    checks, earlier = checked.checks, list[str]()
    warnings = [each for each in record.warnings if each.code != "state_grows"] + checked.warnings
    if (work := stored()) is not None:
        found = compare(model, work, record.parts, scratch / "again", on_progress)
        what = what_changed(fingerprint, record.parts, "this work began")
        if found.difference and not record.accepts_change:
            is_random = any(c.name == "repeatable" and c.outcome == "failed" for c in record.checks)
            raise JobFailed(
                f"{what} {_NEVER_REPEATS if is_random else found.difference} One answer must not "
                "mix two models. Undo the change and resume, or submit a new job. To go on anyway, "
                f"pass {ACCEPT} (--accept-changed-model).{found.log}"
            )
        if found.difference:
            message = f"{what} The change was accepted, so the result mixes two models."
            warnings = [*warnings, Caveat(code="model_changed", message=message)]
        elif not found.is_made:
            said = f"{what} No stored segment was left to run again."
            checks = [*checks, Check(name="same_model", outcome="not_tested", sentence=said)]
        else:
            earlier = record.fingerprints
    return record.model_copy(
        update={
            "fingerprints": [*earlier, *filter(None, [fingerprint.digest])],
            "parts": dict(fingerprint.parts),
            "declaration": fingerprint.declaration and dict(fingerprint.declaration),
            "accepts_change": False,
            "checks": checks,
            "check_steps": checked.steps,
            "warnings": warnings,
        }
    )


def what_changed(fingerprint: Fingerprint, parts: Mapping[str, str], since: str) -> str:
    if not (parts and fingerprint.parts):
        files = [name for name in fingerprint.parts if " " not in name]
        among = f", in {some_of(files)}" * bool(files)
        return f"The model may have changed since {since}{among}: no fingerprint was recorded."
    return f"The model has changed since {since}, in {some_of(fingerprint.changed_since(parts))}."


def compare(
    model: Model,
    work: Stored,
    parts: Mapping[str, str],
    scratch: Path,
    on_progress: ProgressCallback,
) -> Comparison:
    """Run a few of the segments again. `parts` are of the fingerprint under which they ran."""
    if not (work.observables and {*work.observables} <= {*model.observables}):
        return Comparison(_OTHER_SEGMENTS)
    columns = [model.observables.index(name) for name in work.observables]
    states: dict[str | None, Checkpoint] = {}
    program, is_made = segmented(model).program, False
    for segment, rows in _chosen(work, fingerprint_of(model) or Fingerprint(), parts):
        parent, target = states.get(segment.parent), scratch / segment.id
        try:
            values, states[segment.id], _ = with_retries(
                partial(run_segment, program, segment, parent, target, on_progress)
            )
        except JobFailed as failure:
            said = f"A stored segment now fails, and was tried {TRIES} times."
            return Comparison(said, log=f"\n{failure.__cause__ or failure}")
        if rows is not None and len(rows):
            now, is_made = values[:, columns], True
            if now.shape != rows.shape or not np.allclose(now, rows, rtol=_ROUNDING, atol=0):
                return Comparison(_OTHER_VALUES)
    return Comparison(is_made=is_made)


def _chosen(
    work: Stored, fingerprint: Fingerprint, parts: Mapping[str, str]
) -> list[tuple[Segment, Floats | None]]:
    """Choose the paths that are likeliest to show a change.

    They go to the highest and the lowest value, through a perturbation, and from each edited start.
    """
    routes: dict[str | None, list[tuple[Segment, Floats | None]]] = {None: []}
    for segment, rows in work.segments:
        before = routes.get(segment.parent)
        if before is not None and len(before) <= DEEPEST and not segment.tentative:
            routes[segment.id] = [*before, (segment, rows)]
    ends = [
        (route, rows[:, 0])
        for route in sorted(routes.values(), key=len)
        if route and (rows := route[-1][1]) is not None and len(rows)
    ]
    if not ends:
        return []
    paths = [route for route, _ in ends if len(route) > 1]
    chosen = [
        max(ends, key=lambda each: each[1].max())[0],
        min(ends, key=lambda each: each[1].min())[0],
        *itertools.islice((route for route in paths if len(route) > 2), 1),
        *paths[:1],
        *itertools.islice((route for route in paths if route[-1][0].kick), 1),
        *itertools.islice(_from_edited_starts(paths, fingerprint, parts), _MOST_STARTS),
    ]
    return [*{step[0].id: step for route in chosen for step in route}.values()]


def _from_edited_starts(
    paths: list[list[tuple[Segment, Floats | None]]],
    fingerprint: Fingerprint,
    parts: Mapping[str, str],
) -> Iterator[list[tuple[Segment, Floats | None]]]:
    starts, changed = fingerprint.starts, [Path(each) for each in fingerprint.changed_since(parts)]
    edited = {str(each) for file in changed for each in (file, *file.parents)} & {*starts}
    for route in paths if edited else ():
        if (start := starts[seed_of(route[0][0].key, "start") % len(starts)]) in edited:
            edited.remove(start)
            yield route
