"""Fitting and reading series. Run: python -m benchmarks.series [--pyextremes PYTHON]"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.scaling import measured
from tests.support.series import analysed

ROWS = 10_000_000


def write(path, times, values):
    with path.open("w") as file:
        file.write("time,x\n")
        for first in range(0, len(times), 10**5):
            part = slice(first, first + 10**5)
            rows = zip(times[part].astype(str).tolist(), values[part].tolist(), strict=True)
            file.writelines(f"{when},{value:.4f}\n" for when, value in rows)


def bootstrap(folder, python):
    days = np.arange("1950", "2020", dtype="M8[D]")
    write(path := folder / "daily.csv", days, np.random.default_rng(1).gamma(2, 7, days.size))
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        at = analysed(path, interval="bootstrap", samples=1000).return_levels[0]
        seconds.append(time.perf_counter() - began)
    print(f"GEV with 1,000 bootstrap samples: {min(seconds):.3f} s; 100 years: {at.level:.2f}")
    if python:
        script = Path(__file__).parent / "peers" / "with_pyextremes.py"
        theirs, level = map(float, subprocess.check_output([python, script, path]).split())
        print(f"pyextremes: {theirs:.1f} s = {theirs / min(seconds):.0f} times ours; {level:.2f}")


def long_files(folder):
    values, path = np.random.default_rng(1).normal(size=ROWS), folder / "long.csv"
    for name, times, options in (
        ("dates, GEV", np.datetime64("1900-01-01T00:00") + 5 * np.arange(ROWS), []),
        ("numbers, GPD", np.arange(ROWS) / 4, ["--threshold=3"]),
    ):
        write(path, times, values)
        seconds, output, megabytes = measured("series", path, *options)
        assert b"10,000,000 values" in output
        print(f"{ROWS:,} rows, {name}: {seconds:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--pyextremes", metavar="PYTHON", help="of an environment that has it")
    with tempfile.TemporaryDirectory() as home:
        os.environ["TAILRACE_HOME"] = home
        bootstrap(Path(home), parser.parse_args().pyextremes)
        long_files(Path(home))
