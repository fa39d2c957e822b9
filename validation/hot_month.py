"""The hot month in PlaSim over several seeds, beside counting and fitting at the same cost.

Run examples/plasim/heat_wave.yaml with each seed, for the job and for its control run. Then
`python -m validation.hot_month JOB_ID...` keeps what the table needs, and with no ids it prints it.
"""

import json
import sys
from itertools import combinations

import numpy as np
from scipy.signal import find_peaks
from scipy.stats import genextreme

from tailrace.simulation.controls import open_control
from tailrace.util.formatting import figure
from tailrace_service.cli.back_ends import local_jobs
from validation import stored
from validation.markdown import table

FILE = stored.FOLDER / "hot_month.json"
LEVELS = np.array([1.5, 2, 2.25, 2.5, 2.75, 3])
ROWS_A_DAY, MONTH, SUMMER, CONTROL_DAYS = 4, 30, 90, 5000
FEWEST_EPISODES = 10  # for the control runs' count to serve as the reference


def of_a_control(control_id):
    rows, width = open_control(control_id, None).column("temperature"), MONTH * ROWS_A_DAY
    months = [np.convolve(each, np.full(width, 1 / width), "valid") for each in rows]
    block = SUMMER * ROWS_A_DAY
    blocks = [each[: each.size // block * block].reshape(-1, block) for each in months]
    peaks = [each[find_peaks(each, distance=width // 2)[0]] for each in months]
    return {
        "days": np.size(months) / ROWS_A_DAY,
        "mean": rows.mean(),
        "spread": np.std(months),
        "peaks": [each for each in np.concatenate(peaks).round(3) if each > rows.mean() + 0.5],
        "maxima": np.concatenate(blocks).max(axis=1).round(3).tolist(),
    }


def of_a_job(jobs, job_id):
    """Rates are of episodes in a day, as [level, (estimate, low, high)], and 0 beyond the curve."""
    result = jobs.result(job_id)
    own, *waits = np.array(
        [[at.level, at.return_time, at.return_high, at.return_low] for at in result.curve], float
    ).T
    rates = np.exp([np.interp(LEVELS, own, -np.log(each), np.nan, np.nan) for each in waits])
    return {
        "seed": result.job.seed,
        "days": CONTROL_DAYS + (result.cost.steps + result.cost.spinup_steps) / 32,
        "amplitude": result.perturbation.amplitude,
        "rates": np.nan_to_num(rates.T).tolist(),
        "control": of_a_control(jobs.get(job_id).job.model.control),
    }


def counted(controls, levels):
    """Give the episodes above each anomaly, and the days."""
    mean = np.mean([each["mean"] for each in controls])
    peaks = np.concatenate([each["peaks"] for each in controls]) - mean
    return (peaks[:, None] > levels).sum(axis=0), sum(each["days"] for each in controls)


def by_a_normal_law(controls):
    """Rice's formula, scaled to the count at one standard deviation."""
    spread = np.mean([each["spread"] for each in controls])
    count, days = counted(controls, spread)
    return count / days * np.exp((1 - (LEVELS / spread) ** 2) / 2)


def by_a_gev(controls):
    maxima = np.concatenate([each["maxima"] for each in controls])
    maxima -= np.mean([each["mean"] for each in controls])
    return -genextreme.logcdf(LEVELS, *genextreme.fit(maxima, 0.1)) / SUMMER


def report():
    jobs = json.loads(FILE.read_text())
    controls, days = [each["control"] for each in jobs], np.mean([each["days"] for each in jobs])
    rates, low, high = np.transpose([each["rates"] for each in jobs], (2, 0, 1))
    count, all_days = counted(controls, LEVELS)
    is_counted = count >= FEWEST_EPISODES
    truth = np.where(is_counted, count / all_days, rates.mean(axis=0))
    high = np.where((rates > 0) & (high == 0), np.inf, high)  # such an interval has only one end
    pairs = [*combinations(controls, 2)]

    def scores(found, freedom=1):
        ratio = np.array(found) / truth
        gain = freedom / (truth * days) / np.mean((ratio - 1) ** 2, axis=0)
        near = ((ratio > 0.5) & (ratio < 2)).mean(axis=0)
        return [f"{figure(a, 2)}; {b:.0%}" for a, b in zip(gain, near, strict=True)]

    def summers(rate):
        return [figure(1 / each / SUMMER, 2) if each else "" for each in rate]

    columns = {
        "A month warmer by": [f"{level:g} K" for level in LEVELS],
        "Counted (episodes)": [
            f"{wait} ({n})".strip()
            for wait, n in zip(summers(count / all_days), count, strict=True)
        ],
        "Mean of the jobs": summers(rates.mean(axis=0)),
        "Reach it": [f"{n} of {len(jobs)}" for n in (rates > 0).sum(axis=0)],
        "Hold it": [f"{n} of {len(jobs)}" for n in ((low <= truth) & (truth <= high)).sum(axis=0)],
        "Tailrace": scores(rates, np.where(is_counted, 1, 1 - 1 / len(jobs))),
        "Normal fit": scores([*map(by_a_normal_law, pairs)]),
        "GEV fit": scores([*map(by_a_gev, pairs)]),
    }
    return table([*columns], [*map(list, zip(*columns.values(), strict=True))])


if __name__ == "__main__":
    if sys.argv[1:]:
        with local_jobs() as local:
            FILE.write_text(json.dumps([of_a_job(local, each) for each in sys.argv[1:]]) + "\n")
    print(report())
