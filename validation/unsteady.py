"""Events in models with seasons or a ramp, and their probabilities by direct runs.

`python -m validation.unsteady` prints the values of `CASES`, in about eight minutes. It uses none
of the product's samplers or kernels.
"""

import runpy
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from tailrace.schema.documents import read_file

EXAMPLES = Path(__file__).parents[1] / "examples"
TOY = {"name": "toy_climate"}


class Case(NamedTuple):
    model: dict
    event: dict
    path: int  # the steps of a year or of a member
    paths: int  # the budget, with any control run
    value: float
    error: float
    control: int = 0  # years

    @property
    def direct_work(self):
        return self.path * (1 - self.value) / self.value

    def job(self, seed, paths=None):
        stop = {"total_steps": self.path * ((paths or self.paths) - self.control)}
        asked = {"model": self.model, "event": self.event, "stop": stop}
        return {"seed": seed, **asked, "paths": {"keep": 0}}


def _ring(sites, forcing):
    x = [f"x{site}" for site in range(sites)]
    drift = {
        own: f"{x[n - 1]} * ({x[(n + 1) % sites]} - {x[n - 2]}) - {own} + {forcing}"
        for n, own in enumerate(x)
    }
    energy = f"({' + '.join(f'{each}**2' for each in x)}) / {2 * sites}"
    starts = {"start": dict.fromkeys(x, 2), "uncertain": dict.fromkeys(x, 3)}
    return _equations(0.05, drift, **starts, observables={"energy": energy})


def _equations(dt, drift, **more):
    return {"name": "equations", "dt": dt, "scheme": "rk4", "drift": drift, **more}


_TIPPING = read_file(EXAMPLES / "tipping.yaml")
_BY_LORENZ63 = _equations(
    0.02,
    {
        "y": "(y - y**3 + 0.00335 * t + 0.02 * a) / 2",
        "a": "10 * (b - a)",
        "b": "a * (28 - c) - b",
        "c": "a * b - 8 / 3 * c",
    },
    start={"y": -1, "a": 0, "b": 0, "c": 25},
    uncertain={"a": 5, "b": 5},
)
_SUMMER = {"kind": "average", "observable": "tas", "above": 22.1, "during": "JJA"}
_FORTNIGHT = {"kind": "maximum", "observable": "tas", "window": 15, "above": 25.2, "during": "JJA"}
_WINTER = {"kind": "average", "observable": "tas", "below": 1.6, "during": "DJF"}
_ENERGY = {"kind": "maximum", "observable": "energy", "window": 4, "above": 12, "horizon": 20}
CASES = {
    "hot-summer": Case(TOY, _SUMMER, 365, 300, 6.140e-4, 2.5e-5),
    "on-a-control": Case(TOY, _SUMMER, 365, 300, 6.140e-4, 2.5e-5, control=150),
    "hot-fortnight": Case(TOY, _FORTNIGHT, 365, 300, 6.130e-4, 2.5e-5),
    "cold-winter": Case(TOY, _WINTER, 365, 300, 7.730e-4, 2.8e-5),
    "tipping": Case(_TIPPING["model"], _TIPPING["event"], 1000, 400, 5.506e-4, 1e-5),
    "rising-forcing": Case(_ring(16, "6 + 0.1 * t"), _ENERGY, 400, 400, 3.478e-4, 8.3e-6),
    "tipping-by-lorenz63": Case(
        _BY_LORENZ63, _TIPPING["event"] | {"horizon": 100}, 5000, 400, 1.439e-3, 1.7e-5
    ),
}


def toy_years(runs, years, seed, fields=False):
    """Yield each year's `tas` as [day, run], or its field as [day, site, run], after a spin-up."""
    toy = runpy.run_path(str(EXAMPLES / "models/toy_climate/climate.py"))
    state = np.zeros((toy["SITES"] + 2, runs))
    state[: toy["SITES"]] = np.random.default_rng(seed).uniform(0, 2 * np.pi, (toy["SITES"], runs))
    for year in range(years + 1):
        days = (toy["a_day_on"](state) for _ in range(365))
        found = np.array([each if fields else each[toy["REGION"]].mean(axis=0) for each in days])
        if year:
            yield found


@lru_cache(maxsize=1)
def toy_seasons(runs, years, seed):
    """Give the quantity of each of the toy's events, for every year but the first."""
    found, december = {"hot-summer": [], "hot-fortnight": [], "cold-winter": []}, None
    for tas in toy_years(runs, years + 1, seed):
        if december is not None:
            sums = np.vstack([np.zeros(runs), tas[151:243].cumsum(axis=0)])
            found["hot-summer"].append(sums[-1] / 92)
            found["hot-fortnight"].append((sums[15:] - sums[:-15]).max(axis=0) / 15)
            found["cold-winter"].append((december + tas[:59].sum(axis=0)) / 90)
        december = tas[334:].sum(axis=0)
    return {name: np.concatenate(each) for name, each in found.items()}


@numba.njit(fastmath=True)
def _drift(case, t, x, out):
    """The last row of [variable, member] is y, if the case has one."""
    sites, push = len(x) - (case != 1), x[0]
    for m in range(x.shape[1] * (case == 2)):
        out[0, m], out[1, m] = 10 * (x[1, m] - x[0, m]), x[0, m] * (28 - x[2, m]) - x[1, m]
        out[2, m] = x[0, m] * x[1, m] - 8 / 3 * x[2, m]
    forcing = 8.0 if case == 0 else 6 + 0.1 * t
    for n in range(sites * (case != 2)):
        own, left, right, far = x[n], x[(n - 1) % sites], x[(n + 1) % sites], x[(n - 2) % sites]
        for m in range(x.shape[1]):
            out[n, m] = left[m] * (right[m] - far[m]) - own[m] + forcing
    lift, coupling = (0.0082 * t - 0.04 * 2.3, 0.04) if case == 0 else (0.00335 * t, 0.02)
    for m in range(x.shape[1] * (case != 1)):
        out[sites, m] = (x[sites, m] - x[sites, m] ** 3 + lift + coupling * push[m]) / 2


@numba.njit(fastmath=True)
def _course(case, x, dt, steps):
    """Give y, or else the energy, as [step, member]."""
    found, rates, guess = np.zeros((steps, x.shape[1])), np.empty((4, *x.shape)), np.empty_like(x)
    now, later, k = x.reshape(-1), guess.reshape(-1), rates.reshape(4, -1)
    for step in range(steps):
        _drift(case, step * dt, x, rates[0])
        for stage, way in enumerate((dt / 2, dt / 2, dt)):
            for n in range(now.size):
                later[n] = now[n] + way * k[stage, n]
            _drift(case, step * dt + way, guess, rates[stage + 1])
        for n in range(now.size):
            now[n] += dt / 6 * (k[0, n] + 2 * k[1, n] + 2 * k[2, n] + k[3, n])
        for n in range(len(x) if case == 1 else 1):
            for m in range(x.shape[1]):
                found[step, m] += x[n, m] ** 2 / (2 * len(x)) if case == 1 else x[-1, m]
    return found


def members(name, count, seed):
    """Give the quantity of a ramped case's event, in so many members."""
    rng, found = np.random.default_rng(seed), []
    for size in np.diff([*range(0, count, 128), count]):
        if name == "rising-forcing":
            sums = _course(1, rng.normal(2, 3, (16, size)), 0.05, 400).cumsum(axis=0)
            sums = np.vstack([np.zeros(size), sums])
            found.append((sums[80:] - sums[:-80]).max(axis=0) / 80)
        elif name == "tipping":
            start = np.vstack([rng.normal(2, 3, (12, size)), -np.ones(size)])
            found.append(_course(0, start, 0.05, 1000).max(axis=0))
        else:
            start = np.vstack([rng.normal(0, 5, (2, size)), np.full(size, 25), -np.ones(size)])
            found.append(_course(2, start, 0.02, 5000).max(axis=0))
    return np.concatenate(found)


def margins(name, count, seed):
    """Give those of so many ordinary seasons or members."""
    event = CASES[name].event
    if CASES[name].model == TOY:
        runs = min(count, 4000)
        own = toy_seasons(runs, count // runs, seed)[name.replace("on-a-control", "hot-summer")]
    else:
        own = members(name, count, seed)
    return event["below"] - own if "below" in event else own - event.get("above", 0)


if __name__ == "__main__":
    for name, case in CASES.items():
        if not case.control:
            hits = margins(name, 10**6 * (1 if case.model == TOY else 5), 1) > 0
            print(name, f"{hits.mean():.4g} +- {hits.std() / hits.size**0.5:.2g}", flush=True)
