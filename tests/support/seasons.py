"""Models with seasons, for the tests."""

import math

import cftime
import numpy as np
from scipy import stats

from tests.support.programs import as_checked, copy_example, write_model

KEPT = 0.8  # of the red noise, from one day to the next

# Red noise of variance 1, and beside it the month and day on which each step began.
_RED = f"""
import datetime, functools, cftime, numpy as np

@functools.cache
def day_of(age):
    date = cftime.datetime(*START, calendar=CALENDAR) + datetime.timedelta(age)
    return 100 * date.month + date.day

class Red:
    dt, segment_steps, observables = 1.0, 7, ("x", "day", "age")
    def start(self, rng):
        return np.array([rng.standard_normal(), 0])
    def advance(self, state, rng, steps):
        (x, age), rows = state.tolist(), []
        for kick in rng.standard_normal(steps).tolist():
            x = {KEPT} * x + {math.sqrt(1 - KEPT**2)} * kick
            rows.append((x, day_of(int(age)), age := age + 1))
        return np.array([x, age]), rows
    def observe(self, state):
        return state[0], 0, state[1]
"""


def write_red(models, calendar="standard", start=(2001, 1, 1), **changes):
    declared = {
        "adapter": "python",
        "source": "red.py:Red",
        "units": {"time": "day"},
        "calendar": calendar,
        "start_date": cftime.datetime(*start, calendar=calendar).strftime("%Y-%m-%d"),
        "stationary": "yearly",
        "accepts_states": True,
    }
    source = f"START, CALENDAR = {start}, {calendar!r}\n{_RED}"
    return as_checked(write_model(models / "red", declared | changes, **{"red.py": source}))


def red_mean(level, days):
    """The chance that the red noise's mean over so many days is above the level."""
    lags = abs(np.subtract.outer(np.arange(days), np.arange(days)))
    return stats.norm.sf(level, scale=math.sqrt((KEPT**lags).mean()))


def write_toy(models, **changes):
    return as_checked(copy_example(models, "toy_climate", **changes))
