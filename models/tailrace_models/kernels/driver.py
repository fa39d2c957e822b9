"""The loop that feeds paths through the lanes. It is the same for every model and event.

It returns to Python after a slice of work, or when it needs room for more states, and carries on
where it was when called again.
"""

from typing import NamedTuple

import numpy as np

from tailrace.util.arrays import Flags, Floats, Ints, Keys, States
from tailrace.util.jit import allocation_free, inlined
from tailrace_models.kernels.layout import (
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
    TALLIES,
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
    """One model and watch, compiled, with the lanes' working memory."""

    fill: int
    stages: Ints  # of a step: the address of each, and where its constants begin
    observe: int
    step_constants: Floats
    watch_constants: Floats
    variables: int
    frame_rows: int
    first_tallies: Floats
    x: Floats  # [row, lane]
    monitor: Floats  # [row, lane]
    history: Floats  # [lane, slot]
    normals: Floats
    streams: Keys
    spare: Floats
    last_block: Floats  # a lane whose clock is past this must be gone through step by step
    wild: Flags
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


class Shelves(NamedTuple):
    """Where states go, and which of them are records."""

    table: Floats
    free: States
    record_path: Ints
    record_score: Floats
    record_state: States


@allocation_free
def drive(engine: Engine, work: Work, shelves: Shelves, blocks: int) -> int:
    counts, monitor = engine.counts, engine.monitor
    for _ in range(blocks):
        if counts[BUSY] < LANES and counts[LOADED] < work.states.size:
            _load_idle_lanes(engine, work, shelves.table)
        if counts[BUSY] == 0:
            return FINISHED
        if min(counts[FREE], shelves.record_path.size - counts[RECORDS]) < ROOM_NEEDED:
            return PAUSED

        if engine.streams[2 * LANES]:
            call(engine.fill, (engine.normals, engine.streams, engine.spare), LANES)
        for stage in range(len(engine.stages)):
            constants = engine.step_constants[engine.stages[stage, 1] :]
            call(engine.stages[stage, 0], (engine.x, engine.normals, monitor, constants), LANES)
        call(engine.observe, (engine.x, monitor, engine.history, engine.watch_constants), LANES)

        counts[STEPS] += counts[BUSY] * BLOCK
        if _raise_alerts(engine):
            for lane in range(LANES):
                if monitor[ALERT, lane] != 0 and engine.path[lane] != IDLE:
                    fault = _scan(engine, work, shelves, lane)
                    if fault:
                        return fault
        _next_block(engine)
    return PAUSED


@inlined
def _load_idle_lanes(engine: Engine, work: Work, table: Floats) -> None:
    counts, variables, accumulators = engine.counts, engine.variables, engine.first_tallies.size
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
        for i in range(accumulators):
            accumulator = (
                table[state, VARIABLES + variables + i] if begun else engine.first_tallies[i]
            )
            engine.monitor[FIRST_FRAME + TALLIES + i, lane] = accumulator
        for i in range(engine.history.shape[1]):
            engine.history[lane, i] = (
                table[state, VARIABLES + variables + accumulators + i] if begun else 0.0
            )
        engine.monitor[BEST, lane] = work.records_above[path]
        engine.streams[lane] = work.keys[path]
        engine.streams[LANES + lane] = np.uint64(step) * engine.streams[2 * LANES]
        engine.spare[lane] = np.nan
        engine.last_block[lane] = -np.inf if work.trace.size else work.until[path] - BLOCK
        work.steps[path] = step  # until the path ends


@inlined
def _raise_alerts(engine: Engine) -> bool:
    """Add to the watch's alerts the lanes that reach `until` or have blown up."""
    lanes, raised = engine.wild.size, False
    for lane in range(lanes):
        engine.wild[lane] = False
    for i in range(engine.variables):
        for lane in range(lanes):
            engine.wild[lane] |= not abs(engine.x[(BLOCK - 1) * engine.variables + i, lane]) < HUGE
    for lane in range(lanes):
        alert = (engine.monitor[ALERT, lane] != 0) | (
            engine.monitor[CLOCK, lane] > engine.last_block[lane]
        )
        alert = (alert | engine.wild[lane]) & (engine.path[lane] != IDLE)
        engine.monitor[ALERT, lane] = alert
        raised |= alert
    return raised


@inlined
def _scan(engine: Engine, work: Work, shelves: Shelves, lane: int) -> int:
    """Go through one lane's block step by step. Returns a fault, or 0."""
    counts, monitor, path = engine.counts, engine.monitor, engine.path[lane]
    clock, first_step = np.int64(monitor[CLOCK, lane]), work.steps[path]
    until = work.until[path]
    for b in range(BLOCK):
        step, frame = clock + b, FIRST_FRAME + b * engine.frame_rows
        stop, score = monitor[frame + STOP, lane], monitor[frame + SCORE, lane]
        if engine.wild[lane] or stop != stop:
            counts[FAULT_STEP] = step
            for i in range(engine.variables):
                if not abs(engine.x[b * engine.variables + i, lane]) < HUGE:
                    return BLEW_UP
            if stop != stop:
                return NOT_A_NUMBER
        first_reading = frame + TALLIES + engine.first_tallies.size
        for i in range(work.trace.shape[2]):
            row = first_reading + work.readings.shape[1] + i
            work.trace[path, step - first_step, i] = monitor[row, lane]
        if score > monitor[BEST, lane] and (step > first_step or monitor[BEST, lane] == -np.inf):
            monitor[BEST, lane] = score
            shelves.record_path[counts[RECORDS]] = path
            shelves.record_score[counts[RECORDS]] = score
            shelves.record_state[counts[RECORDS]] = _save(engine, shelves, lane, b)
            counts[RECORDS] += 1
        if stop != 0 or step >= until:
            work.steps[path] = step - first_step
            work.hit[path] = monitor[frame + HIT, lane] != 0
            work.margin[path] = monitor[frame + MARGIN, lane]
            work.score[path] = score
            for i in range(work.readings.shape[1]):
                work.readings[path, i] = monitor[first_reading + i, lane]
            if work.ends.size:
                work.ends[path] = _save(engine, shelves, lane, b)
            engine.path[lane] = IDLE
            counts[BUSY] -= 1
            counts[STEPS] -= BLOCK - b
            break
    return 0


@inlined
def _save(engine: Engine, shelves: Shelves, lane: int, b: int) -> int:
    engine.counts[FREE] -= 1
    state: int = shelves.free[engine.counts[FREE]]
    table, variables, accumulators = shelves.table, engine.variables, engine.first_tallies.size
    table[state, STEP], table[state, BEGUN] = engine.monitor[CLOCK, lane] + b, 1.0
    for i in range(variables):
        table[state, VARIABLES + i] = engine.x[b * variables + i, lane]
    for i in range(accumulators):
        row = FIRST_FRAME + b * engine.frame_rows + TALLIES + i
        table[state, VARIABLES + variables + i] = engine.monitor[row, lane]
    for i in range(engine.history.shape[1]):
        table[state, VARIABLES + variables + accumulators + i] = engine.history[lane, i]
    return state


@inlined
def _next_block(engine: Engine) -> None:
    """Make the last frame the first."""
    lanes, monitor = engine.wild.size, engine.monitor
    for i in range(engine.variables):
        for lane in range(lanes):
            engine.x[i, lane] = engine.x[BLOCK * engine.variables + i, lane]
    for i in range(engine.first_tallies.size):
        row = FIRST_FRAME + TALLIES + i
        for lane in range(lanes):
            monitor[row, lane] = monitor[row + BLOCK * engine.frame_rows, lane]
    draws = np.uint64(BLOCK) * engine.streams[2 * LANES]
    for lane in range(lanes):
        monitor[CLOCK, lane] += BLOCK
        monitor[ALERT, lane] = 0.0
    for lane in range(lanes):
        engine.streams[LANES + lane] += draws
