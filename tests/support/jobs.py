"""Jobs to vary, and ways to compare what comes of them."""

import json
import math

import tailrace

OU = {
    "seed": 1,
    "model": {"name": "ou", "params": {"alpha": 1, "sigma": 1}, "dt": 0.01, "start": {"x": 0}},
    "event": {"kind": "maximum", "observable": "x", "above": 3, "horizon": 5},
    "method": {"name": "ams", "replicas": 100},
    "stop": {"repeats": 20},
}

# Large steps, so that levels often tie (Brehier et al. 2016, section 5.1).
WALK = {
    "seed": 1,
    "model": {
        "name": "brownian",
        "params": {"drift": -1, "sigma": 0.5},
        "dt": 0.1,
        "start": {"x": 1},
    },
    "event": {"kind": "transition", "target": "x > 1.9", "avoid": "x < 0.1"},
    "method": {"name": "ams", "replicas": 10, "kill": 1, "score": "x"},
    "stop": {"relative_error": 0.02},
}

BLOW_UP = {
    "seed": 1,
    "model": {
        "name": "equations",
        "drift": {"x": "x**3"},
        "noise": {"x": 0.1},
        "dt": 0.1,
        "start": {"x": 2},
    },
    "event": {"kind": "maximum", "observable": "x", "above": 10, "horizon": 5},
}


def vary(job, **changes):
    """A copy with changes: `event__above=4` sets a key within a part, and None removes one."""
    job = json.loads(json.dumps(job))
    for path, value in changes.items():
        *parents, key = path.split("__")
        part = job
        for parent in parents:
            part = part[parent]
        part[key] = value
        if value is None:
            del part[key]
    return job


AVERAGE = vary(
    OU,
    model__dt=0.1,
    event={"kind": "average", "observable": "x", "above": 1, "horizon": 10},
    method={"name": "gktl", "replicas": 300, "tilt": 1, "interval": 0.5},
)
FINAL = vary(
    AVERAGE,
    event={"kind": "final", "observable": "x", "above": 2, "horizon": 2},
    method={"name": "gpa", "replicas": 300, "tilt": 2.5, "interval": 0.2},
)

ATTRIBUTION = vary(
    OU,
    change={"sigma": 1.2},
    event={"kind": "final", "observable": "x", "above": 3, "horizon": 2},
    method=None,
    stop={"relative_error": 0.1},
)

# About one path in 200 escapes to infinity.
SOMETIMES_BLOWS_UP = vary(
    BLOW_UP,
    model__drift={"x": "x**3 - x"},
    model__noise={"x": 0.3},
    model__start={"x": 0},
    method={"name": "mc", "replicas": 3},
)


def digits(result):
    """All of a result that a seed fixes."""
    data = json.loads(json.dumps(result) if isinstance(result, dict) else result.model_dump_json())
    worlds = [each["result"] for each in data.get("changes", ())]
    for each in (data, *worlds, *[data.get("reference")] * bool(worlds)):
        del each["cost"]["seconds"], each["model_fingerprint"]
    return data


def ou_spread(sigma, steps=200, dt=0.01):
    """Of the Euler chain with alpha 1, so many steps after a fixed start."""
    return sigma * math.sqrt(dt * (1 - (1 - dt) ** (2 * steps)) / (1 - (1 - dt) ** 2))


def undisturbed(job):
    """The digits, or the failure, that any way of running the job must give."""
    try:
        return digits(tailrace.run(job))
    except tailrace.JobFailed as failure:
        return str(failure)


def codes(result):
    return {warning.code for warning in result.warnings}


def check_of(result, name):
    [check] = (each for each in result.checks if each.name == name)
    return check


def errors_from(result, value, value_error=0.0):
    """How many standard errors the estimate is from `value`.

    A sampler whose answer its own ordinary runs replaced is as wrong as can be.
    """
    if any("rules out the answer" in each.message for each in getattr(result, "warnings", ())):
        return math.inf
    chance = result.probability
    return abs(chance.estimate - value) / math.hypot(chance.std_error, value_error)
