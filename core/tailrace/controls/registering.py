"""Taking in a control run that was made without Tailrace: restart files, and a table."""

import re
import shutil
from pathlib import Path

import numpy as np

from tailrace.controls.job import ControlJob, Existing
from tailrace.controls.writing import scratch_in, seal_chunk, write_header
from tailrace.simulation.controls import STARTS
from tailrace.simulation.model import Model
from tailrace.simulation.segmented import in_segments, segmented
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.limits import check_disk
from tailrace.tables.lengths import DAYS_IN, length_of
from tailrace.tables.output import Times, read_output
from tailrace.util.arrays import Flags, Floats
from tailrace.util.errors import JobFailed, refusal
from tailrace.util.formatting import time_at

_MAX_TABLE_BYTES = 2**30


def checked(job: ControlJob, model: Model) -> ControlJob:
    assert job.existing
    if not in_segments(model):
        raise refusal("existing", "is for a model with restart files; remove it, and give a length")
    if (job.runs or 1) > 1 or job.keep_every or job.fields:
        raise refusal("existing", "is one run with no fields; remove runs, keep_every and fields")
    anomalies = model.declared.anomalies
    names = job.observables or [name for name in model.observables if name not in anomalies]
    for name in sorted({*names} & {*anomalies}):
        raise refusal(
            "observables", f"{name} is an anomaly, which Tailrace takes itself; remove it"
        )
    _states(job.existing, segmented(model).program.state)
    rows = len(_table(job.existing, names, model))
    length = time_at(rows * model.output_every, model.dt)
    return job.model_copy(update={"length": length, "runs": 1, "observables": names, "fields": []})


def copy_in(job: ControlJob, model: Model, folder: Path) -> None:
    assert job.existing
    globs, size = segmented(model).program.state, 0
    rows = _table(job.existing, job.observables or [], model)
    try:
        with scratch_in(folder) as draft:
            for place, (source, within) in enumerate(_states(job.existing, globs)):
                target = draft / STARTS / f"{place:07}" / within
                target.parent.mkdir(parents=True, exist_ok=True)
                if source.is_dir():
                    shutil.copytree(source, target, copy_function=shutil.copyfile)
                else:
                    shutil.copyfile(source, target)
                size += checkpoints.found_in(draft / STARTS / f"{place:07}").size
                check_disk(size, "Register fewer restart files")
            write_header(job, model, folder)
            seal_chunk(draft, 0, 0, len(rows) * model.output_every, rows)
    except OSError as error:
        raise JobFailed(f"A restart file could not be copied: {error}") from None


def _states(given: Existing, globs: tuple[str, ...]) -> list[tuple[Path, Path]]:
    """Each state, and where it goes within a checkpoint."""
    visible = (each for each in Path(given.restarts).glob("*") if each.name[0] != ".")
    entries = sorted(visible, key=_in_time)
    if not entries:
        raise refusal("existing.restarts", f"{given.restarts} is not a folder that holds any")
    one_name, found = len(globs) == 1 and not set(globs[0]) & set("*?["), []
    for entry in entries:
        if entry.is_dir() and all(checkpoints.state_files(entry, [each]) for each in globs):
            found.append((entry, Path()))
        elif one_name and entry.is_file() and entry.stat().st_size:
            found.append((entry, Path(globs[0])))
        elif one_name and entry.is_dir() and entry.name.replace(".", "", 1).isdecimal():
            found.append((entry, Path(globs[0], entry.name)))  # a time folder of OpenFOAM's
        else:
            wanted = ", ".join(globs)
            raise refusal("existing.restarts", f"{entry.name} is empty, or does not hold {wanted}")
    return found


def _in_time(entry: Path) -> list[str | float]:
    """Numbers in a name sort by their value, so that restart_10 follows restart_9."""
    parts = re.split(r"(\d+(?:\.\d+)?)", entry.name)
    return [float(each) if place % 2 else each for place, each in enumerate(parts)]


def _table(given: Existing, names: list[str], model: Model) -> Floats:
    try:
        if Path(given.table).stat().st_size > _MAX_TABLE_BYTES:
            raise refusal("existing.table", f"is over the limit of {_MAX_TABLE_BYTES >> 30} GiB")
        rows, times = read_output(Path(given.table), names)
    except OSError as error:
        raise refusal("existing.table", f"cannot read it: {error.strerror}") from None
    except (ValueError, RuntimeError) as error:
        raise refusal("existing.table", str(error)) from None
    if times is not None and len(rows) > 1:
        kept = _not_run_again(times.values)
        rows = rows[kept]
        _check_times(times._replace(values=times.values[kept]), model)
    if len(rows) < 2 or not np.isfinite(rows).all():
        raise refusal("existing.table", "must have at least two rows, and a number in every cell")
    return rows


def _not_run_again(times: Floats) -> Flags:
    """A run that went back to a checkpoint wrote some rows twice, and the later ones count."""
    earliest_later = np.append(np.minimum.accumulate(times[:0:-1])[::-1], np.inf)
    begins_anew = (times[1:] <= times[0]) & (np.diff(times) < 0)
    is_one_run = times[-1] == times.max() and not begins_anew.any()
    return (times < earliest_later) | (not is_one_run)


def _check_times(times: Times, model: Model) -> None:
    values, gap = times.values, model.output_every * model.dt
    units = times.units.partition(" ")[0], (model.spec.units or {}).get("time", "")
    theirs, ours = (length and DAYS_IN.get(length.unit or "") for length in map(length_of, units))
    if times.counts_steps:
        gap = float(np.median(np.diff(values))) if values.size > 1 else 1
    elif theirs and ours:
        gap *= ours / theirs
    if (wrong := ~(abs(np.diff(values) - gap) < 0.05 * gap)).any():
        at = int(wrong.argmax())
        raise refusal(
            "existing.table",
            f"its {times.name} goes from {values[at]:g} to {values[at + 1]:g}, but the model gives "
            f"a row every {gap:g}; give every row of one run, in the model's time"
            + ", or declare the model's units.time"
            * bool(theirs and not ours),
        )
