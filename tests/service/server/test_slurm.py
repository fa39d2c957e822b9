"""Segments as batch jobs, on a real Slurm. Wrappers stand in for what one node cannot show."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import threading
import time

import psutil
import pytest

from tailrace.simulation.segments.program import Run
from tailrace_models.adapters.declaration import Launched
from tailrace_models.adapters.launchers import launch
from tailrace_models.adapters.launchers.slurm import queue
from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker import Worker
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.store import Store
from tests.support.jobs import digits, undisturbed, vary
from tests.support.processes import JOBS, TAILRACE, Background, Serve, alive, command, wait_for
from tests.support.programs import HANGS, MAP_JOB, all_end, hanging, write_map
from tests.support.servers import slurm_cluster

SMALL = vary(MAP_JOB, method__replicas=2, event__horizon=20)
ONE = vary(MAP_JOB, method={"name": "mc", "replicas": 1}, event__horizon=10)
# It spoils its state, as a program that is stopped half-way would, and then waits for `go`.
WAITS = (
    "open({folder!r} + '/runs', 'a').write('.'); open('state', 'w').write('half'); "
    "[time.sleep(0.05) for _ in iter(lambda: os.path.exists({folder!r} + '/go'), True)]"
)


@pytest.fixture(scope="module")
def slurm_conf():
    with slurm_cluster() as conf:
        yield conf


def slurm(*words):
    return subprocess.check_output([shutil.which(words[0], path=os.defpath), *words[1:]], text=True)


@pytest.fixture
def batch_jobs(slurm_conf, monkeypatch, models):
    """Lists the ids of those that have not ended."""
    monkeypatch.setenv("SLURM_CONF", str(slurm_conf))
    monkeypatch.setattr(queue, "QUERY_SECONDS", (0.2, 0.2))
    monkeypatch.setattr(queue, "SUBMIT_SECONDS", 0.05)
    monkeypatch.setattr(queue, "BACK_OFF_SECONDS", (0.3, 0.3))
    yield lambda states="PD,R,S": slurm("squeue", "-hr", "-t", states, "-o%i").split()
    slurm("scancel", f"--user={os.getuid()}")


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Puts a script in place of one of Slurm's commands. Returns the calls that it has had."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def wrapped(name, script='exec $real "$@"'):
        (calls := folder / f"{name}.calls").touch()
        real = shutil.which(name, path=os.defpath)
        (folder / name).write_text(f'#!/bin/bash\nreal={real}\necho "$*" >> {calls}\n{script}\n')
        (folder / name).chmod(0o755)
        return lambda: calls.read_text().splitlines()

    return wrapped


@pytest.fixture
def store(batch_jobs):
    with contextlib.closing(Database(None)) as database:
        yield Store(database, notify_nobody)


@contextlib.contextmanager
def working(store):
    worker, over = Worker(store.database, 4, notify_nobody), threading.Event()

    def work():
        while not over.is_set():
            worker.work_once() or time.sleep(0.02)

    worker.start()
    (thread := threading.Thread(target=work)).start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        worker.stop()


def on_slurm(models, fault="pass", *options, **launcher):
    write_map(models, fault, launcher={"kind": "slurm", "options": list(options), **launcher})


def expected(models, job):
    write_map(models)
    return undisturbed(job)


def outcome(store, job_id):
    wait_for(lambda: store.get(job_id).status not in ("queued", "running"))
    return store.get(job_id).error or digits(json.loads(store.result_json(job_id)))


def ran(store, job):
    with working(store):
        return outcome(store, store.submit(job).id)


def shows(store, job_id, words):
    return wait_for(lambda: words in (store.get(job_id).progress.stage or ""))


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
    run = Run(tmp_path, tmp_path, lambda _: None)
    launch(model, run, ["/usr/bin/env", "-0"], main=True, stdout="seen", environment={"OWN": "3"})
    seen = dict(each.split("=", 1) for each in (tmp_path / "seen").read_text().split("\0")[:-1])
    assert {name: seen.get(name) for name in [*declared, "OWN"]} == declared | {"OWN": "3"}
    assert ("OF_THE_WORKER" in seen) == inherits
    assert "SLURM_STEP_ID" in seen


def test_one_worker_keeps_a_thousand_in_the_queue_and_another_adopts_them(
    models, store, batch_jobs, wrap, monkeypatch
):
    monkeypatch.setattr(queue, "QUERY_SECONDS", (1, 30))
    submissions, queries, cancellations = map(wrap, ("sbatch", "squeue", "scancel"))
    on_slurm(models, "pass", "--partition=closed")
    job_id = store.submit(vary(ONE, method__replicas=1200)).id
    memory, began = psutil.Process().memory_info().rss, time.monotonic()
    with working(store):
        shows(store, job_id, "1,000 pending")
        assert psutil.Process().memory_info().rss - memory < 200e6
    queued = batch_jobs()
    assert (len(queued), len({each.split("_")[0] for each in queued})) == (1000, 1)

    with working(store):
        wait_for(lambda asked=len(queries()): len(queries()) > asked + 1)  # noqa: B008
        assert (batch_jobs(), len(submissions()), cancellations()) == (queued, 1, [])
        assert len(queries()) <= time.monotonic() - began
        store.cancel(job_id)
        wait_for(lambda: not batch_jobs())
    assert len(cancellations()) <= 2


def test_jobs_on_a_model_share_its_limit(models, store, batch_jobs, tmp_path):
    small, most = expected(models, ONE), 0
    on_slurm(models, "time.sleep(0.3)", max_jobs=3)
    large = store.submit(vary(ONE, method__replicas=200)).id
    with working(store), working(store):
        wait_for(batch_jobs)
        job_id = store.submit(ONE).id
        while store.get(job_id).status != "succeeded":
            most = max(most, len([*(tmp_path / "home" / "jobs").glob("*/*/job")]))
            assert store.get(large).progress.steps < 500
            time.sleep(0.01)
    assert (most, outcome(store, job_id)) == (3, small)


def test_a_killed_workers_batch_job_is_adopted_and_none_outlives_its_job(
    models, tmp_path, batch_jobs
):
    right = expected(models, ONE)
    with Serve(1, lease_seconds=2) as service:
        on_slurm(models, WAITS.format(folder=str(tmp_path)))
        job_id = service.api.submit(ONE)
        wait_for((tmp_path / "runs").exists)
        running, [worker] = batch_jobs(), service.pool_children()
        for process in [*worker.children(), worker]:  # as if its machine had died
            process.kill()
        service.said("lease ran out")
        assert batch_jobs() == running
        (tmp_path / "go").touch()
        assert digits(service.api.result(job_id)) == right
        assert (tmp_path / "runs").read_text() == "."

        (tmp_path / "go").unlink()
        # With an empty environment, so that only Slurm can end the program.
        on_slurm(models, HANGS.format(folder=str(tmp_path)), "--export=NONE", prefix=["env", "-i"])
        job_ids = [service.api.submit(ONE) for _ in range(2)]
        programs = hanging(tmp_path, 2)
        service.api.http.delete(f"{JOBS}/{job_ids[0]}")
        wait_for(lambda: sum(map(alive, programs)) == 2)
        os.killpg(service.popen.pid, signal.SIGKILL)
    assert len(batch_jobs()) == 1
    command("cancel", job_ids[1])  # with no worker left, it must end itself
    all_end(programs)
    assert batch_jobs() == []


@pytest.mark.parametrize(
    ("words", "ending"), [(["run"], signal.SIGINT), (["check", "map"], signal.SIGKILL)]
)
def test_a_command_that_is_ended_leaves_none_pending(models, batch_jobs, job_file, words, ending):
    on_slurm(models, "pass", "--partition=closed")
    with Background([TAILRACE, *words, *[job_file(SMALL)] * (words == ["run"])]) as run:
        wait_for(batch_jobs)
        time.sleep(0.3)
        run.popen.send_signal(ending)
        wait_for(lambda: not batch_jobs(), seconds=20)


def test_the_default_time_limit_gives_way_to_the_partitions_but_a_given_one_fails_at_once(
    models, store, batch_jobs, wrap
):
    right, submissions = expected(models, ONE), wrap("sbatch")
    on_slurm(models, "pass", "--partition=short")
    assert ran(store, ONE) == right
    assert ["--time=1440" in each for each in submissions()] == [True, False, False]
    on_slurm(models, "pass", "--partition=short", "--time=11")
    assert re.search("can never start, .* for Partition(TimeLimit|Config)", ran(store, ONE))
    assert batch_jobs() == []


def test_a_passing_refusal_is_shown_and_waited_out_in_smaller_arrays(models, store, wrap, tmp_path):
    right = expected(models, job := vary(ONE, method__replicas=5))
    on_slurm(models)
    refusal = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    is_refused = f'[[ ! -e {tmp_path}/go || "$*" =~ --array=0-[2-9] ]]'
    submissions = wrap("sbatch", f'if {is_refused}; then {refusal}; fi; exec $real "$@"')
    with working(store):
        job_id, began = store.submit(job).id, time.monotonic()
        shows(store, job_id, "5 refused for now (QOSMaxSubmitJobPerUserLimit)")
        wait_for(lambda: len(submissions()) > 5)
        assert len(submissions()) < 4 + (time.monotonic() - began) / 0.3
        (tmp_path / "go").touch()
        assert outcome(store, job_id) == right


def test_a_job_is_followed_on_the_cluster_that_took_it_whatever_hides_it(
    models, store, batch_jobs, wrap, monkeypatch
):
    monkeypatch.setenv("SQUEUE_PARTITION", "urgent")
    monkeypatch.setattr(queue, "LOST_SECONDS", 0)
    on_slurm(models, "pass", "--partition=closed")
    wrap("sbatch", 'echo "$($real "$@");far"')
    there = '[[ "$*" == *--clusters=far* ]] || exit 0; echo "CLUSTER: far"'
    there += '; for a; do shift; [[ $a == --clusters=* ]] || set -- "$@" "$a"; done; $real "$@"'
    queries, _ = wrap("squeue", there), wrap("scancel", there)
    with working(store):
        job_id = store.submit(ONE).id
        shows(store, job_id, "1 pending (PartitionDown)")
        wait_for(lambda: len(queries()) > 4)
        monkeypatch.delenv("SQUEUE_PARTITION")
        assert (len(batch_jobs()), [*store.logs(job_id)]) == (1, [])
        store.cancel(job_id)
        wait_for(lambda: not batch_jobs())


def test_suspension_is_not_timed_and_eviction_is_no_failure(models, store, batch_jobs, tmp_path):
    right, runs = expected(models, ONE), tmp_path / "runs"
    write_map(models, WAITS.format(folder=str(tmp_path)), launcher="slurm", timeout=15)

    def running(count):
        wait_for(lambda: runs.exists() and runs.read_text() == "." * count)
        return wait_for(lambda: batch_jobs("R"))[0]

    with working(store):
        job_id = store.submit(ONE).id
        for count in (1, 2, 3):  # as many as would fail it
            running(count)
            slurm("sbatch", "--wait", "-p", "urgent", "--exclusive", "-o/dev/null", "--wrap=true")
        slurm("scontrol", "requeue", number := running(4))
        slurm("scontrol", "suspend", running(5))
        shows(store, job_id, "1 suspended")
        time.sleep(15)
        slurm("scontrol", "resume", number)
        (tmp_path / "go").touch()
        assert outcome(store, job_id) == right
    assert (runs.read_text(), [*store.logs(job_id)]) == (".....", [])


def test_a_timeout_is_retried_but_a_lack_of_memory_is_not(
    models, store, batch_jobs, wrap, tmp_path
):
    write_map(models, WAITS.format(folder=str(tmp_path)), launcher="slurm", timeout=1)
    assert "tried 3 times" in (error := ran(store, ONE))
    assert "timeout of 1 s" in error
    wait_for(lambda: not batch_jobs())
    submissions = wrap("sbatch")
    wrap("squeue", '$real "$@" | sed s/FAILED/OUT_OF_MEMORY/')
    on_slurm(models, "os.kill(os.getpid(), 9)")
    assert "ran out of memory. Ask for more, by --mem" in ran(store, ONE)
    assert len(submissions()) == 2  # the start, and one try


@pytest.mark.parametrize(
    ("partitions", "shown"),
    [("short,closed", "PartitionTimeLimit"), ("nodeless,closed", "PartitionNodeLimit")],
)
def test_a_job_waits_for_the_partition_that_suits_it_whatever_the_other_says(
    models, store, batch_jobs, wrap, partitions, shown
):
    on_slurm(models, "pass", f"--partition={partitions}", "--time=11")
    queries = wrap("squeue", f'$real "$@" | sed "s/|[^|]*$/|{shown}/"')  # as it only sometimes is
    with working(store):
        job_id = store.submit(ONE).id
        shows(store, job_id, f"1 pending ({shown})")
        wait_for(lambda: len(queries()) > 3)
        assert (len(batch_jobs()), store.get(job_id).status) == (1, "running")
        store.cancel(job_id)


@pytest.mark.parametrize("partitions", ["nodeless", "short,nodeless"])
def test_a_job_that_suits_none_of_its_partitions_fails(models, store, batch_jobs, partitions):
    on_slurm(models, "pass", f"--partition={partitions}", "--time=11")
    assert re.search("can never start, .* for Partition", ran(store, ONE))
    assert batch_jobs() == []


def test_preemption_with_a_grace_time_is_no_failure(models, store, batch_jobs, tmp_path):
    right, runs = expected(models, ONE), tmp_path / "runs"
    on_slurm(models, WAITS.format(folder=str(tmp_path)), "--partition=graceful", prefix=["srun"])
    with working(store):
        job_id = store.submit(ONE).id
        wait_for(runs.exists)
        slurm("sbatch", "--wait", "-p", "urgent", "--exclusive", "-o/dev/null", "--wrap=true")
        wait_for(lambda: runs.read_text() == "..")
        (tmp_path / "go").touch()
        assert outcome(store, job_id) == right
    assert [*store.logs(job_id)] == []


def test_a_job_that_is_held_after_a_failed_prolog_is_submitted_again(
    models, store, batch_jobs, slurm_conf, wrap
):
    right, submissions = expected(models, ONE), wrap("sbatch")
    on_slurm(models)
    (slurm_conf.parent / "fail-once").touch()
    with working(store):
        job_id = store.submit(ONE).id
        try:
            wait_for(lambda: len(submissions()) == 2, seconds=30)
        finally:
            node = slurm("sinfo", "-ho%N", "-pdebug").strip()
            slurm("scontrol", "update", f"NodeName={node}", "State=RESUME")
        assert outcome(store, job_id) == right
    assert (batch_jobs(), [*store.logs(job_id)]) == ([], [])


def test_a_worker_that_is_a_batch_job_does_not_pass_on_its_allocation(
    models, batch_jobs, job_file, tmp_path
):
    right = expected(models, ONE)
    on_slurm(models, "pass", "--mem-per-cpu=1", prefix=["srun"])
    run = f"{TAILRACE} run {job_file(ONE)} --workers=1 --json"
    slurm("sbatch", "--wait", "--mem=1", f"-o{tmp_path}/out", f"-e{tmp_path}/log", f"--wrap={run}")
    assert digits(json.loads((tmp_path / "out").read_text())) == right


@pytest.mark.parametrize(
    "refusal",
    [
        "Rate limit exceeded, please retry later",
        "Protocol authentication error",
        "I/O error writing script/environment to file",
    ],
)
def test_a_passing_fault_of_the_controller_is_waited_out(models, store, wrap, tmp_path, refusal):
    right, once = expected(models, ONE), tmp_path / "refused"
    on_slurm(models)
    refusing = f"touch {once}; echo 'sbatch: error: {refusal}' >&2; exit 1"
    wrap("sbatch", f'if [ ! -e {once} ]; then {refusing}; fi; exec $real "$@"')
    assert ran(store, ONE) == right
