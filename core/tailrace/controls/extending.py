"""Taking a control's runs one chunk further, from the last state that each one kept."""

from pathlib import Path

import numpy as np

from tailrace.controls.job import ControlJob
from tailrace.controls.programs import run_program
from tailrace.controls.writing import scratch_in, seal_chunk, write_header
from tailrace.formulas import name
from tailrace.schema.grids import packed
from tailrace.simulation import controls
from tailrace.simulation.controls import Chunk, last_chunk
from tailrace.simulation.model import Model, with_equations
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.simulator import Monitor, ProgressCallback
from tailrace.util.arrays import Keys
from tailrace.util.errors import JobFailed
from tailrace.util.randomness import Purpose, derive, repeat_keys

_LANES = 32  # runs of an equation model cost the same as one
_NUMBERS_AT_ONCE = 2**23


def runs_together(model: Model) -> int:
    return model.traits.batch if in_segments(model) else _LANES


def extend(
    job: ControlJob,
    model: Model,
    folder: Path,
    piece: int,
    until: int,
    on_progress: ProgressCallback,
) -> None:
    assert job.seed is not None
    assert job.keep_every
    write_header(job, model, folder)
    together, gap = runs_together(model), round(job.keep_every / model.dt)
    runs = range(piece * together, min((piece + 1) * together, job.runs or 0))
    last = {run: last_chunk(folder, run) for run in runs}
    first = min(chunk.end for chunk in last.values())
    behind = {run: chunk for run, chunk in last.items() if chunk.end == first}
    keys = repeat_keys(job.seed, 0, runs.stop)[[*behind]]
    if first >= until:
        return
    if in_segments(model):
        end = min((first // gap + 1) * gap, until)
        run_program(job, model, folder, behind, end, keys, on_progress)
    else:
        _run_equations(job, model, folder, behind, gap, until, keys, on_progress)


def _run_equations(
    job: ControlJob,
    model: Model,
    folder: Path,
    last: dict[int, Chunk],
    gap: int,
    until: int,
    keys: Keys,
    on_progress: ProgressCallback,
) -> None:
    equations, first = with_equations(model, "model"), next(iter(last.values())).end
    monitor = Monitor(trace=tuple(map(name, job.observables or ())))
    length = max(_NUMBERS_AT_ONCE // (_LANES * len(monitor.trace)) // gap, 1) * gap
    end, start_keys = min((first // length + 1) * length, until), derive(keys, Purpose.START)
    if first:
        ends = np.array([np.load(each.folder / controls.STATES)[-1] for each in last.values()])
        model, start_keys = equations.starting_at(ends), np.arange(keys.size, dtype=np.uint64)
    simulator, rows, kept = model.simulator(on_progress), [], []
    states = simulator.start(start_keys, first).states
    for step in [*range((first // gap + 1) * gap, end, gap), end]:
        ran = simulator.advance(states, derive(keys, Purpose.NOISE), monitor, step, keep_ends=True)
        simulator.release(states)
        states = ran.ends
        rows.append(ran.trace[:, 1:])
        kept.append(simulator.variables(states))
    for place, run in enumerate(last):
        series = np.vstack([each[place] for each in rows])
        if not np.isfinite(series).all():
            raise JobFailed("An observable was not a finite number. Leave it out of `observables`.")
        own = np.array([each[place] for each in kept])
        with scratch_in(folder) as draft:
            np.save(draft / controls.STATES, own)
            means = equations.fields_of(own.mean(axis=0, keepdims=True), job.fields or ())
            (draft / controls.FIELDS).write_bytes(packed(means))
            seal_chunk(draft, run, first, end, series)
