"""The loop that feeds paths through the lanes. It is the same for every model and event.

It returns to Python after a slice of work, or when it needs room for more states, and carries on
where it was when called again.
"""

from typing import NamedTuple

import numpy as np

from tailrace.util.arrays import Flags, Floats, Ints, Keys, States
from tailrace.util.jit import allocation_free, inlined
from tailrace_models.kernels.layout import (
    ACCUMULATORS,
    ALERT,
    BEGUN,
    BEST,
    BLOCK,
    CLOCK,
    FIRST_FRAME,
    HIT,
    LANES,
    MARGIN,
    SCORE,
    STEP,
    STOP,
    VARIABLES,
)
from tailrace_models.kernels.pointers import call

# A variable beyond this has blown up. Its square is still finite.
HUGE = 1e100

# The most states that one block can save.
ROOM_NEEDED = LANES * (BLOCK + 1)

FINISHED, PAUSED, BLEW_UP, NOT_A_NUMBER = range(4)

# Entries of `Engine.counts`.
LOADED, BUSY, RECORDS, FREE, STEPS, FAULT_STEP = range(6)
IDLE = -1


class Engine(NamedTuple):
    """One model and monitor, compiled, with the lanes' working memory."""

    fill: int
    stages: Ints  # of a step: the address of each, and where its constants begin
    observe: int
    step_constants: Floats
    monitor_constants: Floats
    variables: int
    frame_rows: int
    initial_accumulators: Floats
    x: Floats  # [row, lane]
    monitor: Floats  # [row, lane]
    history: Floats  # [lane, slot]
    normals: Floats
    streams: Keys
    spare: Floats
    last_block: Floats  # a lane whose clock is past this must be gone through step by step
    diverged: Flags
    path: Ints
    counts: Ints


class Work(NamedTuple):
    """One call of `advance`: its arguments, and room for what it returns."""

    states: States
    keys: Keys
    records_above: Floats
    until: Ints
    steps: Ints
    hit: Flags
    margin: Floats
    score: Floats
    readings: Floats
    ends: States
    trace: Floats


class Storage(NamedTuple):
    """Where saved states go, and which of them set a record of the score."""

    table: Floats
    free: States
    record_path: Ints
    record_score: Floats
    record_state: States


@allocation_free
def drive(engine: Engine, work: Work, storage: Storage, blocks: int) -> int:
    counts, monitor = engine.counts, engine.monitor
    for _ in range(blocks):
        if counts[BUSY] < LANES and counts[LOADED] < work.states.size:
            _load_idle_lanes(engine, work, storage.table)
        if counts[BUSY] == 0:
            return FINISHED
        if min(counts[FREE], storage.record_path.size - counts[RECORDS]) < ROOM_NEEDED:
            return PAUSED

        if engine.streams[2 * LANES]:
            call(engine.fill, (engine.normals, engine.streams, engine.spare), LANES)
        for stage in range(len(engine.stages)):
            constants = engine.step_constants[engine.stages[stage, 1] :]
            call(engine.stages[stage, 0], (engine.x, engine.normals, monitor, constants), LANES)
        call(engine.observe, (engine.x, monitor, engine.history, engine.monitor_constants), LANES)

        counts[STEPS] += counts[BUSY] * BLOCK
        if _raise_alerts(engine):
            for lane in range(LANES):
                if monitor[ALERT, lane] != 0 and engine.path[lane] != IDLE:
                    fault = _scan(engine, work, storage, lane)
                    if fault:
                        return fault
        _next_block(engine)
    return PAUSED


@inlined
def _load_idle_lanes(engine: Engine, work: Work, table: Floats) -> None:
    counts, variables = engine.counts, engine.variables
    accumulators = engine.initial_accumulators.size
    for lane in range(LANES):
        if engine.path[lane] != IDLE or counts[LOADED] == work.states.size:
            continue
        path = engine.path[lane] = counts[LOADED]
        counts[LOADED] += 1
        counts[BUSY] += 1
        state = work.states[path]
        step, begun = np.int64(table[state, STEP]), table[state, BEGUN]
        engine.monitor[CLOCK, lane] = step
        for i in range(variables):
            engine.x[i, lane] = table[state, VARIABLES + i]
        first = VARIABLES + variables
        for i in range(accumulators):
            value = table[state, first + i] if begun else engine.initial_accumulators[i]
            engine.monitor[FIRST_FRAME + ACCUMULATORS + i, lane] = value
        for i in range(engine.history.shape[1]):
            engine.history[lane, i] = table[state, first + accumulators + i] if begun else 0.0
        engine.monitor[BEST, lane] = work.records_above[path]
        engine.streams[lane] = work.keys[path]
        engine.streams[LANES + lane] = np.uint64(step) * engine.streams[2 * LANES]
        engine.spare[lane] = np.nan
        engine.last_block[lane] = -np.inf if work.trace.size else work.until[path] - BLOCK
        work.steps[path] = step  # until the path ends


@inlined
def _raise_alerts(engine: Engine) -> bool:
    """Add to the monitor's alerts the lanes that reach `until` or have blown up."""
    lanes, raised = engine.diverged.size, False
    for lane in range(lanes):
        engine.diverged[lane] = False
    for i in range(engine.variables):
        for lane in range(lanes):
            engine.diverged[lane] |= (
                not abs(engine.x[(BLOCK - 1) * engine.variables + i, lane]) < HUGE
            )
    for lane in range(lanes):
        ending = engine.monitor[CLOCK, lane] > engine.last_block[lane]
        alert = (engine.monitor[ALERT, lane] != 0) | ending
        alert = (alert | engine.diverged[lane]) & (engine.path[lane] != IDLE)
        engine.monitor[ALERT, lane] = alert
        raised |= alert
    return raised


@inlined
def _scan(engine: Engine, work: Work, storage: Storage, lane: int) -> int:
    """Go through one lane's block step by step. Returns a fault, or 0."""
    counts, monitor, path = engine.counts, engine.monitor, engine.path[lane]
    clock, first_step = np.int64(monitor[CLOCK, lane]), work.steps[path]
    until = work.until[path]
    for b in range(BLOCK):
        step, frame = clock + b, FIRST_FRAME + b * engine.frame_rows
        stop, score = monitor[frame + STOP, lane], monitor[frame + SCORE, lane]
        if engine.diverged[lane] or stop != stop:
            counts[FAULT_STEP] = step
            for i in range(engine.variables):
                if not abs(engine.x[b * engine.variables + i, lane]) < HUGE:
                    return BLEW_UP
            if stop != stop:
                return NOT_A_NUMBER
        first_reading = frame + ACCUMULATORS + engine.initial_accumulators.size
        for i in range(work.trace.shape[2]):
            row = first_reading + work.readings.shape[1] + i
            work.trace[path, step - first_step, i] = monitor[row, lane]
        if score > monitor[BEST, lane] and (step > first_step or monitor[BEST, lane] == -np.inf):
            monitor[BEST, lane] = score
            storage.record_path[counts[RECORDS]] = path
            storage.record_score[counts[RECORDS]] = score
            storage.record_state[counts[RECORDS]] = _save(engine, storage, lane, b)
            counts[RECORDS] += 1
        if stop != 0 or step >= until:
            work.steps[path] = step - first_step
            work.hit[path] = monitor[frame + HIT, lane] != 0
            work.margin[path] = monitor[frame + MARGIN, lane]
            work.score[path] = score
            for i in range(work.readings.shape[1]):
                work.readings[path, i] = monitor[first_reading + i, lane]
            if work.ends.size:
                work.ends[path] = _save(engine, storage, lane, b)
            engine.path[lane] = IDLE
            counts[BUSY] -= 1
            counts[STEPS] -= BLOCK - b
            break
    return 0


@inlined
def _save(engine: Engine, storage: Storage, lane: int, b: int) -> int:
    engine.counts[FREE] -= 1
    state: int = storage.free[engine.counts[FREE]]
    table, variables = storage.table, engine.variables
    accumulators = engine.initial_accumulators.size
    table[state, STEP], table[state, BEGUN] = engine.monitor[CLOCK, lane] + b, 1.0
    for i in range(variables):
        table[state, VARIABLES + i] = engine.x[b * variables + i, lane]
    for i in range(accumulators):
        row = FIRST_FRAME + b * engine.frame_rows + ACCUMULATORS + i
        table[state, VARIABLES + variables + i] = engine.monitor[row, lane]
    for i in range(engine.history.shape[1]):
        table[state, VARIABLES + variables + accumulators + i] = engine.history[lane, i]
    return state


@inlined
def _next_block(engine: Engine) -> None:
    """Make the last frame the first."""
    lanes, monitor = engine.diverged.size, engine.monitor
    for i in range(engine.variables):
        for lane in range(lanes):
            engine.x[i, lane] = engine.x[BLOCK * engine.variables + i, lane]
    for i in range(engine.initial_accumulators.size):
        row = FIRST_FRAME + ACCUMULATORS + i
        for lane in range(lanes):
            monitor[row, lane] = monitor[row + BLOCK * engine.frame_rows, lane]
    draws = np.uint64(BLOCK) * engine.streams[2 * LANES]
    for lane in range(lanes):
        monitor[CLOCK, lane] += BLOCK
        monitor[ALERT, lane] = 0.0
    for lane in range(lanes):
        engine.streams[LANES + lane] += draws
