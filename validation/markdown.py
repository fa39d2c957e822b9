"""Tables and figures, as they appear on the page."""

import re
import textwrap
from typing import NamedTuple

import numpy as np

from tailrace.output.text import describe_probability
from tailrace.util.formatting import figure


class Cell(NamedTuple):
    """One of our values, and whether its interval misses the reference, if there is one."""

    text: str
    missed: bool | None
    codes: tuple

    def __str__(self):
        text = f"**{self.text}**" if self.missed else self.text
        return " ".join([text, *(f"`{code}`" for code in self.codes)])


def paragraph(text):
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)


def table(header, rows):
    """With a count of the misses under it, if anything was compared."""
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    compared = [c for line in lines for c in line if isinstance(c, Cell) and c.missed is not None]
    if not compared:
        return text
    missed = [cell for cell in compared if cell.missed]
    silent = f", {sum(not cell.codes for cell in missed)} of them with no warning" * bool(missed)
    return f"{text}\n\nIntervals that miss: {len(missed)} of {len(compared)}{silent}."


def codes_of(result):
    return tuple(dict.fromkeys(each.code for each in result.warnings))


def around(value, error):
    """The 95% interval of a reference that has this standard error."""
    return value - 1.96 * error, value + 1.96 * error


def ours(estimate, truth=None, codes=()):
    """`truth` is an exact value, or the two ends of a reference's own interval."""
    value, low, high = estimate.estimate, estimate.low, estimate.high
    if value is None and (low or high):
        least, most = low or -np.inf, high or np.inf
        missed = None if truth is None else bool(most < np.min(truth) or np.max(truth) < least)
        return Cell(describe_bound(estimate), missed, codes)
    if low is None or high is None:
        return Cell(f"{figure(value)} (no interval)" if value else "no value", None, codes)
    missed = None if truth is None else bool(high < np.min(truth) or np.max(truth) < low)
    return Cell(f"{figure(value or 0)} ({figure(low)} to {figure(high)})", missed, codes)


def describe_bound(estimate):
    return describe_probability(estimate).removesuffix(" (only a bound)")


def chance(result, truth=None):
    return ours(result.probability, truth, codes_of(result))


def at_horizon(result, point, truth=None):
    """The cell for one of a job's `horizons`, with the warnings that are about it."""
    if point.horizon == result.job.event.horizon:
        codes = tuple(code for code in codes_of(result) if code != "weak_horizon")
    else:
        named = [re.findall(r"\d+", w.message) for w in result.warnings if w.code == "weak_horizon"]
        codes = ("weak_horizon",) * any(f"{point.horizon:g}" in each for each in named)
    return ours(point.probability, truth, codes)
