"""Talking to a service over HTTP."""

import secrets
import time
from collections.abc import Callable
from typing import Any

import httpx

from tailrace.errors import JobFailed, JobRefused, Problem, ServiceError
from tailrace.job import Job
from tailrace.result import Progress

_JOBS = "/api/v1/jobs"

# How long to keep trying a service that has answered before, and one that has not.
_OUTAGE_SECONDS = 120.0
_FIRST_CONTACT_SECONDS = 2.0


class Client:
    def __init__(self, url: str, token: str | None = None) -> None:
        headers = {b"Authorization": f"Bearer {token}".encode()} if token else {}
        try:
            self._http = httpx.Client(base_url=url if "://" in url else f"http://{url}", timeout=30)
        except httpx.InvalidURL as error:
            raise ServiceError(f"{url!r} is not a URL: {error}") from None
        self._http.headers.update(headers)
        self._patience = _FIRST_CONTACT_SECONDS

    def submit(self, job: Job) -> dict[str, Any]:
        """Send a job and return its status. The key makes it safe to send it again."""
        headers = {"Idempotency-Key": secrets.token_hex(16), "Content-Type": "application/json"}
        return self._json("POST", _JOBS, content=job.model_dump_json(), headers=headers)

    def wait(self, job_id: str, show: Callable[[str, Progress], None]) -> str:
        """Follow a job to its end, and return the result's JSON."""
        pause = 0.02
        while True:
            job = self._json("GET", f"{_JOBS}/{job_id}")
            show(job["status"], Progress.model_validate(job["progress"]))
            if job["status"] == "succeeded":
                return self._request("GET", f"{_JOBS}/{job_id}/result").text
            if job["status"] in ("failed", "cancelled"):
                raise JobFailed(job["error"] or "It was cancelled.")
            time.sleep(pause)
            pause = min(1.2 * pause, 0.5)

    def _json(self, method: str, path: str, **options: Any) -> dict[str, Any]:
        response = self._request(method, path, **options)
        if "status" not in (body := _body(response)):
            raise ServiceError(f"What answers at {self._http.base_url} is not Tailrace.")
        return body

    def _request(self, method: str, path: str, **options: Any) -> httpx.Response:
        give_up_at = time.monotonic() + self._patience
        while True:
            try:
                response = self._http.request(method, path, **options)
            except httpx.TransportError as error:
                trouble = f"{error}. Start one with `tailrace serve`, or give --url."
            else:
                self._patience = _OUTAGE_SECONDS
                if response.status_code not in (429, 502, 503, 504):
                    return self._checked(response)
                trouble = str(_body(response).get("detail", response.reason_phrase))
            if time.monotonic() > give_up_at:
                raise ServiceError(f"No answer from a service at {self._http.base_url}: {trouble}")
            time.sleep(0.5)

    def _checked(self, response: httpx.Response) -> httpx.Response:
        if response.is_success:
            return response
        detail = _body(response).get("detail", response.reason_phrase)
        if response.status_code == 422 and isinstance(detail, list):
            raise JobRefused(*(Problem(each["field"], each["message"]) for each in detail))
        raise ServiceError(f"{self._http.base_url} answered {response.status_code}: {detail}")


def _body(response: httpx.Response) -> dict[str, Any]:
    try:
        body = response.json()
    except ValueError:
        return {}
    return body if isinstance(body, dict) else {}
