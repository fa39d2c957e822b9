"""Telling what a file is by its first bytes, and getting a table out of a workbook or archive."""

import contextlib
import csv
import datetime
import gzip
import math
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal, NamedTuple

from tailrace.tables.errors import BadTable
from tailrace.util.errors import unknown
from tailrace.util.packing import COMPRESSED, DAMAGE, Member, members_of, packing_of

Form = Literal["text", "sheet", "netcdf", "npy"]

MAX_UNPACKED = 2**32  # bytes
_MAX_FILES, _MAX_CHUNKS = 5000, 100_000
_ZARR_GROUPS = ".zgroup", "zarr.json"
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


class Unpacked(NamedTuple):
    form: Form
    path: Path
    name: str = ""  # in its archive


@contextlib.contextmanager
def unpacked(path: Path, part: str | None, notes: list[str]) -> Iterator[list[Unpacked]]:
    """Give the file; or an archive's largest, followed by the others that are of its type."""
    with tempfile.TemporaryDirectory(prefix="tailrace-") as folder:
        try:
            found = _unpack(path, Path(folder), part, notes)
        except (gzip.BadGzipFile, *DAMAGE) as error:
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
    return math.inf if is_packed(path) else path.stat().st_size


def is_packed(path: Path) -> bool:
    try:
        return packing_of(path) is not None
    except (gzip.BadGzipFile, *DAMAGE):
        return True


def _unpack(path: Path, folder: Path, part: str | None, notes: list[str]) -> list[Unpacked]:
    if (packing := packing_of(path)) not in ("tar", "zip"):
        return [_told(_decompressed(path, folder))]
    with members_of(path, _check_sizes) as members:
        names = [str(each.path) for each in members]
        if packing == "zip" and any(name.startswith("xl/") for name in names):
            if sum(each.size for each in members) > _MAX_WORKBOOK:
                raise BadTable(f"the workbook holds over {_MAX_WORKBOOK >> 20} MiB; use CSV")
            return [Unpacked("sheet", _sheet_as_text(path, folder / "sheet", part, notes))]
        if roots := [each.path.parent for each in members if each.path.name in _ZARR_GROUPS]:
            root = min(roots, key=lambda each: len(each.parts))
            return [Unpacked("netcdf", _zarr_store(members, root, folder / "store"))]
        if "content.xml" in names:
            raise BadTable("it is an OpenDocument file; save it as xlsx or CSV")
        largest, *others = chosen = _chosen(members, part)
        _check_sizes([each.size for each in chosen])
        # In the archive's order, since a compressed tar is slow to go back in.
        files = {each: _copy(each.open(), folder) for each in members if each in chosen}
    found = [_told(_decompressed(files[largest], folder), str(largest.path))]
    for each in others:
        with contextlib.suppress(_Unread):
            found.append(_told(_decompressed(files[each], folder), str(each.path)))
    return found


def _zarr_store(members: list[Member], root: PurePosixPath, store: Path) -> Path:
    """Unpack it whole. It has a file for each chunk, so only its size is limited."""
    if len(members) > _MAX_CHUNKS:
        raise BadTable(f"its Zarr store has over {_MAX_CHUNKS:,} files; save it as NetCDF")
    _check_sizes([sum(each.size for each in members)])
    for each in (each for each in members if each.path.is_relative_to(root)):
        (target := store / each.path.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
        with each.open() as source, target.open("wb") as file:
            shutil.copyfileobj(source, file)
    return store


class _Unread(BadTable):
    pass


def _decompressed(path: Path, folder: Path) -> Path:
    packing = packing_of(path)
    return _copy(COMPRESSED[packing](path), folder) if packing in COMPRESSED else path


def _told(path: Path, name: str = "") -> Unpacked:
    head = _head(path)
    for mark, kind in _UNREAD.items():
        if head.startswith(mark):
            raise _Unread(f"it is {kind}; save it as CSV, xlsx or NetCDF")
    if head.lower().lstrip().startswith((b"<!doctype", b"<html", b"<?xml", b"{", b"[{")):
        raise _Unread("it is a web page, XML or JSON, not a table; download it as CSV")
    form = next((form for mark, form in _FORMS.items() if head.startswith(mark)), None)
    return Unpacked(form or "text", path, name)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _check_sizes(sizes: Sequence[int]) -> None:
    if len(sizes) > _MAX_FILES:
        raise BadTable(f"it holds over {_MAX_FILES:,} files; join them, or name one", "part")
    if sum(sizes) > MAX_UNPACKED:
        raise BadTable(f"it unpacks to over {MAX_UNPACKED >> 30} GiB")


def _copy(packed: IO[bytes], folder: Path) -> Path:
    """All that is unpacked in one folder counts towards the limit."""
    sizes = [each.stat().st_size for each in folder.iterdir()]
    with packed, (target := folder / str(len(sizes))).open("wb") as file:
        while block := packed.read(2**20):
            file.write(block)
            _check_sizes([sum(sizes), file.tell()])
    return target


def _chosen(members: list[Member], part: str | None) -> list[Member]:
    """Agencies pack the data with smaller notes on it."""
    members = sorted(members, key=lambda each: each.size, reverse=True)
    names = [str(each.path) for each in members]
    if part is not None:
        if (name := str(PurePosixPath(part))) not in names:
            raise BadTable(unknown("file", part, names), "part")
        return [members[names.index(name)]]
    like = [each for each in members if _type_of(each) == _type_of(members[0])]
    if not like or any(each.size > like[0].size / 3 for each in members if each not in like):
        raise name_one_of(names)
    return like


def _type_of(member: Member) -> str:
    """A stamp such as .1990 or .2 is no type."""
    endings = [
        each for each in member.path.suffixes if each[1:2].isalpha() and each[1:] not in COMPRESSED
    ]
    return "".join(endings[-1:]).lower().rstrip("0123456789")


def name_one_of(names: Sequence[str], why: str = "") -> BadTable:
    return BadTable(f"{why}name one of the archive's files: {', '.join(names[:12])}"[:900], "part")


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
