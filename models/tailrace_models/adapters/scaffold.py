"""A starting model.yaml for each adapter."""

from pathlib import Path

from tailrace.util.errors import SetupError, unknown

_COMMAND = """\
# Each command runs without a shell, in a fresh folder that holds a copy of the state.
# Placeholders: {model_dir} {seed} {steps} {step} {time} {duration} {end_time} {dt} {params.NAME}
adapter: command
description: My simulator
dt: 0.01                  # the program's time step
segment_steps: 50         # steps between restart files; `tailrace check` suggests a number
observables: [x]          # columns of the output
params: {rate: 1.0}       # what a job may set, with defaults
start: ["{model_dir}/sim", init, "{seed}"]
advance: ["{model_dir}/sim", run, "{steps}", "{seed}", "{params.rate}"]
state: [restart.dat]      # files or globs that make up a checkpoint
output: observables.csv   # a header, then a row for each step
timeout: 60               # seconds, for one command

# For a program without noise, one of:
# perturb: ["{model_dir}/sim", kick, "{seed}", "{amplitude}"]
# perturb: {format: fortran, file: restart.dat, records: [1]}

# For a program that names its files by date, {date:%Y-%m-%d} and {end_date:%Y-%m-%d} need:
# units: {time: day}
# calendar: noleap
# start_date: 0001-06-01
# stationary: yearly      # with those, if its law repeats every year
# Its files could then be `state: ["restart.*.nc"]` and `output: "history.{date:%Y-%m-%d}.nc"`.
# discard_old: ["restart.*.nc"]

# templates: [input.nml]  # files beside this one, filled in and copied for each command
# stationary: true        # if starts come from the long-run law, perhaps after:
# spinup: 10
# launcher: {kind: slurm, options: [--partition=short]}
"""
_PYTHON = """\
adapter: python
source: model.py:Model
params: {rate: 1.0}       # what a job may set; passed to the class
"""
_CLASS = '''\
import math


class Model:
    """A state is a number, an array, or a tree of those. Draw all noise from `rng`."""

    dt = 0.01
    segment_steps = 100
    observables = ("x",)

    def __init__(self, rate):
        self.rate = rate

    def start(self, rng):
        return 0.0

    def step(self, state, rng):
        return state - self.rate * state * self.dt + math.sqrt(self.dt) * rng.normal()

    def observe(self, state):
        return {"x": state}
'''
_OPENFOAM = """\
# Put the case in the folder `case`, with function objects that write at every step.
adapter: openfoam
solver: pimpleFoam
dt: 0.01
segment_steps: 100
base: 100                 # time run once, to get past the start-up
spinup: 50                # time for which each replica then runs alone, once perturbed
observables:
  drag: {function: forceCoeffs, column: Cd}
  # speed: {function: probes, field: U, probe: 0, component: x}
perturbation: 0.001
"""
_PLASIM = """\
# For a PlaSim of your own. `tailrace plasim` builds one instead.
adapter: plasim
executable: plasim.x
boundary: boundary        # a folder of .sra files
steps_per_day: 32
namelists: {radmod: {co2: 360.0}}
observables:
  anomaly: {code: 167, anomaly: true}
"""
_FILES = {
    "command": {"model.yaml": _COMMAND},
    "python": {"model.yaml": _PYTHON, "model.py": _CLASS},
    "openfoam": {"model.yaml": _OPENFOAM},
    "plasim": {"model.yaml": _PLASIM},
}


def scaffold(folder: Path, adapter: str) -> list[Path]:
    """Returns the files written. Nothing is overwritten."""
    if adapter not in _FILES:
        raise SetupError(unknown("adapter", adapter, _FILES))
    files = {folder / name: text for name, text in _FILES[adapter].items()}
    if taken := [file for file in files if file.exists()]:
        raise SetupError(f"{taken[0]} exists already. Edit it, or choose another name.")
    folder.mkdir(parents=True, exist_ok=True)
    for file, text in files.items():
        file.write_text(text)
    return list(files)
