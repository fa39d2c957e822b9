"""Pooling the members of an ensemble as independent years, as the UNSEEN method does.

The members are laid end to end, each a whole number of leap cycles after the last. So every block
is taken as in one long record, and the clock folds a time back for trends, labels and plots.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tailrace.series.job import Data
from tailrace.series.record import Members, Record
from tailrace.tables import calendars
from tailrace.tables.errors import BadTable
from tailrace.util.arrays import Floats

ALL, MOST_MEMBERS = "all", 1000
MEMBER = re.compile(
    r"(ens(emble)?_?)?(members?|number|reali[sz]ation|run|ens(emble)?|m)(_?id)?", re.I
)


class AllMembers(BadTable):
    """Tells whoever asked for `all` which those are."""

    def __init__(self, labels: list[str]) -> None:
        super().__init__("has several members", "select")
        self.labels = labels


def member_key(data: Data) -> str | None:
    """Find the key of `data.select` that names several members."""
    several = (
        key for key, own in (data.select or {}).items() if isinstance(own, list) or own == ALL
    )
    return next((key for key in several if MEMBER.fullmatch(key)), None)


def overlap(records: Sequence[Record]) -> bool:
    spans = sorted(each.times[[0, -1]].tolist() for each in records)
    return any(later[0] <= earlier[1] for earlier, later in pairwise(spans))


def pooled(records: Sequence[Record]) -> Record:
    if not (calendar := records[0].clock.calendar) or any(r.periods is not None for r in records):
        raise BadTable("members are pooled only if they are regular series with dates", "select")
    own = calendar if calendars.year_days(calendar) % 0.25 == 0 else "julian"  # whose leaps repeat
    ends = np.concatenate([_in(own, each.times[[0, -1]], calendar) for each in records])
    first, last = (calendars.month_of(each, own) // 12 for each in (ends.min(), ends.max()))
    period = 4 * math.ceil((last - first + 3) / 4) * calendars.year_days(own)
    origin = float(calendars.month_starts(12 * (first - 1), own))
    members = Members(len(records), origin, period, ends.min(), ends.max())

    def joined(parts: Sequence[Record]) -> Record:
        times = [_in(own, each.times, calendar) for each in parts]
        kept = [(origin <= each) & (each < origin + period) for each in times]
        return replace(
            parts[0],
            clock=replace(parts[0].clock, calendar=own, members=members),
            times=np.concatenate(
                [t[k] + n * period for n, (t, k) in enumerate(zip(times, kept, strict=True))]
            ),
            values=np.concatenate([each.values[k] for each, k in zip(parts, kept, strict=True)]),
            covers=np.concatenate([each.covers[k] for each, k in zip(parts, kept, strict=True)]),
            stops_at_zero=all(each.values.min() >= 0 for each in parts)
            and any(each.stops_at_zero for each in parts),
            cut_off={sign: why for each in parts for sign, why in each.cut_off.items()},
        )

    covariates = [each.covariate for each in records if each.covariate]
    return replace(joined(records), covariate=joined(covariates) if covariates else None)


def _in(other: str, times: Floats, calendar: str) -> Floats:
    """Give the times that have the same dates in another calendar."""
    months = np.arange(
        calendars.month_of(times[0], calendar), calendars.month_of(times[-1], calendar) + 1
    )
    starts = calendars.month_starts(months, calendar)
    shifts = calendars.month_starts(months, other) - starts
    moved: Floats = times + shifts[np.searchsorted(starts, times, "right") - 1]
    return moved
