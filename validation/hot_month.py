"""The hot month in docs/plasim.md over several seeds, beside their control runs.

Run examples/plasim/heat_wave.yaml with each seed, for the job and for its control run. Then
`python -m validation.hot_month JOB_ID...` keeps what the table needs.
"""

import sys
from itertools import combinations

import numpy as np

from tailrace.simulation.controls import open_control
from tailrace_service.cli.back_ends import local_jobs
from validation import seeds

LEVELS, WINDOWS, SUMMER = np.array([1.5, 2, 2.25, 2.5, 2.75, 3]), seeds.Windows(30, 4), 90


def anomalies(controls):
    return WINDOWS.means(np.vstack(controls) - np.mean(controls))


def report():
    return seeds.report("hot_month", "A month warmer by", " K", SUMMER)


if __name__ == "__main__":
    with local_jobs() as local:
        jobs = [seeds.of_a_job(local.result(each), LEVELS) for each in sys.argv[1:]]
        ids = [local.get(each).job.model.control for each in sys.argv[1:]]
    controls = [open_control(each, None).column("temperature") for each in ids]
    fits = [WINDOWS.fitted(anomalies(pair), LEVELS, SUMMER) for pair in combinations(controls, 2)]
    seeds.save("hot_month", LEVELS, [WINDOWS.counted(anomalies(controls), LEVELS)], jobs, fits)
    print(report())
