"""Telling what a file is by its first bytes, and getting a table out of a workbook or archive."""

import contextlib
import csv
import datetime
import gzip
import math
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Literal

from tailrace.series.tables.errors import BadTable
from tailrace.util.errors import unknown

Form = Literal["text", "sheet", "netcdf", "npy"]

MAX_UNPACKED = 2**32  # bytes
_MAX_WORKBOOK = 2**29
_MAX_SHEET_WIDTH = 1024
_FORMS: dict[bytes, Form] = {b"\x89HDF": "netcdf", b"\x93NUMPY": "npy"}
_FORMS |= {b"CDF" + bytes([version]): "netcdf" for version in (1, 2, 5)}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old Excel file",
    b"GRIB": "GRIB",
    b"%PDF": "a PDF",
    b"PAR1": "Parquet",
}


@contextlib.contextmanager
def unpacked(path: Path, part: str | None, notes: list[str]) -> Iterator[tuple[Form, Path]]:
    with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
        try:
            found = _unpack(path, Path(folder), part, notes)
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
            raise BadTable(f"the archive is damaged, cut short or locked: {error}") from None
        yield found


def unpacked_size(path: Path) -> float:
    """Infinite if that cannot be told without unpacking."""
    if zipfile.is_zipfile(path):
        with (
            contextlib.suppress(zipfile.BadZipFile, ValueError, RuntimeError),
            zipfile.ZipFile(path) as archive,
        ):
            return sum(each.file_size for each in archive.infolist())
    return math.inf if _head(path).startswith(b"\x1f\x8b") else path.stat().st_size


def _unpack(path: Path, folder: Path, part: str | None, notes: list[str]) -> tuple[Form, Path]:
    head = _head(path)
    if head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as packed:
            path = _copy(packed, folder / "unpacked")
    elif head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            if any(name.startswith("xl/") for name in archive.namelist()):
                if sum(each.file_size for each in archive.infolist()) > _MAX_WORKBOOK:
                    raise BadTable(f"the workbook holds over {_MAX_WORKBOOK >> 20} MiB; use CSV")
                return "sheet", _sheet_as_text(path, folder / "sheet", part, notes)
            if "content.xml" in archive.namelist():
                raise BadTable("it is an OpenDocument file; save it as xlsx or CSV")
            with archive.open(_member(archive, part, notes)) as packed:
                path = _copy(packed, folder / "unpacked")
    head = _head(path)
    for mark, name in _UNREAD.items():
        if head.startswith(mark):
            raise BadTable(f"it is {name}; save it as CSV, xlsx or NetCDF")
    if head.lower().lstrip().startswith((b"<!doctype", b"<html", b"<?xml", b"{", b"[{")):
        raise BadTable("it is a web page, XML or JSON, not a table; download it as CSV")
    return next((form for mark, form in _FORMS.items() if head.startswith(mark)), "text"), path


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _copy(packed: IO[bytes] | gzip.GzipFile, target: Path) -> Path:
    with target.open("wb") as file:
        while block := packed.read(2**20):
            if file.write(block) and file.tell() > MAX_UNPACKED:
                raise BadTable(f"it unpacks to over {MAX_UNPACKED >> 30} GiB")
    return target


def _member(archive: zipfile.ZipFile, part: str | None, notes: list[str]) -> str:
    """Agencies pack the data with smaller notes on it."""
    sizes = {each.filename: each.file_size for each in archive.infolist() if not each.is_dir()}
    names = sorted(sizes, key=sizes.__getitem__, reverse=True)
    if part is None and (not names or (names[1:] and sizes[names[1]] > sizes[names[0]] / 3)):
        raise BadTable(f"name one of the archive's files: {', '.join(names[:12])}"[:600], "part")
    if part is not None and part not in sizes:
        raise BadTable(unknown("file", part, names), "part")
    notes.append(f"Read {(part or names[0])[:100]!r} from the archive.")
    return part or names[0]


def _sheet_as_text(path: Path, target: Path, part: str | None, notes: list[str]) -> Path:
    """So that a sheet is read by the same rules as any table."""
    import openpyxl  # late: slow to load

    try:
        with path.open("rb") as source, warnings.catch_warnings(action="ignore"):
            sheet = _sheet(openpyxl.load_workbook(source, read_only=True, data_only=True), part)
            notes.append(f"Read the sheet {sheet.title!r}.")
            with target.open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, delimiter="\t", lineterminator="\n")
                writer.writerows(map(_text, row) for row in _rows(sheet, 2**20))
    except BadTable:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise BadTable(f"the workbook cannot be read: {str(error)[:100]}") from None
    return target


def _rows(sheet: Any, most: int) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return (row[:_MAX_SHEET_WIDTH] for row in sheet.iter_rows(max_row=most, values_only=True))


def _sheet(book: Any, part: str | None) -> Any:
    sheets = {each.title: each for each in book.worksheets}
    if part is not None:
        if part not in sheets:
            raise BadTable(unknown("sheet", part, sheets), "part")
        return sheets[part]

    def rows_of_numbers(sheet: Any) -> int:
        return sum(any(isinstance(x, int | float) for x in row) for row in _rows(sheet, 200))

    filled = [name for name, sheet in sheets.items() if rows_of_numbers(sheet) >= 5]
    if len(filled) > 1:
        raise BadTable(f"name one of the workbook's sheets: {', '.join(filled[:12])}", "part")
    return sheets[filled[0]] if filled else book.worksheets[0]


def _text(value: Any) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float):  # so that 1.234 cannot be taken for thousands
        return (
            f"{value:.0f}" if value.is_integer() else f"{value!r}{'e0' * ('e' not in repr(value))}"
        )
    return "" if value is None else " ".join(str(value).split())
