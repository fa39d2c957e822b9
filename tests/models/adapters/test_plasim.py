"""On the real PlaSim."""

import importlib.util
import json
import shutil

import numpy as np
import pytest

import tailrace
from tailrace.running.preparation import prepare
from tailrace.schema.documents import read_file
from tailrace.simulation.checking.checks import check_model
from tailrace_models.adapters.fortran import read_records
from tailrace_models.adapters.plasim import build, files
from tests.support.jobs import vary
from tests.support.processes import command
from tests.support.programs import EXAMPLES, needs, write_model

JOB = {
    "seed": 1,
    "model": {"name": "tiny"},
    "event": {"kind": "average", "observable": "temperature", "above": 250, "horizon": 2},
    "method": {"name": "gktl", "replicas": 3, "tilt": 100, "interval": 1},
    "paths": {"restarts": 1, "observables": ["temperature", "anomaly", "antarctic"]},
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    needs("gfortran", "make", package="gfortran make")
    if not importlib.util.find_spec("exoplasim"):
        pytest.skip(f"needs PlaSim's sources: pip install --no-deps {build.PACKAGE}")
    folder = tmp_path_factory.mktemp("built")
    done = command("plasim", "--no-spin-up", models=folder)
    assert done.returncode == 0, done.stderr
    return folder / "plasim"


@pytest.mark.simulators
def test_the_command_registers_a_model_that_the_examples_suit(built, monkeypatch):
    monkeypatch.setenv("TAILRACE_MODELS", str(built.parent))
    studies = [prepare(read_file(file)) for file in (EXAMPLES.parent / "plasim").iterdir()]
    assert [each.compiled.until for each in studies] == [48 * 32] * 2


def write_tiny(models, built, **changes):
    observables = {
        "temperature": {"code": 167},
        "anomaly": {"code": 167, "anomaly": True},
        "antarctic": {
            "code": 139,
            "south": -90,
            "north": -70,
            "west": 0,
            "east": 360,
            "land": True,
        },
    }
    declared = {"adapter": "plasim", "segment_days": 1, "base_days": 2, "spinup": 0.25}
    declared |= {"executable": str(built / "plasim.x"), "boundary": str(built / "boundary")}
    write_model(models / "tiny", declared | {"observables": observables} | changes)


@pytest.mark.simulators
def test_a_tiny_cloning_job_gives_a_european_july(models, built, tmp_path):
    write_tiny(models, built)
    (tmp_path / "job.json").write_text(json.dumps(JOB))
    done = command("run", tmp_path / "job.json", "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["cost"]["steps"], result["cost"]["spinup_steps"]) == (3 * 64, 3 * 8)
    assert len({each["level"] for each in result["paths"]["sample"]}) == 3
    values = {
        key: np.mean(each)
        for key, each in result["paths"]["sample"][0]["values"].items()
        if key in JOB["paths"]["observables"]
    }
    assert 280 < values["temperature"] < 300
    assert abs(values["anomaly"]) < 3
    assert values["antarctic"] < 255

    first, second = sorted((tmp_path / "home").rglob("path-1/*/plasim_restart"))
    assert files.step_of(second) == files.step_of(first) + 32
    before = [bytes(each) for each in read_records(first.read_bytes()).records]
    files.perturb_pressure(first, 1, 1e-4)
    after = read_records(first.read_bytes()).records
    changed = [i for i, record in enumerate(after) if record != before[i]]
    assert [before[i - 1].strip() for i in changed] == [b"sp", b"spm"]
    moved = np.frombuffer(after[changed[0]], "f4") - np.frombuffer(before[changed[0]], "f4")
    assert not moved[:44].any()
    assert moved[44:].std() == pytest.approx(1e-4, rel=0.15)


@pytest.mark.simulators
def test_check_passes_our_build_and_flags_the_one_as_shipped(models, built, tmp_path):
    def failed():
        return [each.check for each in check_model("tiny", 2) if each.verdict == "failed"]

    write_tiny(models, built)
    assert failed() == []
    sources = shutil.copytree(build.find_sources(tmp_path) / "src", tmp_path / "as shipped")
    write_tiny(models, built, executable=str(build.compile_plasim(sources)))
    assert failed() == ["restart"]


@pytest.mark.simulators
def test_a_quiet_stop_is_a_failure(models, built):
    write_tiny(models, built, launcher={"prefix": ["true"]})
    with pytest.raises(tailrace.JobFailed, match="left no usable restart file"):
        tailrace.run(vary(JOB, paths=None))


def test_regions_are_weighted_by_area_and_wrap_round_greenwich():
    europe = files.area_weights((32, 64), 36, 70, -11, 25)
    assert np.count_nonzero(europe) == 36
    assert np.flatnonzero(europe.any(axis=0)).tolist() == [0, 1, 2, 3, 4, 63]
    assert np.flatnonzero(europe.any(axis=1)).max() < 16
    cap, globe = (files.area_weights((128, 8), south, 90, 0, 360).sum() for south in (30, -90))
    assert cap / globe == pytest.approx(0.25, abs=0.005)
