"""A result as one plain table, which any CSV reader opens without options."""

import csv
import io
import json
import re

from tailrace.output.renderers import columns_of
from tailrace.output.trust import doubts_of
from tailrace.schema.base import BaseResult

_ORIGIN = ("warnings", "name", "seed", "version", "job")


def table(result: BaseResult) -> str:
    job, columns = result.job, columns_of(result)
    # A spreadsheet that expects semicolons starts a cell at each, even within quotes.
    job_json = json.dumps(job.model_dump()).replace(";", "\\u003b")
    origin = [" ".join(doubts_of(result)), _inert(job.name or "")]
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow([*map(_inert, columns), *_ORIGIN])
    for place, row in enumerate(zip(*columns.values(), strict=True)):
        cells = [_inert(cell) if isinstance(cell, str) else cell for cell in row]
        writer.writerow([*cells, *origin, job.seed, result.version, "" if place else job_json])
    return file.getvalue()


def _inert(text: str) -> str:
    """With an apostrophe wherever a spreadsheet could see the start of a formula."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])", r"\1'", text)
