"""A study in one file: a control run that a job gives by its keys."""

import json

import pytest

import tailrace
from tailrace.simulation.fingerprints import publishable
from tailrace.simulation.segments.program import Program
from tailrace.util.errors import JobRefused
from tailrace.util.folders import control_folder
from tests.support.gridded import CONTROL, HEAT_WAVE, RING, WEATHER
from tests.support.jobs import digits, vary
from tests.support.programs import MAP_JOB, write_map, write_model

STUDY = vary(RING, model__control={"length": 400, "runs": 4}, event__anomaly=True, event__above=2)


def controls():
    return len([*control_folder("").glob("*")])


def elsewhere(job, folder, monkeypatch):
    monkeypatch.setenv("TAILRACE_HOME", str(folder / "another home"))
    return tailrace.run(json.loads(job.model_dump_json()))


def test_the_control_is_made_once_and_is_the_one_that_a_control_job_makes(models):
    first = tailrace.run(STUDY)
    assert digits(tailrace.run(STUDY)) == digits(first)
    assert controls() == 1
    by_id = tailrace.run(vary(STUDY, model__control=tailrace.run(CONTROL).id))
    assert digits(by_id) == digits(first)
    tailrace.run(vary(STUDY, model__control__seed=2))
    tailrace.run(vary(STUDY, model__params__forcing=9))
    assert controls() == 4


@pytest.mark.parametrize("kind", ["equations", "program", "attribution"])
def test_a_results_job_gives_the_same_digits_in_a_new_home(kind, models, tmp_path, monkeypatch):
    write_model(models / "weather", WEATHER)
    job, control = STUDY, CONTROL | {"seed": 7, "keep_every": 0.5}
    if kind == "program":  # whose job skips the spin-up that its control run needs
        job = vary(HEAT_WAVE, method__replicas=4)
        control = {"kind": "control", "model": job["model"], "length": 160, "runs": 2}
    elif kind == "attribution":
        job = vary(RING, paths=None, change={"forcing": 9})
    first = tailrace.run(vary(job, model__control=tailrace.run(control).id))
    assert first.job.model.control.length == control["length"]
    again = elsewhere(first.job, tmp_path, monkeypatch)
    for key in ("changes", "reference") if kind == "attribution" else ("curve", "control", "paths"):
        assert digits(again)[key] == digits(first)[key]


def test_an_edited_model_gets_a_new_control(models):
    job = vary(MAP_JOB, model__control={"length": 200, "runs": 1})
    write_map(models, stationary=True, spinup=10)
    tailrace.run(job)
    write_map(models, "x = 0.99 * x", stationary=True, spinup=10)
    tailrace.run(job)
    assert controls() == 2


def test_a_base_run_that_an_upgrade_changed_gets_a_new_control(models, monkeypatch):
    job = vary(MAP_JOB, model__control={"length": 200, "runs": 1})
    write_map(models, stationary=True, spinup=10)
    tailrace.run(job)
    monkeypatch.setattr(Program, "preparation", lambda self: "a base run")
    monkeypatch.setattr(Program, "prepare", lambda self, run: None)
    for _ in range(2):
        tailrace.run(job)
        assert controls() == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"event__observable": "nothing"}, "event.observable"),
        ({"model__control__observables": ["nothing"]}, "model.control.observables: unknown"),
        ({"model__control_length": 200}, "model.control_length: differs from control.length"),
        ({"model__control__lenght": 1}, "model.control.lenght: unknown key"),
        ({"model": {"name": "ou", "control": {"length": 9}}}, "needs a stationary start"),
    ],
)
def test_a_wrong_study_is_refused_before_its_control_is_made(changes, message, models):
    with pytest.raises(JobRefused, match=message):
        tailrace.run(vary(STUDY, **changes))
    assert controls() == 0


def test_a_result_records_its_libraries_and_its_model_but_no_secret_or_folder(models):
    folder = write_map(models, environment={"SITE": "s3cr3t"})
    result = tailrace.run(MAP_JOB)
    assert result.libraries["numpy"] == pytest.importorskip("numpy").__version__
    assert result.model_declaration["advance"][1:] == [
        "-SI",
        "{model_dir}/sim",
        "run",
        "{steps}",
        "{seed}",
    ]
    assert result.model_declaration["environment"] == {"SITE": "***"}
    text = result.model_dump_json() + result.methods()
    assert not any(each in text for each in ("s3cr3t", str(folder.parent), '"/'))


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        (
            "/home/me/bin/sim -I/opt/inc --in=/data/a.nc ./b c/d",
            ".../sim -I.../inc --in=.../a.nc ./b c/d",
        ),
        ("sim '/home/my data/a.nc' ~/x/y", "sim '.../a.nc' .../y"),
        ("sim --api-key abc PASSWORD='a b' -n 4", "sim --api-key *** PASSWORD=*** -n 4"),
        (["sim", "--token", "abc", "{model_dir}/x"], ["sim", "--token", "***", "{model_dir}/x"]),
        ("get https://me:pw@host/a?sig=1 out", "get https://*** out"),
    ],
)
def test_what_is_left_of_a_command(given, shown):
    assert publishable(given) == shown
