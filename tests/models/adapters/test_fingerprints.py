"""What a fingerprint covers, and that the code which runs is the code on disk."""

import ctypes
import subprocess
import sys

import pytest

import tailrace
from tailrace.simulation.catalog import find_family
from tests.support.programs import needs, write_model

COMMAND = {
    "adapter": "command",
    "dt": 1,
    "segment_steps": 2,
    "observables": ["x"],
    "params": {"rate": 1.0},
    "start_from": "starts",
    "advance": ["sh", "{model_dir}/run.sh"],
    "templates": ["deck"],
    "links": ["forcing"],
    "state": ["s"],
    "output": "o",
}
FILES = {
    "run.sh": '. "$(dirname "$0")/lib/physics.sh"; cc $D/sim.c; cat $D/table_$N.txt ../common.sh',
    "lib/physics.sh": "",
    "sim.c": '#include "constants.h"',
    "constants.h": "",
    "table_7.txt": "",
    "deck": "read {model_dir}/grids/fine.dat",
    "grids/fine.dat": "",
    "starts/a": "1",
    "../common.sh": "",
    "../elsewhere/forcing.nc": "",
}
OTHERS = ["README.md", "notes.txt", "job.yaml", "result.json", "run.log", "__pycache__/sim.pyc"]
CLASS = """
{before}
class Model:
    dt, observables, segment_steps = 1, ["x"], 1
    def start(self, rng): return 0.0
    def step(self, x, rng):
        {within}
        return float({value})
    def observe(self, x): return [x]
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def fingerprint(name="m"):
    return find_family(name).fingerprint


@pytest.fixture
def folder(models):
    write(write_model(models / "m", COMMAND), FILES | dict.fromkeys(OTHERS, ""))
    (models / "m" / "forcing").symlink_to(models / "elsewhere")
    return models / "m"


@pytest.mark.parametrize("name", FILES)
def test_an_edit_to_any_file_that_the_model_rests_on_is_named(folder, name):
    before = fingerprint()
    write(folder, {name: FILES[name] + " "})
    [changed] = fingerprint().changed_since(before.parts)
    assert changed.rpartition("/")[2] == name.rpartition("/")[2]


def test_an_input_that_a_template_names_by_its_whole_path_is_covered(folder, tmp_path):
    write(folder, {"deck": f"forcing = '{tmp_path}/winds.dat'", tmp_path / "winds.dat": "1"})
    before = fingerprint()
    (tmp_path / "winds.dat").write_text("2")
    assert fingerprint().changed_since(before.parts) == [f"{tmp_path}/winds.dat"]


def test_a_log_that_a_command_names_is_no_part_of_the_model(folder, tmp_path):
    logs = [f"{tmp_path}/failures.log", "{model_dir}/run.log", "{model_dir}/run.err"]
    write_model(folder, COMMAND | {"advance": [*COMMAND["advance"], *logs]})
    before = fingerprint().digest
    write(folder, {each.format(model_dir=folder): "it failed" for each in logs})
    assert fingerprint().digest == before


@pytest.mark.parametrize(
    ("key", "value"), [("dt", 2), ("params", {"rate": 2.0}), ("environment", {"A": "1"})]
)
def test_an_edit_to_a_key_is_named(folder, key, value):
    before = fingerprint()
    write_model(folder, COMMAND | {key: value})
    assert fingerprint().changed_since(before.parts) == [f"{key} in model.yaml"]


def test_nothing_else_changes_a_fingerprint(folder, models):
    before = fingerprint().digest
    write(folder, FILES | dict.fromkeys(OTHERS, "new"))
    incidental = {"description": "Mine", "timeout": 5, "launcher": "slurm", "units": {"x": "m"}}
    write_model(folder, COMMAND | incidental | {"params": {"rate": {"default": 1.0, "most": 9}}})
    folder.rename(models / "renamed")
    assert fingerprint("renamed").digest == before


def write_class(folder, value="physics.MEAN", before="", within=""):
    source = CLASS.format(before=before, within=within, value=value)
    return write_model(folder, {"adapter": "python", "source": "m.py:Model"}, **{"m.py": source})


def value_of(name):
    event = {"kind": "final", "observable": "x", "above": -1, "horizon": 1}
    job = {"model": {"name": name}, "event": event, "method": {"name": "mc", "replicas": 1}}
    return tailrace.run(job).paths.sample[0].level


@pytest.mark.parametrize(
    ("code", "file"),
    [
        ({"before": "import physics"}, "physics.py"),
        ({"within": "import physics"}, "physics.py"),
        ({"within": "physics = __import__('importlib').import_module('physics')"}, "physics.py"),
        ({"before": "from library.inner import physics"}, "library/inner/physics.py"),
        (
            {"before": "import sys; sys.path.insert(0, __file__[:-5] + '-lib'); import physics"},
            "{}-lib/physics.py",
        ),
    ],
    ids=["at the top", "in a step", "by name", "from a package", "from another folder"],
)
def test_each_model_runs_its_own_helper_as_it_is_now(models, code, file):
    def set_mean(name, mean):
        write(models / name, {file.format(models / name): f"MEAN = {mean}"})

    for name, mean in (("a", 1), ("b", 2)):
        write_class(models / name, **code)
        set_mean(name, mean)
    assert [value_of(name) for name in "aba"] == [1, 2, 1]
    set_mean("a", 3)
    assert [value_of(name) for name in "ab"] == [3, 2]


def test_a_module_that_the_process_already_has_is_not_taken_for_the_models(
    models, tmp_path, monkeypatch
):
    write(tmp_path / "script", {"weather.py": "MEAN = 9"})
    monkeypatch.syspath_prepend(tmp_path / "script")
    __import__("weather")
    write(write_class(models / "a", "weather.MEAN", "import weather"), {"weather.py": "MEAN = 1"})
    write_class(models / "b", "2")
    assert [value_of(name) for name in "ab"] == [1, 2]
    assert sys.modules.pop("weather").MEAN == 9


def test_numba_keeps_no_old_constant_and_its_cache_fails_no_check(models):
    jitted = "import numba, physics\n@numba.njit(cache=True)\ndef mean(): return physics.MEAN"
    folder = write_class(models / "a", "mean()", jitted)
    for mean in (1, 2):
        write(folder, {"physics.py": f"MEAN = {mean}"})
        assert value_of("a") == mean
    assert not list(folder.rglob("*.nb?"))


@pytest.mark.simulators
def test_a_library_that_cannot_be_loaded_again_is_refused(models):
    needs("gcc", package="gcc")
    loads = "import ctypes; own = ctypes.CDLL(__file__[:-4] + 'own.so')"
    folder = write_class(models / "a", "own.mean()", loads)

    def build(mean):
        words = ["gcc", "-shared", "-xc", "-", "-o", folder / "own.so"]
        subprocess.run(words, input=f"int mean() {{ return {mean}; }}", text=True, check=True)

    build(1)
    assert value_of("a") == 1
    build(2)
    assert ctypes.CDLL(folder / "own.so").mean() == 1
    with pytest.raises(tailrace.JobRefused, match=r"own\.so has changed .* restart the service"):
        value_of("a")
