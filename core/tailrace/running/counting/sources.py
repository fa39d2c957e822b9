"""Opening an ensemble by its id: that of a job, or the runs of a control run."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from tailrace.controls.identity import record_of
from tailrace.ensembles.files import About, files_of
from tailrace.ensembles.tree import Tree
from tailrace.events.keeping import MAX_NUMBERS
from tailrace.methods.pilots.trunk import noise_of
from tailrace.samplers.sample import LEG
from tailrace.schema.result import Source
from tailrace.simulation.catalog import ModelFamily
from tailrace.simulation.controls import HEADER, Control, open_control
from tailrace.util.arrays import NONE
from tailrace.util.errors import refusal
from tailrace.util.folders import control_folder
from tailrace.util.storage import storage

NO_SUCH_ENSEMBLE = (
    "there is no ensemble with this id that you can use. Its job may have been deleted, be another "
    "user's, be unfinished, or have kept none; a cheap model keeps one only with "
    "`paths: {ensemble: true}`"
)

_ROWS_AT_ONCE = 4_000_000  # of a control run


class Opened(NamedTuple):
    about: About
    tree: Callable[[int, list[str]], Tree]  # a repeat's, with at least those observables
    family: ModelFamily | None = None

    def trees(self, names: list[str]) -> Iterator[Tree]:
        return (self.tree(repeat, names) for repeat in range(self.about.source.repeats))


def open_ensemble(ensemble_id: str, length: float | None = None) -> Opened:
    """`length` is how much of a control run to take."""
    files = files_of(ensemble_id)
    if about := files.about():
        return Opened(about, lambda repeat, _: files.read(repeat), files.family)
    if not storage().files(control_folder(ensemble_id) / HEADER):
        raise refusal("ensemble", NO_SUCH_ENSEMBLE)
    return of_a_control(open_control(ensemble_id, length, "ensemble"))


def of_a_control(control: Control) -> Opened:
    rows, clock = control.steps // control.header.row_steps, control.clock
    most = min(_ROWS_AT_ONCE, MAX_NUMBERS // 8 // len(control.observables))
    parts = math.ceil(rows / most)
    record = record_of(control_folder(control.id))
    taken = {"control": control.id, "control_length": control.length}
    about = About(
        model=control.header.model.model_copy(update=taken),
        source=Source(method=None, event=None, repeats=parts, steps=control.steps),
        observables=control.observables,
        horizon=None,
        provenance=record,
        start_date=clock and clock.start_date,
        calendar=clock and clock.calendar,
        year=control.year,
    )
    return Opened(about, partial(_part_of, control, parts))


def _part_of(control: Control, parts: int, part: int, names: list[str]) -> Tree:
    """The same stretch of every run. Where a run has no rows, a member ends."""
    every, runs = control.header.row_steps, control.header.runs
    first, last = (control.run_steps // every * each // parts for each in (part, part + 1))
    values = np.stack([control.column(each, rows=range(first, last)) for each in names], axis=2)
    is_known = ~np.isnan(values[0]).all(axis=1)
    edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False)).reshape(-1, 2)
    run, rows = np.arange(runs).repeat(len(edges)), np.tile(edges[:, 1] - edges[:, 0], runs)
    legs = np.zeros(run.size, LEG)
    legs["key"] = noise_of(control)[run]
    start_run, steps = control.kept_steps or (run[:0], run[:0])
    starts = np.zeros(steps.size, LEG)
    starts["step"], starts["key"] = steps, np.arange(steps.size)
    return Tree(
        names=np.array(names),
        every=every,
        values=values[:, is_known].reshape(-1, len(names)),
        weight=np.ones(rows.sum()),
        unit=1 / rows.sum(),
        family=run.repeat(rows),
        rows=rows,
        step=np.tile(first + edges[:, 0] + 1, runs) * every,
        after=np.full(run.size, NONE),
        age=np.full(run.size, control.first_age),
        is_ordinary=run >= 0,
        is_control=run >= 0,
        run=run,
        leg_count=np.ones(run.size, np.int64),
        legs=legs,
        starts=starts,
        start_run=start_run,
    )
