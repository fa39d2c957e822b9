"""Tables and figures, as they appear on the page."""

import textwrap

from tailrace.util.formatting import figure


def paragraph(text):
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def ours(estimate, truth=None, warnings=()):
    """A value with its interval, in bold if that misses the truth, and with any warning codes."""
    if not estimate.estimate:
        text = "no value"
    elif estimate.low is None or estimate.high is None:
        text = f"{figure(estimate.estimate)} (no interval)"
    else:
        text = f"{figure(estimate.estimate)} ({figure(estimate.low)} to {figure(estimate.high)})"
        if truth is not None and not estimate.low <= truth <= estimate.high:
            text = f"**{text}**"
    return " ".join([text, *(f"`{each.code}`" for each in warnings)])


def chance(result, truth=None):
    return ours(result.probability, truth, result.warnings)
