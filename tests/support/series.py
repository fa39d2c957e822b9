"""Series to analyse, and the files that hold them."""

import datetime
import re

import numpy as np

import tailrace
from tailrace.schema.documents import read_document
from tailrace.series.job import Data
from tailrace.series.reading import load

DAYS = [datetime.date(1990, 1, 1) + datetime.timedelta(n) for n in range(3652)]
FLOWS = np.round(np.random.default_rng(1).gamma(2, 7, len(DAYS)), 2)


def table(row="{0},{1}", head="date,flow\n", flows=FLOWS, days=DAYS):
    return head + "".join(row.format(*each) + "\n" for each in zip(days, flows, strict=False))


def written(folder, content, name="series.csv"):
    (path := folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, **options):
    return load(path, Data(file=str(path), **options), lambda share: None)


def analysed(path, periods=(100,), data=None, **fit):
    job = {"kind": "series", "seed": 1, "data": {"file": str(path), **(data or {})}, "fit": fit}
    return tailrace.run(job | {"return_periods": [*periods]})


def of_values(folder, values, **options):
    """A series without times."""
    np.save(folder / "values.npy", values)
    return analysed(folder / "values.npy", **options)


def codes(result):
    return {each.code for each in result.warnings}


def message(result, code):
    [found] = [each.message for each in result.warnings if each.code == code]
    return found


def advice(text):
    """Each setting that a message offers, as options for `read` or `analysed`."""
    settings = [read_document(each.encode()) for each in re.findall("`(.*?)`", str(text))]
    assert settings, f"no advice in {text}"
    return [
        value if key == "fit" else {key.partition(".")[2]: value}
        for each in settings
        for key, value in each.items()
    ]
