"""Real programs under real Celery workers."""

import io
import json
import os
import signal
import tarfile

import pytest

import tailrace
from tests.support.jobs import digits, undisturbed, vary
from tests.support.processes import JOBS, TAILRACE, Background, Serve, command
from tests.support.programs import HANGS, MAP_JOB, all_end, build_fortran, hanging, write_map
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


@pytest.mark.simulators
def test_fortran_gives_the_exact_probability_and_leaves_no_checkpoint(models, tmp_path):
    build_fortran(models)
    with Serve(2) as service:
        results = [service.api.run(job, pause=0.2) for job, _ in FORTRAN_JOBS]
    for result, (_, truth) in zip(results, FORTRAN_JOBS, strict=True):
        chance = result["probability"]
        assert abs(chance["estimate"] - truth) < 3 * chance["std_error"] < truth

    assert {each.name for each in (tmp_path / "home" / "jobs").glob("*/*")} == {"ensemble"}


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


def test_plans_and_logs_come_from_a_service_or_from_here(models, job_file):
    write_map(models)
    with Serve(2) as service:
        url = service.api.url
        posted = service.api.http.post("/api/v1/plans", json=MAP_JOB)
        assert (posted.status_code, posted.json()["segments"]) == (200, 12)
        assert posted.json()["at_once"] == 2
        assert "Wall time    about" in command("plan", job_file(MAP_JOB), url=url).stdout
        form = {"mode": "yaml", "yaml": json.dumps(MAP_JOB)}
        counted, timed = (
            service.api.http.post("/new", data=form | {"action": each}).text
            for each in ("check", "plan")
        )
        assert "<dt>Segments</dt><dd>12</dd>" in counted
        assert ("Wall time" in counted, "Wall time" in timed) == (False, True)
        assert service.api.http.get(JOBS).json()["total"] == 0

        write_map(models, "print('<b>why</b>', *range(9000)); sys.exit(1)")
        assert service.api.http.post("/api/v1/plans", json=MAP_JOB).status_code == 409
        service.api.ended(job_id := service.api.submit(MAP_JOB))
        logs = service.api.http.get(f"{JOBS}/{job_id}/logs")
        assert logs.headers["content-type"].startswith("text/plain")
        assert "\n<b>why</b> 0 1 2" in logs.text
        assert f"jobs/{job_id}/logs" in service.api.http.get(f"/jobs/{job_id}").text
        assert "".join(tailrace.Client(url).logs(job_id)) == logs.text
    assert command("logs", job_id).stdout == logs.text
    write_map(models)
    plan = json.loads(command("plan", job_file(MAP_JOB), "--json", "--workers=3").stdout)
    assert plan["wall_hours"] == pytest.approx(plan["core_hours"] / 3, rel=0.01)
    assert (plan["segments"], plan["disk_gb"] > 0) == (12, True)
