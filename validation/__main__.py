"""Run everything, and write the page with its plots."""

import argparse
import time
from functools import partial
from pathlib import Path

from validation import (
    brehier_2016,
    brehier_2019,
    calibration,
    carney_2020,
    grafke_2019,
    lestang_2018,
)
from validation.figures import Figures
from validation.markdown import paragraph
from validation.runner import run_on_all_cores

SECTIONS = (calibration, brehier_2016, brehier_2019, lestang_2018, carney_2020, grafke_2019)
INTRODUCTION = """
    Our values beside exact ones and those of the papers that the methods come from. `make validate`
    writes this page, in about two hours on two cores; every job has a fixed seed. Most
    have fewer repeats than the papers, as each table says. Brackets hold the 95% interval, followed
    by any warning that the result gave. **Bold** marks an interval that misses the exact value, as
    one in twenty should.
"""


def write_page(page, run, sections=SECTIONS):
    parts, figures = ["# Validation", paragraph(INTRODUCTION)], Figures(page.parent / "figures")
    for each in sections:
        began = time.monotonic()
        parts += each.section(run, figures)
        print(f"{each.__name__}: {time.monotonic() - began:.0f} s", flush=True)
    page.write_text("\n\n".join(parts) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("--reuse", action="store_true", help="take the results of an earlier run")
    run = partial(run_on_all_cores, reuse=parser.parse_args().reuse)
    write_page(Path(__file__).parents[1] / "docs" / "validation.md", run)
