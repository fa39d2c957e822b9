"""A result as a file. Every format carries the job, its seed and the version that ran it."""

import json
import re
import unicodedata

from tailrace.output.renderers import chart_of
from tailrace.output.table import table
from tailrace.output.trust import doubts_of
from tailrace.schema.base import BaseResult
from tailrace.util.errors import refusal, unknown

MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "nc": "application/x-netcdf",
    "png": "image/png",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
}
PICTURES = ("png", "svg", "pdf")


def export(result: BaseResult, suffix: str, plot: str | None = None) -> bytes:
    """The file's content. matplotlib and xarray are slow to load, so they are imported on use."""
    if suffix not in MEDIA_TYPES:
        raise refusal("format", unknown("file type", suffix, MEDIA_TYPES))
    if suffix in PICTURES:
        from tailrace.output.drawing import picture

        origin = json.dumps({"version": result.version, "job": result.job.model_dump()})
        return picture(chart_of(result, plot), suffix, result.job.title, doubts_of(result), origin)
    if plot is not None:
        raise refusal("plot", "is only for a png, svg or pdf file; remove it")
    if suffix == "csv":
        return table(result).encode()
    if suffix == "nc":
        from tailrace.output.netcdf import netcdf

        return netcdf(result)
    return result.model_dump_json().encode()


def file_name(job_name: str | None, job_id: str, suffix: str, plot: str | None = None) -> str:
    """Only letters, digits and hyphens, so that it is safe in a header, a shell and a path."""
    plain = unicodedata.normalize("NFKD", job_name or "").encode("ascii", "ignore").decode()
    parts = re.findall("[a-z0-9]+", f"{plain[:60].lower()} {job_id} {plot or ''}")
    return f"{'-'.join(parts)}.{suffix}"
