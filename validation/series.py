"""How often a series' intervals hold the true level, on records made from known laws."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import signal, stats

from tailrace.series import reading
from tailrace.series.analysis.levels import levels_of
from tailrace.series.analysis.sample import sample_of, with_defaults
from tailrace.series.job import SeriesJob
from validation.markdown import paragraph, table

PERIODS = (2, 10, 100)
RECORDS = 200


def yearly(rng, years=60, shape=-0.1, rise=0.0, memory=0.0, curved=False):
    """Make maxima of scale 1 whose location rises to 0, and give the last year's levels."""
    noise = signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=years + 50))
    law, along = stats.genextreme(-shape), np.linspace(0, 1, years) ** (3 if curved else 1)
    columns = {"year": 1900 + np.arange(years)}
    columns["x"] = law.ppf(stats.norm.cdf(noise[50:])) + rise * (along - 1)
    return columns | ({"warming": along} if curved else {}), law.isf(1 / np.array(PERIODS))


def storms(rng, years=40, rise=0.0):
    """Make a daily record of storms that last three days and have exponential peaks."""
    days = np.arange("1980", f"{1980 + years}", dtype="M8[D]")
    peaks = (rng.random(days.size) < 0.03) * (1 + rng.exponential(size=days.size))
    flanks = np.maximum(np.roll(peaks, 1), np.roll(peaks, -1)) - rng.uniform(0, 0.5, days.size)
    values = np.maximum(peaks, flanks) + rise * np.linspace(-1, 0, days.size)
    return {"date": days, "x": values}, 1 + np.log(0.03 * 365.25 * np.array(PERIODS))


ROWS = {
    "No trend": (yearly, {}, {}),
    "A rise of 0.5": (yearly, {"rise": 0.5}, {}),
    "A rise of 1": (yearly, {"rise": 1}, {}),
    "A rise of 1, with `trend: none`": (yearly, {"rise": 1}, {"trend": "none"}),
    "A rise of 1.5": (yearly, {"rise": 1.5}, {}),
    "A rise of 4": (yearly, {"rise": 4}, {}),
    "A rise of 4, by L-moments": (yearly, {"rise": 4}, {"method": "lmoments"}),
    "A rise of 2 in 30 years, shape 0.2": (yearly, {"rise": 2, "years": 30, "shape": 0.2}, {}),
    "A curved rise of 3, with its covariate": (
        yearly,
        {"rise": 3, "curved": True},
        {"covariate": "warming"},
    ),
    "A curved rise of 3, without it": (yearly, {"rise": 3, "curved": True}, {}),
    "No trend, and a correlation of 0.6": (yearly, {"memory": 0.6}, {}),
    "Storms over a threshold": (storms, {}, {"threshold": 2.5}),
    "Storms with a rise of 3": (storms, {"rise": 3}, {"threshold": 1.5}),
}


def outcome(asked):
    """Analyse one record, and say which intervals held the truth and what was found."""
    make, options, fit = ROWS[asked["row"]]
    columns, truths = make(
        np.random.default_rng([[*ROWS].index(asked["row"]), asked["seed"]]), **options
    )
    rows = zip(*(each.astype(str) for each in columns.values()), strict=True)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "record.csv")).write_text("\n".join(map(",".join, [columns, *rows])))
        data = {"file": str(file), "column": "x"}
        job = with_defaults(SeriesJob.model_validate({"seed": 1, "data": data, "fit": fit}))
        record = reading.load(file, job.data, lambda share: None, fit.get("covariate")).record
    found = levels_of(sample_of(record, job), lambda share: None)  # a job, without its plots
    held = [
        bool((at.low is None or at.low <= truth) and (at.high is None or truth <= at.high))
        for at, truth in zip(map(found.at, PERIODS), truths, strict=True)
    ]
    return [*held, found.slope is not None, found.misfit is not None]


def shares(row, run, records=RECORDS):
    return np.mean(run([{"row": row, "seed": seed} for seed in range(records)], outcome), axis=0)


def coverage(run, figures):
    header = ["Record", *(f"{each} years" for each in PERIODS), "Trend fitted", "`poor_fit`"]
    return [
        "### Return levels of a series",
        paragraph(f"""
            Each row is {RECORDS} made-up records, and gives the share of 95% intervals that hold
            the last year's true level, to within about 1.5%. Unless it says otherwise, a record is
            60 yearly maxima of scale 1 and shape -0.1. The storms are 40 years of daily values.
        """),
        table(header, [[row, *(f"{x:.1%}" for x in shares(row, run))] for row in ROWS]),
    ]


TABLES = {"series-coverage": coverage}
