"""The part of a result that is pinned, and how two such parts are compared."""

import contextlib
import datetime
import math
import random
from pathlib import Path
from unittest import mock

import tailrace
from tailrace.methods.auto.method import Automatic
from tailrace.running import preparation
from tailrace.schema.result import Choice
from tests.compatibility import models

PINNED = Path(__file__).with_name("pinned_digits.json")
NEW_VERSION = (
    "A change of digits needs a new numerics version of {}, with the old one kept for stored jobs. "
    "Do not edit the recorded values."
)

# The C library and linear algebra may differ between machines in the last digit. A fit magnifies
# that, and a search for an optimum keeps only about half of the digits.
EXACT, FITTED, SEARCHED = 1e-12, 1e-8, 1e-6

_WHOLE = (
    *("level", "probability", "return_time", "return_level", "repeats", "stopped_by", "saving"),
    *("large_deviations", "rate_function", "fit", "means", "durations"),
    *("action", "multiplier", "converged", "saddle", "dominating_point"),
    *("blocks", "return_levels"),
)


def digits(result):
    """The answers, the counts, and the ends and middle of each long list. No wording or time."""
    data = result.model_dump(mode="json")
    kept = {key: data[key] for key in _WHOLE if data.get(key) is not None}
    kept["warnings"] = sorted(warning["code"] for warning in data["warnings"])
    kept["curve"] = data.get("curve")
    if isinstance(result, tailrace.Result):
        kept["cost"] = {key: data["cost"][key] for key in ("steps", "spinup_steps")}
        if choice := data["choice"]:
            kept["choice"] = {key: choice[key] for key in ("steps", "spinup_steps")}
            kept["choice"]["method"] = choice["method"]["name"]
        if paths := data["paths"]:
            keys = ("level", "weight", "repeat", "event_time")
            kept["paths"] = [{key: path[key] for key in keys} for path in paths["sample"]]
            # Traced values come from running the paths again, which the levels do not.
            kept["composite"] = paths["composite"]
    return _thinned(kept)


def _thinned(value):
    if isinstance(value, dict):
        return {key: _thinned(each) for key, each in value.items()}
    if isinstance(value, list) and len(value) > 4:
        picks = {"first": value[0], "middle": value[len(value) // 2], "last": value[-1]}
        return {"count": len(value), **_thinned(picks)}
    return [_thinned(each) for each in value] if isinstance(value, list) else value


def differences(now, then, rel=0.0, where="result"):
    """A line for each recorded value that is not there now. Fields may have been added since."""
    if isinstance(then, dict) and isinstance(now, dict):
        pairs = [(f"{where}.{key}", now.get(key, "missing"), then[key]) for key in then]
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        pairs = [(f"{where}[{index}]", now[index], each) for index, each in enumerate(then)]
    elif isinstance(then, float) and isinstance(now, float):
        # What is 0 but for rounding has no digits to compare.
        same = math.isclose(now, then, rel_tol=rel) or max(abs(now), abs(then)) < rel * 1e-3
        return [] if same else [f"{where} is {now!r}, and was {then!r}"]
    else:
        return [] if now == then else [f"{where} is {now!r:.200}, and was {then!r:.200}"]
    return [line for path, new, old in pairs for line in differences(new, old, rel, path)]


def write_series(path, years=30):
    """A daily record. Python promises that `random()` gives the same numbers in every version."""
    draws, first, flow, rows = random.Random(1), datetime.date(1980, 1, 1), 0.0, ["date,flow"]
    for day in range((first.replace(year=1980 + years) - first).days):
        flow = 0.5 * flow - 10 * math.log(1 - draws.random())
        rows.append(f"{first + datetime.timedelta(day)},{flow:.2f}")
    path.write_text("\n".join(rows) + "\n")
    return path


def run(case, folder):
    job = case["job"]
    if job.get("kind") == "series":
        job = job | {"data": {"file": str(write_series(folder / "flow.csv"))}}
    model = getattr(models, case["class"]) if case["class"] else None
    # As for a stored job, which keeps its version and any choice that its pilot has made.
    with contextlib.ExitStack() as stored:
        numerics = case.get("numerics", 4)
        stored.enter_context(mock.patch.object(preparation, "numerics_for", return_value=numerics))
        if "choice" in case:
            choice = Choice.model_validate(case["choice"])
            stored.enter_context(mock.patch.object(Automatic, "pilot", return_value=choice))
        return tailrace.run(job, model=model)
