"""How large a repeat of `cloning` may be, and how large it is by default."""

import math

from tailrace.events.keeping import MAX_NUMBERS, MAX_ROWS_IN_A_REPEAT
from tailrace.events.study import Study
from tailrace.samplers.branching.plan import Plan
from tailrace.simulation.segmented import in_segments

FEWEST_REPLICAS, MOST_REPLICAS = 4, 100_000
_USUAL_REPLICAS, COSTLY_REPLICAS = 4000, 300
_SPINUP_SHARE = 0.05  # of a repeat's steps
_MOST_LONG_RUNS, MOST_RUNS = 32, 10_000
_MOST_NUMBERS = 2**25  # in the states of one repeat
MOST_CHECKPOINTS, _MOST_IN_BATCHES = 5000, 200_000


def most_segments(study: Study, plan: Plan) -> int:
    """Those that one repeat of this model should hold."""
    states = _MOST_NUMBERS // study.model.state_size
    if in_segments(study.model):  # only a large repeat has enough copies to fill batches
        states = min(MOST_CHECKPOINTS * study.model.traits.batch, _MOST_IN_BATCHES)
    # With seasons the ordinary runs take about half, and only a part of each year is held.
    held = plan.held_share / 2 if plan.windows.seasons else 1
    most = min(plan.most_segments // 2, int(states / held))
    if not (kept := len(study.compiled.kept)):
        return most
    rows = min(MAX_ROWS_IN_A_REPEAT, MAX_NUMBERS // (kept + 2)) // 2  # half is the control run's
    return min(most, rows * study.model.output_every // (plan.segment * plan.windows.stride))


def usual_replicas(study: Study, plan: Plan) -> int:
    usual = COSTLY_REPLICAS if study.model.costly else _USUAL_REPLICAS
    return max(min(usual, most_segments(study, plan) * plan.segment // plan.reach), FEWEST_REPLICAS)


def usual_runs(plan: Plan, spinup: int, batch: int) -> int:
    """As many as can go side by side, while their spin-ups and lead-ins cost little."""
    lost = spinup / plan.windows.stride / plan.segment + plan.lead_in
    if (seasons := plan.windows.seasons) and not seasons.year:  # members take all of their share
        ordinary = (1 - plan.statistics.branch_share) * plan.segments
        return min(max(int(ordinary / (lost + plan.shortest_run)), 2), MOST_RUNS)
    if seasons:  # a run loses only the way to its first season, but must not be too short for it
        lost = max(lost, plan.shortest_run / 4)
    most = math.ceil(_MOST_LONG_RUNS / batch) * batch
    return max(min(int(_SPINUP_SHARE * plan.segments / lost), most), 1)
