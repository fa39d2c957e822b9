"""Where a command finds its jobs: on a service, or in the local database."""

import builtins
import contextlib
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailrace.output.progress_bar import progress_bar
from tailrace.running.kinds import accepting, filled, kind_of, parse_job
from tailrace.running.status import EARLIER_RESULT, JobDetail, JobSummary, Status, extension_of
from tailrace.schema.base import BaseJob, BaseResult
from tailrace.schema.documents import read_job
from tailrace.schema.result import Result
from tailrace.simulation.segments.archives import tar_of
from tailrace.util.errors import JobFailed, refusal
from tailrace.util.files import write_whole
from tailrace_service.cli.display import print_result, print_rows, print_status
from tailrace_workers.settings import check_storage, cores, read_settings

if TYPE_CHECKING:
    from tailrace.client import Client
    from tailrace.running.plans import Plan
    from tailrace_workers.jobs.store import Store


class LocalJobs:
    """The local database, with the same methods as a `Client`."""

    def __init__(self, store: "Store") -> None:
        self.store = store
        self.get, self.result, self.logs = store.get, store.result, store.logs
        self.cancel, self.resume, self.delete = store.cancel, store.resume, store.delete
        self.dependents = store.dependents

    def submit(self, job: BaseJob | dict[str, Any]) -> JobDetail:
        from tailrace_workers.storage import homes

        homes.tie(self.store.database)
        return self.store.submit_all([parse_job(job)])[0]

    def list(self, *, status: str | None, search: str, limit: int) -> builtins.list[JobSummary]:
        return self.store.page(limit, 0, Status(status) if status else None, search).items

    def extend(self, job_id: str, **keys: float) -> JobDetail:
        return self.store.carry_on(job_id, extension_of(keys))

    def share(self, job_id: str) -> JobDetail:
        return self.store.share(job_id)

    def unshare(self, job_id: str) -> JobDetail:
        return self.store.share(job_id, shared=False)

    def download(
        self, job_id: str, path: Path, *, plot: str | None, ensemble: bool = False
    ) -> Path:
        if ensemble:
            return self.store.write_ensemble(job_id, path, path.suffix[1:].lower())
        if path.suffix.lower() == ".tar":
            return write_whole(path, tar_of(self.store.restarts(job_id), f"restarts-{job_id}"))
        return self.store.result_to_export(job_id, path.suffix[1:].lower()).save(path, plot=plot)

    def replay(self, job_id: str, place: int, folder: Path) -> dict[str, Any]:
        from tailrace.running.kept.replaying import replay
        from tailrace_workers.jobs.inputs import stored_path

        if folder.is_file() or any(folder.glob("*")):
            raise refusal("FOLDER", "is in use; name a new or an empty one")
        found = stored_path(self.store.database, self.store.caller, job_id, place, "ID")
        folder.mkdir(parents=True, exist_ok=True)
        return replay(*found, folder.absolute())

    def plan(self, job: Any, workers: int | None) -> "Plan":
        from tailrace_workers.execution.worker_pool import work_through
        from tailrace_workers.jobs.plans import plan_here

        def work(job_id: str) -> None:
            with progress_bar(hidden=False) as show:
                work_through(read_settings(), self.store, job_id, 1, show)

        check_storage()
        return plan_here(self.store, parse_job(read_job(job)), workers or cores(), work)

    def work(self, job_id: str, workers: int | None, quietly: bool) -> BaseResult:
        from tailrace_workers.execution.worker_pool import work_through

        for each in filter(None, [self.store.awaited_by(job_id), job_id]):
            with progress_bar(hidden=quietly) as show:
                work_through(read_settings(), self.store, each, workers or cores(), show)
        if (ended := self.get(job_id)).status != Status.SUCCEEDED:
            raise JobFailed(ended.error or "It was cancelled.")
        return self.result(job_id)


@dataclass(frozen=True)
class BackEnd:
    jobs: "Client | LocalJobs"

    def show(self, job_id: str, as_json: bool) -> None:
        job = self.jobs.get(job_id)
        if as_json:
            print(json.dumps(job.model_dump(mode="json")))
        elif job.status == Status.SUCCEEDED:
            self._print(job_id, self.jobs.result(job_id), as_json)
        else:
            print_status(job)
            if job.has_result:
                print(f"\n{EARLIER_RESULT}\n")
                self._print(job_id, self.jobs.result(job_id), as_json)

    def plan(self, job: Any, workers: int | None, as_json: bool) -> None:
        from tailrace.output.plan import describe_plan

        jobs = self.jobs
        plan = jobs.plan(job, workers) if isinstance(jobs, LocalJobs) else jobs.plan(job)
        if as_json:
            print(json.dumps(plan.model_dump(mode="json")))
        else:
            print_rows(describe_plan(plan))

    def follow(self, job: JobDetail, wait: bool, workers: int | None, as_json: bool) -> None:
        """Run a local job. For a job on a service, print its id, or wait for its result."""
        if isinstance(self.jobs, LocalJobs):
            self._print(job.id, self.jobs.work(job.id, workers, as_json), as_json)
        elif wait:
            if not as_json:
                print(
                    f"Job {job.id} was accepted. It goes on if you stop waiting.", file=sys.stderr
                )
            self._print(job.id, self.jobs.wait(job, progress=not as_json), as_json)
        else:
            print(json.dumps(job.model_dump(mode="json")) if as_json else job.id)

    def _print(self, job_id: str, result: BaseResult, as_json: bool) -> None:
        print_result(result, as_json)
        if as_json:
            return
        if isinstance(result, Result) and result.restarts and isinstance(self.jobs, LocalJobs):
            print_rows([("Restarts", str(self.jobs.store.restarts(job_id)))])
        print_rows([("Id", job_id)])


@contextlib.contextmanager
def local_jobs() -> Iterator[LocalJobs]:
    from tailrace_workers.execution.worker_pool import opened  # slow to load

    with opened(read_settings()) as store:
        yield LocalJobs(store)


def with_options(file: Path, control: str | None, accepts: bool) -> Any:
    """A job file can then be shared, although each home folder has ids of its own."""
    job = accepting(read_job(file), accepts)
    if control is None or not isinstance(job, dict):
        return job
    section = "data" if kind_of(job) == "series" else "model"
    if not isinstance(given := job.get(section, {}), dict):
        return job
    return job | {section: given | {"control": control}}


def run_locally(given: Any, workers: int | None, as_json: bool) -> None:
    job = parse_job(read_job(given))
    if not ((model := getattr(job, "model", None)) and model.given_state):
        job = filled(job, thorough=True)  # a refusal need not open the database
    check_storage()
    with local_jobs() as jobs:
        BackEnd(jobs).follow(jobs.submit(job), True, workers, as_json)


@contextlib.contextmanager
def open_back_end(url: str | None) -> Iterator[BackEnd]:
    from tailrace.client import Client  # slow to load, and `run` does not need it

    url = url or read_settings().url
    with Client(url) if url else local_jobs() as jobs:
        yield BackEnd(jobs)
