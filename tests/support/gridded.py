"""A linear chain of sites, whose means given an event are known exactly."""

import numpy as np
import xarray
from scipy.stats import norm

SITES, DT, STEPS = 3, 0.1, 20
STEP = np.eye(SITES) + DT * (0.8 * np.eye(SITES, k=-1) - np.eye(SITES))
CHAIN = {
    "name": "equations",
    "drift": {"x1": "-x1", "x2": "0.8*x1 - x2", "x3": "0.8*x2 - x3"},
    "noise": {"x1": 1, "x2": 1, "x3": 1},
    "dt": DT,
    "start": {"x1": 0, "x2": 0, "x3": 0},
}


class Chain:
    """The same, as a class. Its field is 300 above the state, on a map of one row."""

    dt, segment_steps, observables, fields = DT, 5, ["x2"], ["x"]
    units = {"time": "day", "x": "K", "x2": "K"}  # noqa: RUF012

    def start(self, random):
        return np.zeros(SITES)

    def step(self, state, random):
        return STEP @ state + DT**0.5 * random.standard_normal(SITES)

    def observe(self, state):
        return [state[1]]

    def observe_fields(self, state):
        return {"x": 300 + state}


def given_the_event(kind, level):
    """The mean of the sites as [step, site], given that x2 ends, or averages, above the level."""
    response = np.zeros((STEPS + 1, SITES, STEPS * SITES))  # to each normal
    for step in range(STEPS):
        response[step + 1] = STEP @ response[step]
        response[step + 1, :, step * SITES : (step + 1) * SITES] = DT**0.5 * np.eye(SITES)
    watched = response[-1, 1] if kind == "final" else response[1:, 1].mean(axis=0)
    spread = np.linalg.norm(watched)
    return response @ watched / spread * norm.pdf(level / spread) / norm.sf(level / spread)


_MAP = xarray.DataArray(
    np.zeros((6, 8)),
    {
        "lat": ("lat", np.linspace(75, -75, 6), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(8) * 45.0, {"units": "degrees_east"}),
    },
    ("lat", "lon"),
)


class Weather:
    """A stationary map of 6 by 8 cells, with a patch that warms when x is high."""

    dt, segment_steps, stationary, spinup = 0.25, 4, True, 4
    observables, fields = ["x"], ["heat"]
    units = {"time": "day", "x": "K", "heat": "K"}  # noqa: RUF012
    season = {"name": "summer", "length": 90}  # noqa: RUF012
    land = np.pad(np.ones((3, 3)), ((1, 2), (1, 4)))

    def start(self, random):
        return random.standard_normal((6, 8))

    def step(self, state, random):
        return 0.8 * state + 0.6 * random.standard_normal((6, 8))

    def observe(self, state):
        return [state[1:4, 1:4].sum() / 3]

    def observe_fields(self, state):
        return {"heat": _MAP.copy(deep=False, data=280 + state)}


WEATHER = {"adapter": "python", "source": f"{__file__}:Weather"}
HEAT_WAVE = {
    "seed": 1,
    "model": {"name": "weather"},
    "event": {"kind": "average", "observable": "x", "above": 1.2, "horizon": 2},
    "method": {"name": "gktl", "replicas": 40, "tilt": 1, "interval": 1},
    "stop": {"repeats": 2},
    "paths": {"fields": ["heat"], "lags": [-1, 0]},
}

_RING = {"name": "lorenz96", "params": {"sites": 12}, "dt": 0.05}
_RING["units"] = {"time": "day", "x": "K", "x1": "K"}
CONTROL = {"kind": "control", "seed": 1, "model": _RING, "length": 400, "runs": 4}
RING = {
    "seed": 1,
    "model": _RING,
    "event": {"kind": "average", "observable": "x1", "above": 4.5, "horizon": 2},
    "method": {"name": "mc", "replicas": 500},
    "stop": {"repeats": 2},
    "paths": {"fields": ["x"], "lags": [-1, 0], "keep": 5},
}
