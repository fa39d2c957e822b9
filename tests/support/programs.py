"""External models for the tests."""

import contextlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tailrace.schema.base import Check
from tailrace.schema.documents import read_file
from tailrace.simulation.checking.first_job import Checked, file_of
from tailrace.util.errors import JobRefused
from tailrace.util.files import keep_whole
from tailrace_models.adapters.loading import family_in
from tests.support.processes import alive, wait_for

EXAMPLES = Path(__file__).parents[2] / "examples" / "models"

# The logistic map, which is chaotic. FAULT stands for a line that makes it misbehave.
_MAP = """
import os, struct, subprocess, sys, time
verb, steps, seed = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
x, rows = 0.1 + seed % 1000 / 1250, []
if verb == "run":
    [x] = struct.unpack("d", open("state", "rb").read())
for _ in range(steps):
    x = 3.9 * x * (1 - x)
    rows.append(repr(x))
if verb == "run":
    FAULT
open("state", "wb").write(struct.pack("d", x))
open("out", "w").write("\\n".join(["x", *rows]))
"""
MAP_JOB = {
    "seed": 1,
    "model": {"name": "map"},
    "event": {"kind": "average", "observable": "x", "above": 0.55, "horizon": 30},
    "method": {"name": "gktl", "replicas": 3, "tilt": 1, "interval": 10},
}


def needs(*programs, package):
    if not all(map(shutil.which, programs)):
        pytest.skip(f"needs {programs[0]}: apt-get install {package}")


def write_model(folder, declared, **files):
    folder.mkdir(parents=True, exist_ok=True)
    kept = {key: value for key, value in declared.items() if value is not None}
    (folder / "model.yaml").write_text(json.dumps(kept))
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def write_map(models, fault="pass", **changes):
    program = [sys.executable, "-SI", "{model_dir}/sim"]
    declared = {
        "adapter": "command",
        "dt": 1,
        "segment_steps": 10,
        "observables": ["x"],
        "start": [*program, "init", 0, "{seed}"],
        "advance": [*program, "run", "{steps}", "{seed}"],
        "perturb": {"format": "binary", "file": "state"},
        "perturbation": 0.001,
        "state": ["state"],
        "output": "out",
    }
    return as_checked(
        write_model(models / "map", declared | changes, sim=_MAP.replace("FAULT", fault))
    )


def as_checked(folder):
    """Leave a model as an earlier job would, so that a test sees only its own job's runs."""
    with contextlib.suppress(JobRefused):
        found = Checked(checks=[Check(name="restart", outcome="passed", sentence="")], steps=0)
        file = file_of(family_in(folder / "model.yaml").fingerprint)
        keep_whole(file, found.model_dump_json().encode(), durable=False)
    return folder


def copy_example(models, name, **changes):
    shutil.copytree(EXAMPLES / name, models / name, dirs_exist_ok=True)
    return write_model(models / name, read_file(EXAMPLES / name / "model.yaml") | changes)


def build_fortran(models, **changes):
    needs("gfortran", package="gfortran")
    folder = copy_example(models, "ou_fortran", **changes)
    subprocess.run(["gfortran", "-O2", "-o", "sim", "sim.f90"], cwd=folder, check=True)
    return folder


# It hangs, with a child that leaves its process group, until the file `go` exists.
HANGS = (
    "os.path.exists({folder!r} + '/go') or "
    "(subprocess.Popen(['sleep', '600'], start_new_session=True), "
    "open({folder!r} + f'/{{os.getpid()}}.pid', 'w'), time.sleep(600))"
)


def hanging(folder, count=1):
    """Wait for so many programs to hang, and return them with their children."""
    wait_for(lambda: len(list(folder.glob("*.pid"))) >= count)
    programs = []
    for file in folder.glob("*.pid"):
        programs.append(psutil.Process(int(file.stem)))
        file.unlink()
    return [each for program in programs for each in (program, *program.children())]


def all_end(processes):
    assert len(processes) >= 2
    wait_for(lambda: not any(map(alive, processes)), seconds=20)
