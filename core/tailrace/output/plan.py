"""A plan in words."""

from tailrace.output.text import Rows
from tailrace.running.plans import Plan
from tailrace.util.formatting import counted, figure

_SHORTER = ((48 * 3600, 86_400, "days"), (5400, 3600, "hours"), (90, 60, "minutes"), (0, 1, "s"))


def describe_plan(plan: Plan) -> Rows:
    rows = [("Segments", f"{plan.segments:,}")] * bool(plan.segments)
    if plan.core_hours is not None and plan.wall_hours is not None:
        seconds = 3600 * plan.wall_hours
        unit, name = next((unit, name) for least, unit, name in _SHORTER if seconds >= least)
        side = counted(plan.at_once or 1, "segment" if plan.segments else "worker")
        rows += [
            ("Core hours", figure(plan.core_hours, 2)),
            ("Wall time", f"about {figure(seconds / unit, 2)} {name}, with {side} at once"),
        ]
    if plan.disk_gb:
        size = figure(plan.disk_gb * (1000 if plan.disk_gb < 1 else 1), 2)
        rows += [("Disk", f"about {size} {'MB' if plan.disk_gb < 1 else 'GB'} at the peak")]
    waiting = " A worker is still timing a few segments; ask again later."
    return [*rows, ("Basis", plan.basis + waiting * bool(plan.timing_job))]
