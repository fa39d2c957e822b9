"""A system and a monitor, compiled and given working memory."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tailrace.schema.guides import Guide
from tailrace.simulation.simulator import Monitor
from tailrace.simulation.systems import System
from tailrace.util.arrays import Floats
from tailrace_models.kernels import guiding, jumps
from tailrace_models.kernels.driver import FAULT_STEP, IDLE, Engine
from tailrace_models.kernels.layout import BLOCK, FIRST_FRAME, LANES
from tailrace_models.kernels.noise import block_filler, mixer, pair_adder
from tailrace_models.kernels.source.cache import load_kernel
from tailrace_models.kernels.source.jump import jump_rows, jump_source
from tailrace_models.kernels.source.monitor import frame_rows, history_size, monitor_source
from tailrace_models.kernels.source.step import SCRATCH_FRAMES, step_source


class _Kernel(NamedTuple):
    function: Any
    constants: Floats


@lru_cache(maxsize=64)
def _kernels(system: System, monitor: Monitor) -> list[_Kernel]:
    step = jump_source(system) if system.reactions else step_source(system)
    sources = (step, monitor_source(system, monitor))
    return [_Kernel(load_kernel(source), np.array(constants)) for source, constants in sources]


def _stages(system: System, step: _Kernel, guide: Guide | None) -> list[_Kernel]:
    stages = [step]
    if system.mixing is not None:
        stages.insert(0, _Kernel(mixer(), np.append(system.mixing.shape, system.mixing)))
    if system.paired_noise:
        stages.insert(0, _Kernel(pair_adder(), np.array([float(system.sources)])))
    if guide is not None:
        table = guiding.table(system, guide)
        stages = [_Kernel(guiding.pusher(), table), *stages, _Kernel(guiding.leader(), table)]
    return stages


def build_engine(system: System, monitor: Monitor, guide: Guide | None = None) -> Engine:
    step, observe = _kernels(system, monitor)
    stages, variables = _stages(system, step, guide), len(system.variables)
    begins = np.cumsum([0, *(stage.constants.size for stage in stages)])
    streams = np.zeros(2 * LANES + 1, np.uint64)
    streams[-1] = jumps.DRAWS if system.reactions else system.sources * (1 + system.paired_noise)
    return Engine(
        fill=block_filler().address,
        stages=np.array([(each.function.address, begins[i]) for i, each in enumerate(stages)]),
        observe=observe.function.address,
        step_constants=np.concatenate([stage.constants for stage in stages]),
        monitor_constants=observe.constants,
        variables=variables,
        frame_rows=frame_rows(monitor),
        initial_accumulators=np.array([each.initial for each in monitor.accumulators], np.float64),
        x=_rows((BLOCK + 1 + SCRATCH_FRAMES) * variables),
        monitor=_rows(FIRST_FRAME + (BLOCK + 1) * frame_rows(monitor)),
        history=np.zeros((LANES, history_size(monitor))),
        normals=_rows(_noise_rows(system)),
        streams=streams,
        spare=np.zeros(LANES),
        last_block=np.zeros(LANES),
        diverged=np.zeros(LANES, bool),
        path=np.full(LANES, IDLE),
        counts=np.zeros(FAULT_STEP + 1, np.int64),
    )


def _noise_rows(system: System) -> int:
    if system.reactions:
        return jump_rows(system)
    spare = (system.mixing is not None) + 2 * system.paired_noise
    return BLOCK * (len(system.noise) + system.sources * spare)


def _rows(count: int) -> Floats:
    """Rows that start on a cache line: a vector load across two costs double."""
    memory = np.zeros(count * LANES + 8)
    offset = -memory.ctypes.data % 64 // 8
    return memory[offset : offset + count * LANES].reshape(count, LANES)
