"""Writing a control run's folder. Two workers may write the same part: the first one stands."""

import contextlib
import hashlib
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.controls.job import ControlJob
from tailrace.simulation.controls import END, HEADER, SERIES, Dates, Header, chunk_folder
from tailrace.simulation.model import Model, declared_by
from tailrace.simulation.segmented import in_segments, segmented
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.running import SCRATCH
from tailrace.util.arrays import Floats
from tailrace.util.files import remove
from tailrace.util.storage import Bucket, storage


def edition_of(model: Model) -> str:
    text = segmented(model).program.preparation() if in_segments(model) else None
    return hashlib.sha256(f"{text}".encode()).hexdigest()[:16]


def write_header(job: ControlJob, model: Model, folder: Path, **registered: Any) -> None:
    if storage(folder).fetch(folder / HEADER).exists():
        return
    names, declared = job.observables or [], declared_by(model)
    anomalies, clock = declared.anomalies, declared.clock
    sources = {name: plain if plain in names else name for name, plain in anomalies.items()}
    header = Header(
        model=job.model,
        runs=job.runs,
        row_steps=model.output_every,
        observables=names,
        anomalies={name: source for name, source in sources.items() if source in names},
        fields=job.fields,
        edition=edition_of(model),
        seed=job.seed,
        keep_steps=job.keep_every and round(job.keep_every / model.dt),
        dates=clock
        and Dates(start_date=clock.start_date, calendar=clock.calendar, yearly=declared.yearly),
        **registered,
    )
    storage(folder).write(folder / HEADER, header.model_dump_json().encode())


@contextlib.contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    (scratch := folder / f"{secrets.token_hex(8)}{SCRATCH}").mkdir(parents=True)
    try:
        yield scratch
    finally:
        remove(scratch)


def seal_chunk(draft: Path, run: int, first: int, end: int, rows: Floats) -> None:
    """`draft` is a scratch folder of the control, with the chunk's starts and fields."""
    target = chunk_folder(draft.parent, run, first)
    np.save(draft / SERIES, np.ascontiguousarray(rows.T))
    (draft / END).write_text(str(end))
    if isinstance(bucket := storage(target), Bucket):
        bucket.upload(draft, target, last=END)
        return
    target.parent.mkdir(exist_ok=True)
    try:
        checkpoints.seal(draft, ["*"], target, durable=True)
    except OSError:
        if not target.is_dir():
            raise
