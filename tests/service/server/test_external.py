"""Real programs under real Celery workers."""

import io
import json
import os
import signal
import subprocess
import tarfile

import psutil
import pytest

from tailrace.simulation.segments.program import Run
from tailrace_models.adapters.declaration import Launched
from tailrace_models.adapters.launchers import launch
from tests.support.jobs import digits, undisturbed, vary
from tests.support.processes import JOBS, TAILRACE, Background, Serve, alive, command, wait_for
from tests.support.programs import MAP_JOB, build_fortran, write_map
from tests.support.servers import slurm_cluster
from validation import exact

pytestmark = pytest.mark.servers

FINAL = {
    "seed": 1,
    "model": {"name": "ou_fortran"},
    "event": {"kind": "final", "observable": "x", "above": 0.9, "horizon": 1},
    "method": {"name": "gpa", "replicas": 200, "tilt": 1.5, "interval": 0.5},
}
MEAN = vary(FINAL, event__kind="average", event__above=0.6, method__name="gktl", method__tilt=3)
MAXIMUM = vary(
    FINAL, event__kind="maximum", event__above=1.1, method={"name": "ams", "replicas": 200}
)
FORTRAN_JOBS = [
    (FINAL, exact.ou_final(0.9, 10, 0.1)),
    (MEAN, exact.ou_average(0.6, 10, 0.1)),
    (MAXIMUM, exact.ou_maximum(1.1, 10, 0.1)),
]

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


@pytest.mark.simulators
def test_fortran_gives_the_exact_probability_and_leaves_no_checkpoint(models, tmp_path):
    build_fortran(models)
    with Serve(2) as service:
        results = [service.api.run(job, pause=0.2) for job, _ in FORTRAN_JOBS]
    for result, (_, truth) in zip(results, FORTRAN_JOBS, strict=True):
        chance = result["probability"]
        assert abs(chance["estimate"] - truth) < 3 * chance["std_error"] < truth

    assert not list((tmp_path / "home" / "jobs").glob("*/*"))


def test_one_repeat_spreads_over_the_workers_and_no_program_outlives_its_work(models, tmp_path):
    write_map(models, HANGS.format(folder=str(tmp_path)))
    with Serve(2, lease_seconds=2) as service:
        job_id = service.api.submit(vary(MAP_JOB, paths={"restarts": 1}))
        programs = hanging(tmp_path, 2)
        service.api.http.post(f"{JOBS}/{job_id}/cancel")
        all_end(programs)

        assert service.api.http.post(f"{JOBS}/{job_id}/resume").status_code == 202
        programs = hanging(tmp_path, 2)
        for child in service.pool_children():
            child.kill()
        all_end(programs)

        programs = hanging(tmp_path, 2)
        os.killpg(service.popen.pid, signal.SIGKILL)
        all_end(programs)

    (tmp_path / "go").touch()
    with Serve(1, home=(tmp_path / "home").rename(tmp_path / "moved")) as service:
        result = service.api.result(job_id)
        download = service.api.http.get(f"{JOBS}/{job_id}/restarts")
        plain = service.api.submit(MAP_JOB)
        assert service.api.result(plain)["probability"] == result["probability"]
        assert service.api.http.get(f"{JOBS}/{plain}/restarts").status_code == 409
    with tarfile.open(fileobj=io.BytesIO(download.content)) as archive:
        points = result["restarts"][0]["segments"]
        states = {
            archive.extractfile(f"restarts-{job_id}/{each['folder']}/state").read()
            for each in points
        }
    assert [len(state) for state in states] == [8] * 3


def test_an_interrupted_run_ends_its_programs_and_is_resumed_by_the_command(
    models, tmp_path, job_file
):
    write_map(models, HANGS.format(folder=str(tmp_path)))
    with Background([TAILRACE, "run", job_file(MAP_JOB)]) as run:
        programs = hanging(tmp_path)
        run.popen.send_signal(signal.SIGINT)
        job_id = run.said(r"`tailrace resume (\w+)`")[1]
        all_end(programs)
    (tmp_path / "go").touch()
    assert digits(json.loads(command("resume", job_id, "--json").stdout)) == undisturbed(MAP_JOB)


@pytest.fixture(scope="module")
def slurm_conf():
    with slurm_cluster() as conf:
        yield conf


@pytest.fixture
def batch_jobs(slurm_conf, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(slurm_conf))
    return lambda: subprocess.check_output(
        ["squeue", "-h", "-t", "PD,R", "-o%i"], text=True
    ).split()


SMALL = vary(MAP_JOB, method__replicas=2, event__horizon=20)


def test_slurm_gives_the_same_digits_and_reports_a_failure(models, batch_jobs, job_file):
    write_map(models)
    expected = undisturbed(SMALL)
    write_map(models, "os.environ['SLURM_JOB_ID']", launcher="slurm")
    assert digits(json.loads(command("run", job_file(SMALL), "--json").stdout)) == expected
    write_map(models, "sys.exit('out of range')", launcher="slurm")
    assert "ended with status 1. Its log ends:\nout of range" in undisturbed(SMALL)
    write_map(models, launcher={"kind": "slurm", "options": ["--partition=none"]})
    assert "invalid partition" in undisturbed(SMALL)


@pytest.mark.parametrize(
    ("launcher", "inherits"),
    [
        ({"kind": "slurm", "prefix": ["srun"]}, True),
        ({"kind": "slurm", "prefix": ["srun"], "options": ["--export=HOME"]}, False),
        ({"kind": "local", "prefix": ["srun"]}, True),
    ],
)
def test_no_export_setting_of_slurm_drops_the_environment(
    launcher, inherits, batch_jobs, tmp_path, monkeypatch
):
    for name in ("SBATCH_EXPORT", "SLURM_EXPORT_ENV", "SRUN_EXPORT_ENV"):
        monkeypatch.setenv(name, "NONE")
    monkeypatch.setenv("OF_THE_WORKER", "1")
    declared = {"FORCING": "it's $HOME, and\n`more`", "EMPTY": "", "not.for-shells": "2"}
    model = Launched(adapter="command", launcher=launcher, environment=declared)
    run = Run(tmp_path, tmp_path, lambda _: None, "environment")
    launch(model, run, ["/usr/bin/env", "-0"], main=True, stdout="seen", environment={"OWN": "3"})
    seen = dict(each.split("=", 1) for each in (tmp_path / "seen").read_text().split("\0")[:-1])
    assert {name: seen.get(name) for name in [*declared, "OWN"]} == declared | {"OWN": "3"}
    assert ("OF_THE_WORKER" in seen) == inherits
    assert "SLURM_STEP_ID" in seen


def test_no_batch_job_outlives_its_work(models, tmp_path, batch_jobs):
    # With an empty environment, so that only Slurm can end the program.
    launcher = {"kind": "slurm", "prefix": ["env", "-i"], "options": ["--export=NONE"]}
    write_map(models, HANGS.format(folder=str(tmp_path)), launcher=launcher)
    with Serve(1, lease_seconds=2) as service:

        def kill_the_worker():
            service.pool_children()[0].kill()

        def lose_the_machine():
            [worker] = service.pool_children()
            for process in [*worker.children(), worker]:  # its guard goes first
                process.kill()

        job_id = service.api.submit(vary(SMALL, method={"name": "mc", "replicas": 1}))
        for fault in (
            kill_the_worker,
            lose_the_machine,
            lambda: service.api.http.delete(f"{JOBS}/{job_id}"),
        ):
            programs, [running] = hanging(tmp_path), batch_jobs()
            fault()
            all_end(programs)
            assert running not in batch_jobs()
        assert batch_jobs() == []
