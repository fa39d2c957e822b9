"""What the NetCDF library lacks: a lock, and a check for a classic file that is cut short."""

import math
import threading
from pathlib import Path
from typing import BinaryIO

NETCDF_LOCK = threading.Lock()  # the library is not thread-safe

_CLASSIC = {b"CDF\x01": (4, 4), b"CDF\x02": (4, 8), b"CDF\x05": (8, 8)}  # bytes: count, offset
_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def check_whole(path: Path) -> None:
    """Raises `ValueError` where the library would read zeros. The newer format notices itself."""
    with path.open("rb") as file:
        if (widths := _CLASSIC.get(file.read(4))) is None:
            return
        try:
            is_whole = _Header(file, *widths).end_of_data() <= path.stat().st_size
        except (EOFError, LookupError, OSError, OverflowError, ValueError):
            is_whole = False
    if not is_whole:
        raise ValueError("it is cut short or damaged")


class _Header:
    """A reader for the header of the classic formats, as the NetCDF User's Guide specifies it."""

    def __init__(self, file: BinaryIO, count_bytes: int, offset_bytes: int) -> None:
        self._file, self._count_bytes, self._offset_bytes = file, count_bytes, offset_bytes

    def end_of_data(self) -> int:
        records, lengths, ends, in_records = self._count(), [], [0], []
        for _ in self._items():
            self._skip(self._count())  # the dimension's name
            lengths.append(self._count())
        self._skip_attributes()
        for _ in self._items():
            self._skip(self._count())  # the variable's name
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_BYTES[self._number(4)] * math.prod(filter(None, shape))
            self._count()  # its size again, which is wrong for a large one
            end = self._number(self._offset_bytes) + size
            if 0 in shape:
                in_records.append((end, size))
            else:
                ends.append(end)
        # A lone variable's records are not padded.
        stride = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
        return max(ends + [end + (records - 1) * stride for end, _ in in_records if records])

    def _number(self, width: int) -> int:
        if len(content := self._file.read(width)) < width:
            raise EOFError
        return int.from_bytes(content)

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _items(self) -> range:
        self._number(4)  # the list's tag
        return range(self._count())

    def _skip(self, size: int) -> None:
        self._file.seek(size + -size % 4, 1)

    def _skip_attributes(self) -> None:
        for _ in self._items():
            self._skip(self._count())
            self._skip(_TYPE_BYTES[self._number(4)] * self._count())
