"""The Python client of the REST API."""

from __future__ import annotations

import builtins
import codecs
import json
import math
import os
import re
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar
from urllib.parse import quote

from pydantic import BaseModel

from tailrace.client.transport import FileBody, Transport
from tailrace.output.progress_bar import progress_bar
from tailrace.running.kinds import accepting, parse_job, parse_result
from tailrace.running.status import (
    UNFINISHED,
    Dependents,
    JobDetail,
    JobPage,
    JobSummary,
    Status,
    Upload,
    extension_of,
)
from tailrace.schema.base import BaseJob, BaseResult, Handle, with_handle, with_maps
from tailrace.schema.documents import read_job
from tailrace.schema.job import GivenState, Stop
from tailrace.schema.validation import validate
from tailrace.series.job import SeriesJob
from tailrace.util.errors import JobFailed, ServiceError, refusal
from tailrace.util.files import write_whole

if TYPE_CHECKING:
    from tailrace.running.plans import Plan

DEFAULT_URL = "http://127.0.0.1:8000"

_JOBS = "/api/v1/jobs"
_PAGE = 500
_JSON = {"Content-Type": "application/json"}

Reply = TypeVar("Reply", bound=BaseModel)
JobOrId = str | JobSummary  # an id, or anything that a client returned for the job


class Client:
    """Talks to a service. `url` and `token` default to TAILRACE_URL and TAILRACE_TOKEN.

    With no token, the home folder's own service on loopback is sent the one in its file `token`.
    Each call is retried through an outage of up to two minutes, and takes effect only once.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        url = url or os.environ.get("TAILRACE_URL") or DEFAULT_URL
        self._transport = Transport(url, token or os.environ.get("TAILRACE_TOKEN"))

    def submit(
        self,
        job: Mapping[str, Any] | str | os.PathLike[str] | BaseJob,
        *,
        idempotency_key: str | None = None,
        accept_changed_model: bool = False,
    ) -> JobDetail:
        """Send a dict, the path of a job file, or a `Job`. A file that it names is uploaded first.

        With your own `idempotency_key`, a script that is run again gets the same job back.
        `accept_changed_model` lets it use a control run although the model has changed since.
        """
        key = {b"Idempotency-Key": (idempotency_key or secrets.token_hex(16)).encode()}
        headers = {b"Content-Type": b"application/json", **key}
        content = self._sent(accepting(read_job(job), accept_changed_model))
        return self._request(JobDetail, "POST", _JOBS, content=content, headers=headers)

    def plan(self, job: Mapping[str, Any] | str | os.PathLike[str] | BaseJob) -> Plan:
        """What it would cost. This waits while the service's workers time a few segments."""
        from tailrace.running.plans import Plan  # slow to load

        options = {"content": self._sent(job), "headers": _JSON}
        while (plan := self._request(Plan, "POST", "/api/v1/plans", **options)).timing_job:
            time.sleep(1)
        return plan

    def _sent(self, job: Mapping[str, Any] | str | os.PathLike[str] | BaseJob) -> str:
        # The model is left for the service to check: it may have ones that are not installed here.
        asked = parse_job(read_job(job))
        if isinstance(asked, SeriesJob) and asked.data.file:
            sent = {"file": None, "upload": self.upload(asked.data.file), "name": asked.subject}
            asked = asked.model_copy(update={"data": asked.data.model_copy(update=sent)})
        if (model := getattr(asked, "model", None)) and (start := model.given_state) and start.file:
            start = start.uploaded_as(self._upload_state(start))
            asked = asked.model_copy(update={"model": model.model_copy(update={"start": start})})
        return asked.model_dump_json()

    def upload(self, path: str | os.PathLike[str]) -> str:
        """Send a file, and return its id for `data.upload` or `model.start.upload`."""
        try:
            file = Path(path).open("rb")  # noqa: SIM115
        except OSError as error:
            raise refusal("data.file", f"cannot read it: {error.strerror}") from None
        with file:
            size = {"Content-Length": str(os.fstat(file.fileno()).st_size)}
            return self._request(
                Upload, "POST", "/api/v1/uploads", content=FileBody(file), headers=size
            ).id

    def _upload_state(self, start: GivenState) -> str:
        from tailrace.simulation.given_states import file_of
        from tailrace.simulation.segments.state_files import chunks_of

        if (file := file_of(start)).is_file():
            return self.upload(file)
        with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
            return self.upload(write_whole(Path(folder, "state.tar"), chunks_of(file, start.part)))

    def get(self, job: JobOrId) -> JobDetail:
        """Its status, its progress and its estimate so far."""
        return self._request(JobDetail, "GET", _path(job))

    def stream(self, job: JobOrId, *, timeout: float | None = None) -> Iterator[JobDetail]:
        """Its status now and whenever that changes, until it ends."""
        give_up_at = time.monotonic() + (math.inf if timeout is None else timeout)
        last, pause = None, 0.02
        while True:
            if (latest := self.get(job)) != last:
                yield (last := latest)
            if latest.status not in UNFINISHED:
                return
            if time.monotonic() >= give_up_at:
                raise TimeoutError(f"Job {latest.id} is still {latest.status}, and goes on.")
            time.sleep(pause)
            pause = min(1.2 * pause, 0.5)

    def wait(self, job: JobOrId, *, progress: bool = True, timeout: float | None = None) -> Any:
        """Its result once it ends. Raises `JobFailed` if it fails or is cancelled."""
        with progress_bar(hidden=not progress) as show:
            for latest in self.stream(job, timeout=timeout):
                show(latest.status, latest.progress)
        if latest.status != Status.SUCCEEDED:
            raise JobFailed(latest.error or "It was cancelled.")
        return self.result(job)

    def result(self, job: JobOrId) -> Any:
        """Its latest result, of the type that goes with its kind. Use `wait` for an extension's."""
        content = self._transport.request("GET", f"{_path(job)}/result")
        while (found := self._parsed(parse_result, content)).has_maps:
            maps = self._transport.request("GET", f"{_path(job)}/maps")
            # An extension may have ended between the two requests.
            before, content = content, self._transport.request("GET", f"{_path(job)}/result")
            if content == before:
                found = with_maps(found, maps)
                break
        job_id = job if isinstance(job, str) else job.id
        return with_handle(found, Handle(job_id, partial(self.download, job_id, ensemble=True)))

    def list(
        self, *, status: str | None = None, search: str | None = None, limit: int | None = 50
    ) -> builtins.list[JobSummary]:
        """Jobs, newest first. `search` looks in names, models and ids; `limit=None` gives all."""
        wanted = {key: value for key, value in (("status", status), ("search", search)) if value}
        found: dict[str, JobSummary] = {}  # by id, since new jobs shift the pages
        offset, most = 0, math.inf if limit is None else limit
        while len(found) < most:
            place = {"limit": min(most - len(found), _PAGE), "offset": offset}
            page = self._request(JobPage, "GET", _JOBS, params=wanted | place)
            found |= {each.id: each for each in page.items}
            if (offset := offset + page.limit) >= page.total:
                break
        return [*found.values()]

    def logs(self, job: JobOrId) -> Iterator[str]:
        """The whole logs of its segments that failed, as pieces of one text."""
        return codecs.iterdecode(self._transport.chunks(f"{_path(job)}/logs"), "utf-8", "replace")

    def cancel(self, job: JobOrId) -> JobDetail:
        """Stop work on it, and keep what is finished."""
        return self._request(JobDetail, "POST", f"{_path(job)}/cancel")

    def extend(
        self, job: JobOrId, *, accept_changed_model: bool = False, **stop: float
    ) -> JobDetail:
        """Continue under new stopping rules, such as `relative_error=0.01`. Past work counts.

        For a control run, give its new `length`. If the model has changed its behaviour, the job
        fails unless you pass `accept_changed_model`.
        """
        rules = extension_of(stop) if "length" in stop else validate(Stop, stop)
        content = json.dumps(rules.model_dump() | _accepted(accept_changed_model))
        return self._request(
            JobDetail, "POST", f"{_path(job)}/extend", content=content, headers=_JSON
        )

    def resume(self, job: JobOrId, *, accept_changed_model: bool = False) -> JobDetail:
        """Continue a job that failed or was cancelled. `accept_changed_model` is as in `extend`."""
        content = json.dumps(_accepted(accept_changed_model))
        return self._request(
            JobDetail, "POST", f"{_path(job)}/resume", content=content, headers=_JSON
        )

    def share(self, job: JobOrId) -> JobDetail:
        """Let every user of the service find, read and use a control run of yours."""
        return self._request(JobDetail, "POST", f"{_path(job)}/share")

    def unshare(self, job: JobOrId) -> JobDetail:
        """Make a control run private again. The jobs that already use it go on."""
        return self._request(JobDetail, "POST", f"{_path(job)}/unshare")

    def dependents(self, job: JobOrId) -> Dependents:
        """The jobs that use a control run: their `total`, and the `ids` of your own."""
        return self._request(Dependents, "GET", f"{_path(job)}/dependents")

    def delete(self, job: JobOrId) -> None:
        """Remove it for good, with its result and files."""
        self._transport.request("DELETE", _path(job))

    def download(
        self,
        job: JobOrId,
        path: str | os.PathLike[str],
        *,
        plot: str | None = None,
        ensemble: bool = False,
    ) -> Path:
        """Save its result as `Result.save` does, or to a `.tar` the restart files that it kept.

        With `ensemble`, save that instead, to a `.nc`.
        """
        if ensemble:
            asked = f"{_path(job)}/export?format={quote(Path(path).suffix[1:].lower())}&ensemble=1"
            return write_whole(Path(path), self._transport.chunks(asked))
        if Path(path).suffix.lower() == ".tar":
            return write_whole(Path(path), self._transport.chunks(f"{_path(job)}/restarts"))
        result: BaseResult = self.result(job)
        return result.save(path, plot=plot)

    def close(self) -> None:
        """Close its connections. Leaving a `with` block does the same."""
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._transport.url!r})"

    def _request(self, kind: type[Reply], method: str, path: str, **options: Any) -> Reply:
        return self._parsed(
            kind.model_validate_json, self._transport.request(method, path, **options)
        )

    def _parsed(self, parse: Callable[[bytes], Reply], content: bytes) -> Reply:
        try:
            return parse(content)
        except (ValueError, LookupError, TypeError):
            raise ServiceError(
                f"What answers at {self._transport.url} is not Tailrace, or is a later version."
            ) from None


def _accepted(accepts: bool) -> dict[str, bool]:
    return {"accept_changed_model": True} if accepts else {}


def _path(job: JobOrId) -> str:
    job_id = job if isinstance(job, str) else job.id
    if not re.fullmatch(r"[0-9a-f]{1,32}", job_id):
        raise ServiceError(f"{job_id[:60]!r} is not a job's id, which has 16 digits and letters.")
    return f"{_JOBS}/{job_id}"
