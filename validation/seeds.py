"""One job over many seeds, beside counting and fitting in ordinary runs of the same cost.

Ordinary runs are given as their moving means, [run, row]. A rate is of episodes in a unit of time.
"""

import json
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import fftconvolve
from scipy.stats import genextreme, sem

from tailrace.util.formatting import figure
from validation import stored
from validation.figures import interpolated
from validation.markdown import table

FEWEST_EPISODES = 10  # for a count to serve as the reference


class Windows(NamedTuple):
    length: float
    rows: float  # in a unit of time

    @property
    def width(self):
        return round(self.length * self.rows)

    def means(self, values):
        return fftconvolve(values, np.full((1, self.width), 1 / self.width), "valid", axes=1)

    def counted(self, means, levels):
        """Give the episodes above each level, and the time. Peaks within half a window are one."""
        peaks = means[means == maximum_filter1d(means, self.width + 1)]
        return (peaks[:, None] > levels).sum(axis=0).tolist(), means.size / self.rows

    def fitted(self, means, levels, block):
        """The normal law's rate is Rice's, scaled to the count at one standard deviation."""
        [count], time = self.counted(means, [means.mean() + means.std()])
        normal = count / time * np.exp((1 - ((levels - means.mean()) / means.std()) ** 2) / 2)
        rows = round(block * self.rows)
        maxima = means[:, : means.shape[1] // rows * rows].reshape(-1, rows).max(axis=1)
        gev = -genextreme.logcdf(levels, *genextreme.fit(maxima, 0.1)) / block
        return {"Normal fit": normal.tolist(), "GEV fit": gev.tolist()}


def waits_at(curve, levels):
    """The return time and the ends of its interval, as [level, 3]; NaN beyond the curve."""
    points = [[at.level, at.return_time, at.return_low, at.return_high] for at in curve]
    return interpolated(levels, *np.array(points, float).reshape(-1, 4).T).T


def of_a_job(result, levels):
    """Its rates are [level, (estimate, high, low)], and 0 where it has none."""
    cost = result.cost
    return {
        "seed": result.job.seed,
        "time": (cost.steps + cost.spinup_steps + (cost.control_steps or 0)) * result.job.model.dt,
        "amplitude": result.perturbation.amplitude,
        "rates": np.nan_to_num(1 / waits_at(result.curve, levels)).tolist(),
    }


def save(name, levels, counts, jobs=(), fits=()):
    """`counts` are what `Windows.counted` gave for each ordinary run."""
    episodes, times = zip(*counts, strict=True)
    found = {"levels": [*levels], "time": sum(times), "episodes": np.sum(episodes, 0).tolist()}
    text = json.dumps(found | {"jobs": jobs, "fits": fits})
    rounded = json.loads(text, parse_float=lambda each: float(f"{float(each):.6g}"))
    (stored.FOLDER / f"{name}.json").write_text(json.dumps(rounded) + "\n")


def load(name):
    return json.loads((stored.FOLDER / f"{name}.json").read_text())


def report(name, heading, unit="", period=1):
    """Return times are given in so many units of time."""
    found = load(name)
    jobs, count = found["jobs"], np.array(found["episodes"])
    rates, high, low = np.transpose([each["rates"] for each in jobs], (2, 0, 1))
    counted, mean, is_counted = count / found["time"], rates.mean(axis=0), count >= FEWEST_EPISODES
    truth, cost = np.where(is_counted, counted, mean), np.mean([each["time"] for each in jobs])
    high = np.where((rates > 0) & (high == 0), np.inf, high)  # such an interval has only one end

    def scores(answers, freedom=1):
        ratio = np.array(answers) / truth
        gain = freedom / (truth * cost) / np.mean((ratio - 1) ** 2, axis=0)
        near = ((ratio > 0.5) & (ratio < 2)).mean(axis=0)
        return [f"{figure(a, 2)}; {b:.0%}" for a, b in zip(gain, near, strict=True)]

    def wait(rate):
        return figure(1 / rate / period, 2) if rate else ""

    def beside_the_count(at):
        error = np.hypot(sem(rates[:, at]) / mean[at], count[at] ** -0.5)
        return f"{mean[at] / counted[at]:.2f} +- {mean[at] / counted[at] * error:.2f}"

    def so_many(flags):
        return [f"{n} of {len(jobs)}" for n in flags.sum(axis=0)]

    columns = {
        heading: [f"{level:g}{unit}" for level in found["levels"]],
        "Counted (episodes)": [
            f"{wait(rate)} ({n:,})".strip() for rate, n in zip(counted, count, strict=True)
        ],
        "The jobs": [*map(wait, mean)],
        "Rate / counted": [beside_the_count(n) if ok else "" for n, ok in enumerate(is_counted)],
        "Reach it": so_many(rates > 0),
        "Hold it": so_many((low <= truth) & (truth <= high)),
        "Tailrace": scores(rates, np.where(is_counted, 1, 1 - 1 / len(jobs))),
        **{law: scores([each[law] for each in found["fits"]]) for law in found["fits"][0]},
    }
    return table([*columns], [*map(list, zip(*columns.values(), strict=True))])
