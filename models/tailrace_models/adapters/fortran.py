"""Fortran's sequential unformatted files: each record stands between two copies of its length."""

import struct
from typing import NamedTuple


class FortranFile(NamedTuple):
    order: str  # "<" or ">"
    records: list[memoryview]  # into the content given, so they can be changed in place


def read_records(content: bytes | bytearray) -> FortranFile:
    """Accepts either byte order, and markers of 4 or 8 bytes. Otherwise raises `ValueError`."""
    for marker in ("<i", ">i", "<q", ">q"):
        if records := _split(memoryview(content), struct.Struct(marker)):
            return FortranFile(marker[0], records)
    raise ValueError("it is empty, cut short, or not a file of Fortran records")


def _split(content: memoryview, marker: struct.Struct) -> list[memoryview] | None:
    records, place = [], 0
    while place < len(content):
        start = place + marker.size
        if start > len(content):
            return None
        end = start + marker.unpack_from(content, place)[0]
        if end < start or content[end : end + marker.size] != content[place:start]:
            return None
        records.append(content[start:end])
        place = end + marker.size
    return records
