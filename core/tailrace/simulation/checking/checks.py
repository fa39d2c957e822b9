"""The checks themselves. They share one start and two clones of it, since each run is costly."""

import contextlib
import math
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tailrace.schema.job import ModelSpec
from tailrace.simulation.catalog import find_family
from tailrace.simulation.checking.findings import Finding, finding
from tailrace.simulation.checking.fixtures import Fixture, ProgramFixture, SimulatorFixture
from tailrace.simulation.checking.restarts import Clones, of_restarts
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.segments.checkpoints import Damaged
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed
from tailrace.util.folders import models_folder
from tailrace.util.formatting import figure, time_unit

SEGMENTS = 12

_DIVERGED = 0.3  # the gap between clones, over the observable's standard deviation
_ROUNDING_IN_A_BATCH = 0.05  # a gap that 16-bit floats can open in one step
_CACHES = (".pyc", ".nbi", ".nbc")
_SERVICE_SECONDS = 0.02  # the time to queue and record a segment
_OVERHEAD = 0.1


def check_model(name: str, segments: int = SEGMENTS) -> Iterator[Finding]:
    """Yield each finding as it is made. Clones are followed for `segments` segments."""
    model = find_family(name).configure(ModelSpec(name=name))
    before = listing(models_folder() / name)
    with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
        fixture: Fixture
        if in_segments(model):
            fixture = ProgramFixture(model.program, model.traits, Path(folder))
        else:
            fixture = SimulatorFixture(model)
        try:
            yield from of_clones(fixture, segments)
        except JobFailed as failure:
            yield finding("runs", "failed", str(failure))
            return
        except Damaged:
            yield finding("parent", "failed", "A run changed the checkpoint that it started from.")
            return
    if changed := changed_files(before, listing(models_folder() / name)):
        yield wrote_outside(changed[0])
    else:
        yield finding("parent", "ok", "Runs left their parent and the model's folder untouched.")


def wrote_outside(file: str) -> Finding:
    advice = "Runs go side by side, so each must write only in the folder that it starts in."
    return finding("parent", "failed", f"{file} in the model's folder changed. {advice}")


def of_clones(fixture: Fixture, segments: int, is_brief: bool = False) -> Iterator[Finding]:
    """A brief check leaves out the starts and the cost, which a job measures for itself."""
    traits, steps, seconds = fixture.traits, fixture.traits.segment_steps, list[float]()
    noisy = traits.perturbation is None

    def follow(state: Any, count: int, key: int, perturbed: bool = False) -> tuple[Any, Floats]:
        """The last state, and the rows as [segment, row, observable]."""
        parts = []
        for number in range(count):
            began = time.perf_counter()
            state, rows = fixture.advance(state, steps, key, perturbed and not number)
            parts.append(rows)
            seconds.append(time.perf_counter() - began)
        return state, np.array(parts)

    start = fixture.start(1)
    end, first = follow(start, segments, 2)
    yield finding("runs", "ok", f"A start and {segments} segments gave every observable.")
    other_end, second = follow(start, segments, 3, perturbed=not noisy)
    if is_brief and np.array_equal(first, second):  # so short a time proves nothing
        end, first = follow(start, SEGMENTS, 2)
        other_end, second = follow(start, SEGMENTS, 3, perturbed=not noisy)
    scale = np.concatenate([*first, *second]).std(axis=0)
    scale[scale == 0] = 1.0
    clones = Clones(start, (end, other_end), np.array([first, second]), scale)
    shorter, again = follow(start, 1 if is_brief else 2, 2)
    gap = clones.gap(first[: len(again)], again)
    clones = clones._replace(are_repeatable=gap == 0)
    yield _repeatable(gap)
    if isinstance(fixture, ProgramFixture) and traits.batch > 1 and clones.are_repeatable:
        last = slice(-traits.batch, None)
        *_, rows = fixture.advance_together([fixture.start(4), end, start][last], [8, 9, 2][last])
        yield _in_a_batch((abs(rows - first[0]) / scale).max(axis=1))
    yield from _growth(*map(fixture.files_of, (start, shorter, end)))

    # Each segment has a seed of its own, so a long one can be the same only if seeds do nothing.
    is_comparable = not noisy or np.array_equal(first, second)
    began, long = time.perf_counter(), None
    # A job needs no segment so long, and a program need not be able to run one.
    with contextlib.suppress(*[JobFailed] * is_brief):
        long = fixture.advance(start, 2 * steps, 2)[1] if is_comparable or not is_brief else None
    long_seconds = time.perf_counter() - began
    yield of_restarts(fixture, clones, long if is_comparable else None)
    yield _divergence(
        np.sqrt((((first - second) / scale) ** 2).mean(axis=1)),
        steps * traits.dt,
        noisy,
        time_unit(traits.units),
    )
    if is_brief:
        return
    if traits.stationary:
        yield _starts(first[:1], follow(fixture.start(5), 1, 2)[1])
    if checkpoint := fixture.checkpoint_cost(end):
        yield _cost(
            fixture, float(np.median(seconds)), long_seconds, checkpoint, np.concatenate(first)
        )


def _repeatable(gap: float) -> Finding:
    if gap == 0:
        return finding("repeatable", "ok", "The same state and seed gave the same values twice.")
    message = (
        f"The same state and seed gave values {gap:.2g} standard deviations apart. Look for a seed "
        "from the clock, state that is not among the state files, or threads that sum in any order."
    )
    return finding("repeatable", "failed", message)


def _in_a_batch(gaps: Floats) -> Finding:
    """The gaps are between a member's rows alone and in a batch. Chaos can widen the later ones."""
    if not gaps.any():
        return finding("batch", "ok", "A member gave the same values alone and in a batch.")
    gap = gaps[gaps > 0][0]
    message = f"Alone and in a batch, a member's values differed by {gap:.2g} standard deviations. "
    if gap < _ROUNDING_IN_A_BATCH:
        message += (
            "That is rounding, which does not bias an answer, but paths cannot be run again to the "
            "digit. Give the class `padded = True`."
        )
        return finding("batch", "failed", message)
    message += "Use each member's own generator, and never sum or average over the first axis."
    return Finding(check="batch", verdict="failed", message=message, is_fatal=True)


def _growth(first: list[Path], second: list[Path], last: list[Path]) -> Iterator[Finding]:
    """A first segment may add a file that a start lacks, but later ones should not."""
    if len(first) < len(second) < len(last):
        yield finding(
            "state_size",
            "warning",
            f"The state grows from {len(first)} files to {len(last)}, since old ones such as "
            f"{min({*second} - {*first})} stay in it, and each is copied for every segment. If the "
            "program needs only the newest, list their glob under discard_old in model.yaml.",
        )


def _divergence(gaps: Floats, segment_time: float, noisy: bool, unit: str) -> Finding:
    """`gaps` is [segment, observable]."""
    gap, cause = gaps.max(axis=1), "Seeds" if noisy else "Perturbations"
    if not gap.any():
        advice = "Pass {seed} on, or if the model has no noise give a perturb."
        advice = advice if noisy else "Use a larger perturbation, of a part that the program reads."
        return finding("parting", "failed", f"{cause} do not separate the clones at all. {advice}")
    if (gap > _DIVERGED).any():
        when = segment_time * (1 + int((gap > _DIVERGED).argmax()))
        message = f"{cause} separate the clones within {when:g} {unit}."
        return finding("parting", "ok", message, parting_time=when)
    half = len(gap) // 2
    advice = "Horizons must be longer than that; follow them with more --segments."
    if gap[half:].mean() < gap[:half].mean():
        advice = "They are converging: if the model is not chaotic, cloning cannot help."
    message = f"After {len(gap) * segment_time:g} {unit} the clones are only {gap[-1]:.2g} "
    return finding("parting", "warning", f"{message}standard deviations apart. {advice}")


def _starts(one: Floats, other: Floats) -> Finding:
    if np.array_equal(one, other):
        message = "The model is called stationary, but two seeds gave the same start."
        return finding("starts", "failed", f"{message} Have start use its seed, or give a spinup.")
    return finding("starts", "ok", "Different seeds give different starts.")


def _cost(
    fixture: Fixture, short: float, long: float, checkpoint: tuple[int, float], rows: Floats
) -> Finding:
    traits, (size, saving) = fixture.traits, checkpoint
    fixed = min(max(2 * short - long, saving), 0.99 * short)
    each_row = (short - fixed) / traits.segment_steps * traits.output_every
    efficient = math.ceil((fixed + _SERVICE_SECONDS) / _OVERHEAD / each_row)
    memory = _correlation_rows(rows[:, 0])
    rows_each, why = efficient, "the shortest that spends under a tenth on restarting"
    if len(rows) < 8 * memory:
        why += ", if that is below the correlation time, which so short a run cannot measure"
    elif memory < efficient:
        # Shorter segments sample better, but that cannot repay a cost that is mostly restarting.
        own = traits.segment_steps // traits.output_every
        rows_each = max(memory, min(math.ceil(fixed / each_row), own))
        why = f"about the correlation time of {traits.observables[0]}; longer ones sample worse"
        if rows_each > memory:
            why = (
                f"since shorter ones would be mostly restarting, and {traits.observables[0]} "
                "forgets too soon for longer ones"
            )
    suggested = traits.output_every * rows_each
    message = (
        f"A segment of {traits.segment_steps:,} steps takes {figure(short, 2)} s, of which about "
        f"{figure(fixed, 2)} s is restarting. A checkpoint is {size / 1000:,.1f} kB and takes "
        f"{figure(saving, 2)} s. Suggested segment_steps: {suggested:,}, {why}."
    )
    figures = {"segment_seconds": short, "checkpoint_bytes": size, "checkpoint_seconds": saving}
    return finding("cost", "ok", message, **figures, suggested_steps=suggested)


def _correlation_rows(series: Floats) -> int:
    """The lag at which the correlation falls below 1/e; too small in a short series."""
    spectrum = np.fft.rfft(series - series.mean(), 2 * series.size)
    covariance = np.fft.irfft(abs(spectrum) ** 2)[: series.size]
    return int((covariance < covariance[0] / math.e).argmax()) or series.size


def listing(folder: Path) -> dict[str, object]:
    """Return a stamp of each file, but for the caches that Python and numba keep there."""
    found: dict[str, object] = {}
    for top, folders, names in os.walk(folder):
        folders[:] = {*folders} - {"__pycache__"}
        for file in (Path(top, name) for name in names if not name.endswith(_CACHES)):
            with contextlib.suppress(OSError):
                status = file.stat()
                found[str(file.relative_to(folder))] = status.st_size, status.st_mtime_ns
    return found


def changed_files(before: dict[str, object], after: dict[str, object]) -> list[str]:
    return sorted({file for file, _ in before.items() ^ after.items()})
