"""Whose unit is next. Units wait in lanes, and the lanes take turns.

Each owner has a lane for jobs that have only just begun and one for the others, and each costly
job has its own. So neither a thousand small jobs nor a huge one holds up anything in another lane.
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
    """The one after the lane's last; or for an empty lane, the one that is being served."""
    last = select(func.max(units.c.turn) + 1).where(_QUEUED, units.c.lane == lane)
    served = select(func.min(units.c.turn)).where(_QUEUED)
    turn = func.coalesce(last.scalar_subquery(), served.scalar_subquery(), 0)
    return int(connection.execute(select(turn)).scalar_one())
