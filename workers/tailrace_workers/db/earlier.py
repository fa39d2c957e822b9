"""A finished job that is being extended keeps its earlier result, and the state that gave it.

That result is the one shown until the extension succeeds, and the job can go back to that state.
An attribution's worlds keep theirs for as long as the attribution does.
"""

import json
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Row, func, select, update

from tailrace.estimates.paths.statistics import PathStatistics
from tailrace.running.status import Status
from tailrace_workers.db.schema import jobs
from tailrace_workers.db.worlds import with_its_worlds

SHOWN_RESULT = func.coalesce(jobs.c.earlier_result, jobs.c.result).label("shown_result")
HAS_RESULT = (jobs.c.result.is_not(None) | jobs.c.earlier_result.is_not(None)).label("has_result")

_STATE = (
    *("spec", "pool", "progress", "seconds", "finished_at"),
    *("stopped_by", "method", "method_version", "model_fingerprint", "provenance"),
)


def keep(connection: Connection, job_id: str) -> None:
    """Keep the result and the state of a job that has succeeded, and those of its worlds."""
    query = select(jobs.c.id, *jobs.c[_STATE]).where(with_its_worlds(jobs.c.id, job_id))
    for row in connection.execute(query).all():
        state = json.dumps({key: getattr(row, key) for key in _STATE})
        kept = update(jobs).values(earlier_result=jobs.c.result, earlier_state=state)
        connection.execute(kept.where(jobs.c.id == row.id))


def forget(connection: Connection, job_id: str) -> None:
    """Forget what a job and its worlds have kept, since a newer result replaces it."""
    forgotten = update(jobs).values(earlier_result=None, earlier_state=None)
    connection.execute(forgotten.where(with_its_worlds(jobs.c.id, job_id)))


def columns_as_they_were(state: str) -> dict[str, Any]:
    """Return the values that put a job's row back as it was before the extension."""
    ended = {"status": Status.SUCCEEDED, "result": jobs.c.earlier_result, "error": None}
    cleared = dict.fromkeys(("earlier_result", "earlier_state", "batch_states"))
    return {**json.loads(state), **ended, **cleared}


def shown_paths(row: Row[Any]) -> tuple[PathStatistics, str | None]:
    """Return the paths and the pilot's choice that go with the result that is shown."""
    return _read(json.loads(row.earlier_state)["pool"] if row.earlier_state else row.pool)


@lru_cache(maxsize=8)
def paths_in(state: str) -> PathStatistics:
    return _read(json.loads(state)["pool"])[0]


def _read(stored_pool: str) -> tuple[PathStatistics, str | None]:
    # Only these parts of the pool are read, since the rest may be of another version's form.
    pool = json.loads(stored_pool)
    return PathStatistics.model_validate_json(json.dumps(pool["gleanings"])), pool["choice"]
