"""Run tables of the validation page again, and put each in its place with its plots."""

import argparse
import re
import time
from functools import partial
from pathlib import Path

from validation import (
    brehier_2016,
    brehier_2019,
    calibration,
    carney_2020,
    ensembles,
    grafke_2019,
    lestang_2018,
    series,
    two_channels,
)
from validation.figures import Figures
from validation.runner import method_versions, methods_of, run_on_all_cores

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
_SOURCES = (
    calibration,
    ensembles,
    brehier_2016,
    two_channels,
    brehier_2019,
    lestang_2018,
    carney_2020,
)
TABLES = {
    name: make for each in (*_SOURCES, grafke_2019, series) for name, make in each.TABLES.items()
}


def opening(name, methods):
    return f"<!-- {name}: generated with {method_versions(methods)} -->"


def write_table(page, name, run):
    used = set()

    def noting(jobs, *measure):
        used.update(methods_of(jobs))
        return run(jobs, *measure)

    parts = TABLES[name](noting, Figures(page.parent / "figures"))
    command = f"To make this again: `python -m validation {name}`."
    whole = "\n\n".join([opening(name, used), *parts, command, "<!-- end -->"])
    text, count = re.subn(f"(?s)<!-- {name}:.*?<!-- end -->", lambda _: whole, page.read_text())
    if count != 1:
        raise ValueError(f"{page} needs one place for {name}, and has {count}")
    page.write_text(text)


def main():
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"all by default: {', '.join(TABLES)}")
    parser.add_argument("--reuse", action="store_true", help="go on with an interrupted run")
    asked = parser.parse_args()
    if unknown := set(asked.tables) - set(TABLES):
        parser.error(f"there is no table {', '.join(sorted(unknown))}; see --help")
    for name in asked.tables or TABLES:
        began = time.monotonic()
        write_table(PAGE, name, partial(run_on_all_cores, reuse=asked.reuse))
        print(f"{name}: {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
