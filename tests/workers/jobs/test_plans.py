"""A plan beside what the job then takes."""

import pytest

from tailrace.running import plans
from tailrace.running.kinds import filled, parse_job
from tailrace.running.plans import Timing
from tailrace.simulation.segments.runner import Runner
from tailrace.util.errors import JobFailed, JobRefused
from tailrace_workers.jobs.plans import plan_here, plan_on_the_service
from tailrace_workers.storage import cleaning
from tests.support.jobs import OU, undisturbed, vary
from tests.support.programs import MAP_JOB, copy_example, write_map
from tests.workers.execution.test_segments import CLONING, SPLITTING, work

ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def checked(job):
    return filled(parse_job(job))


@pytest.fixture
def ran(models, monkeypatch):
    copy_example(models, "pendulum", stationary=True)
    copy_example(models / "slow", "pendulum", stationary=True, memory=7).rename(models / "heavy")
    for source in models.glob("*/pendulum.py"):  # nearly its stationary law, with no spin-up
        source.write_text(source.read_text().replace(": 0.0", ": 0.5 * rng.normal()"))
    write_map(models / "slow", perturbation=None).rename(models / "unscaled")
    seen, run = [], Runner.run_together

    def noting(runner, batch, *rest):
        seen.extend(each.segment.id for each in batch)
        return run(runner, batch, *rest)

    monkeypatch.setattr(Runner, "run_together", noting)
    return seen


@pytest.mark.parametrize(
    ("job", "tolerance"),
    [
        (vary(CLONING, stop={"repeats": 3}), 0),
        (vary(CLONING, model={"name": "heavy"}, event__kind="final", method__name="gpa"), 0),
        (vary(MAP_JOB, model={"name": "unscaled"}), 0),
        (vary(CLONING, method__interval=0.75, event__horizon=4.5), 0),
        (vary(CLONING, method={"name": "mc", "replicas": 7}, event__horizon=2.5), 0),
        (vary(CLONING, method={"name": "mc", "replicas": 5}, stop={"total_steps": 1300}), 0),
        (vary(CLONING, method={"name": "ergodic", "replicas": 2, "duration": 40}), 0),
        (vary(CLONING, method=None, event__above=0.5, stop={"total_steps": 30_000}), 0.25),
        (vary(SPLITTING, method__replicas=20, event__above=1.5), 1),  # within a factor of two
    ],
)
def test_it_counts_the_segments_that_are_then_run(job, tolerance, ran):
    plan = plans.counted(checked(job))
    assert not ran
    undisturbed(job)
    assert max(plan.segments / len(ran), len(ran) / plan.segments) <= 1 + tolerance
    assert ("guess" in plan.basis) == (job.get("method", {}).get("name") == "ams")


def test_hours_follow_the_cores_the_workers_and_the_limit_on_batch_jobs(models):
    def planned(workers, **changes):
        write_map(models, **changes)
        job = checked(vary(MAP_JOB, method__replicas=100))
        return plans.timed(job, Timing(step=360, start=3600, checkpoint=10**9), workers)

    local = planned(4, launcher={"prefix": ["mpirun", "-n", 8]})
    assert (local.segments, local.core_hours, local.wall_hours) == (400, 3200, 100)
    assert (local.disk_gb, "over TAILRACE_JOB_DISK_GB" in local.basis) == (304, True)
    assert planned(1000).wall_hours == 4
    options = ["--nodes=2", "--ntasks-per-node", 8, "-c2"]
    batch = planned(1, launcher={"kind": "slurm", "options": options, "max_jobs": 50})
    assert (batch.core_hours, batch.wall_hours, batch.at_once) == (12_800, 8, 50)


def test_a_control_run_and_an_attribution_are_counted_too_but_not_an_instanton(ran):
    control = {"kind": "control", "model": {"name": "pendulum"}, "length": 400, "runs": 4}
    assert plans.counted(checked(control)).segments == 404
    both = vary(CLONING, kind="attribution", change={"damping": 0.4}, stop={"repeats": 2})
    assert plans.counted(checked(both)).segments == 2 * 2 * 30
    with pytest.raises(JobRefused, match="only a job that simulates"):
        plans.counted(parse_job({"kind": "series", "data": {"file": "a.csv"}}))


@ON_SQLITE
def test_it_times_four_segments_and_leaves_nothing(database, store, models, ran):
    write_map(models, "time.sleep(0.2)")
    job = vary(MAP_JOB, method__replicas=600)
    plan = plan_here(store, parse_job(job), 2, lambda _: work(database))
    assert (len(ran), store.page(9, 0).total) == (4, 0)
    assert plan.core_hours >= 1800 * 0.2 / 3600
    assert plan.wall_hours == pytest.approx(plan.core_hours / 2, rel=0.01)
    assert plan.disk_gb == pytest.approx(1802 * 8e-9, rel=0.01)
    write_map(models, "sys.exit('no licence')")
    with pytest.raises(JobFailed, match=r"(?s)could not be timed.*no licence\n$"):
        plan_here(store, parse_job(job), 2, lambda _: work(database))


@ON_SQLITE
@pytest.mark.parametrize("job", [CLONING, OU], ids=["segments", "equations"])
def test_a_timing_that_has_not_ended_is_taken_up_again(database, store, ran, job):
    first, again = (plan_on_the_service(store, checked(job)) for _ in range(2))
    assert (store.get(first.timing_job).status, first.wall_hours) == ("queued", None)
    assert store.page(9, 0).total == 0
    assert again == first
    work(database)
    plan = plan_on_the_service(store, checked(job))
    assert (plan.segments, plan.timing_job, store.page(9, 0).total) == (first.segments, None, 0)
    assert plan.wall_hours > 0
    assert sum(store.counts().values()) == 0


@ON_SQLITE
def test_a_timing_that_nobody_reads_is_cleaned_away(database, store, monkeypatch):
    plan_on_the_service(store, checked(OU))
    store.submit(OU, "timing")
    work(database)
    monkeypatch.setattr(cleaning, "_TIMINGS_DAYS", 0)
    cleaning.clean(database, None)
    assert sum(store.counts().values()) == store.page(9, 0).total == 1
