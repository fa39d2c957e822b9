"""Fair scheduling: round-robin between queues, which the `units` table calls lanes.

Each owner has one lane for young jobs, which have only just begun, and one for older jobs. Each job
on a costly model has its own. A unit's `turn` is the round in which it is served, and workers claim
the lowest first. So neither a thousand small jobs nor a huge one can hold up another lane.
"""

from sqlalchemy import ColumnElement, Connection, func, select

from tailrace.running.status import Status
from tailrace_workers.db.schema import units

YOUNG_SECONDS = 5.0

_QUEUED = units.c.status == Status.QUEUED
_YOUNG = "young:"


def lane_of(job_id: str, owner: str | None, seconds: float, costly: bool) -> str:
    if costly:
        return f"job:{job_id}"
    return (_YOUNG if seconds < YOUNG_SECONDS else "old:") + (owner or "")


def is_young() -> ColumnElement[bool]:
    return units.c.lane.startswith(_YOUNG)


def next_turn(connection: Connection, lane: str) -> int:
    """The round after the lane's last unit; for an empty lane, the round now being served."""
    last = select(func.max(units.c.turn) + 1).where(_QUEUED, units.c.lane == lane)
    served = select(func.min(units.c.turn)).where(_QUEUED)
    turn = func.coalesce(last.scalar_subquery(), served.scalar_subquery(), 0)
    return int(connection.execute(select(turn)).scalar_one())
