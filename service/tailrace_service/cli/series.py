"""`tailrace series`: a series job without a job file."""

import contextlib
import glob
import os
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from tailrace_service.cli.common import Json, plain_errors


def _option(text: str) -> Any:
    return typer.Option(help=text, show_default=False)


def series(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="CSV or other text, xlsx, npy, NetCDF or Zarr. Like files, or a glob for them, "
            "are read as one record."
        ),
    ],
    column: Annotated[str | None, _option("The values: a heading, a number or a variable.")] = None,
    time: Annotated[list[str] | None, _option("The time's column. Can be repeated.")] = None,
    select: Annotated[list[str] | None, _option("As in station=Oslo. Can be repeated.")] = None,
    distribution: Annotated[str | None, _option("gev, gpd or none.")] = None,
    block: Annotated[str | None, _option("year, DJF, '30 days', or a number.")] = None,
    year_starts: Annotated[int | None, _option("The first month of a water year.")] = None,
    threshold: Annotated[float | None, _option("Fit the GPD beyond this level.")] = None,
    trend: Annotated[str | None, _option("auto, none or linear.")] = None,
    covariate: Annotated[str | None, _option("A column for the trend to follow.")] = None,
    low: Annotated[bool, typer.Option("--low", help="Study lows.")] = False,
    period: Annotated[list[float] | None, _option("A return period. Can be repeated.")] = None,
    more: Annotated[
        list[str] | None,
        typer.Option("--set", help="Any other key, as in data.dates=dmy. Can be repeated."),
    ] = None,
    url: Annotated[str | None, _option("Send it to this service, and wait.")] = None,
    json: Json = False,
) -> None:
    """Find the return levels of a record or a control run."""
    with plain_errors(), _as_one_file(files) as file:
        from tailrace.schema.documents import read_document
        from tailrace_service.cli.back_ends import open_back_end, run_locally

        chosen = dict(_pair(each, "--select") for each in select) if select else None
        data = {"file": file, "column": column, "time": time, "select": chosen}
        fit = {"distribution": distribution, "block": block and _number_or_text(block)}
        fit |= {"year_starts": year_starts, "threshold": threshold, "side": "low" if low else None}
        fit |= {"trend": trend, "covariate": covariate}
        job: dict[str, Any] = {"kind": "series", "data": data, "fit": fit, "return_periods": period}
        for key, text in (_pair(each, "--set") for each in more or ()):
            section, _, name = key.partition(".")
            part, name = (job[section], name) if name and section in ("data", "fit") else (job, key)
            part[name] = read_document(text.encode()) if text[0] in "[{" else _number_or_text(text)
        if url is None:
            run_locally(job, 1, json)
            return
        with open_back_end(url) as back_end:
            back_end.follow(back_end.jobs.submit(job), True, None, json)


@contextlib.contextmanager
def _as_one_file(given: list[Path]) -> Iterator[Path]:
    """Pack several files, or a Zarr store's folder, into a zip, as a job takes them."""
    from tailrace.util.errors import refusal

    files: list[Path] = []
    for each in given:
        is_a_glob = glob.has_magic(str(each)) and not each.exists()
        found = sorted(map(Path, glob.glob(str(each)))) if is_a_glob else [each]  # noqa: PTH207
        if not found or (len(given) > 1 and not found[0].exists()):
            raise refusal("data.file", f"no file matches {each}")
        files += found
    files = [*dict.fromkeys(each.absolute() for each in files)]
    is_a_store = any((files[0] / name).is_file() for name in (".zgroup", "zarr.json"))
    if len(files) == 1 and not is_a_store:
        yield files[0]
        return
    if len(files) > 1 and (folders := [each for each in files if each.is_dir()]):
        raise refusal("data.file", f"{folders[0].name} is a folder; give files, or one Zarr store")
    top = Path(os.path.commonpath([each.parent for each in files]))
    with tempfile.TemporaryDirectory() as scratch:
        packed = Path(scratch, f"{files[0].name}{' and others' * (len(files) > 1)}.zip")
        with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
            for each in files[0].rglob("*") if is_a_store else files:
                archive.write(each, each.relative_to(top))
        yield packed


def _pair(text: str, option: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    if not key or not value:
        raise typer.BadParameter("write it as key=value", param_hint=option)
    return key, value


def _number_or_text(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text
