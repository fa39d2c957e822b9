"""A result as one plain table, which any CSV reader opens without options."""

import csv
import io
import json
import re
from typing import Any

from tailrace.answers import Answer
from tailrace.plots.estimates import return_time_ends
from tailrace.result import Result

_VALUES = ("level", "probability", "low", "high", "return_time", "return_low", "return_high")
_ORIGIN = ("warnings", "name", "seed", "version", "job")


def table(result: Answer) -> str:
    job, columns = result.job, result.columns()
    # A spreadsheet that expects semicolons starts a cell at each, even within quotes.
    job_json = json.dumps(job.model_dump()).replace(";", "\\u003b")
    origin = [" ".join(each.code for each in result.warnings), _inert(job.name or "")]
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow([*map(_inert, columns), *_ORIGIN])
    for place, row in enumerate(zip(*columns.values(), strict=True)):
        writer.writerow([*row, *origin, job.seed, result.version, "" if place else job_json])
    return file.getvalue()


def curve_columns(result: Result) -> dict[str, list[Any]]:
    rows = [
        [at.level, at.probability, at.low, at.high, at.return_time, *return_time_ends(result, at)]
        for at in result.curve
    ]
    if all(row[0] != result.level for row in rows):  # an event that was not reached has a bound
        chance, wait = result.probability, result.return_time
        waits = [wait.estimate, wait.low, wait.high] if wait else [None] * 3
        rows.append([result.level, chance.estimate, chance.low, chance.high, *waits])
    columns: dict[str, list[Any]] = {key: [row[n] for row in rows] for n, key in enumerate(_VALUES)}
    return columns | {"is_event": [int(row[0] == result.level) for row in rows]}


def _inert(text: str) -> str:
    """With an apostrophe wherever a spreadsheet could see the start of a formula."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])", r"\1'", text)
