"""From a file's bytes to blocks of whole lines, whatever its encoding and line ends."""

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Generator
from typing import BinaryIO

from tailrace.tables.errors import BadTable

MAX_LINE = 2**20  # characters
WINDOWS = "cp1252"  # in which a spreadsheet saves text unless it is told otherwise

_BLOCK = 2**19
_LINES_IN_A_CELL = 20
# OpenFOAM puts a vector's components in brackets, in a row and sometimes in its heading.
_VECTOR = re.compile(r"\( *[-+.\deE]+( +[-+.\deE]+)+ *\)")
_WITH_VECTORS = re.compile(
    r"^(?=.*\()([-+.\deE() \t]+|#[ \t]*Time([ \t]+\(\w+( \w+)+\))+[ \t]*)$", re.MULTILINE
)


def encoding_of(head: bytes) -> str:
    """A code page cannot be told from the bytes, but numbers and dates are the same in all."""
    if (encoding := json.detect_encoding(head)) != "utf-8":
        return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return WINDOWS
    return "utf-8"


def plain(text: str) -> str:
    """With typeset digits, spaces and minus signs as a program would write them."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\ufeff", "")


def blocks(file: BinaryIO, encoding: str) -> Generator[str, None, None]:
    """Each ends in a line break, and holds the whole of any quoted cell."""
    file.seek(0)
    reader = io.TextIOWrapper(file, encoding, errors="replace")
    try:
        while block := reader.read(_BLOCK):
            block += _line(reader)
            for _ in range(_LINES_IN_A_CELL):
                block += _line(reader) if block.count('"') % 2 else ""
            block = block.rstrip("\x1a\x00")  # the end-of-file marks of old programs
            if "\x00" in block:
                raise BadTable("it is neither text nor a NetCDF, xlsx, npy, zip or gz file")
            if "\x1b" in block:  # a terminal's colours, in a log that was captured
                block = re.sub(r"\x1b\[[\d;]*m", "", block)
            block = plain(block if block.endswith("\n") else block + "\n")
            if "(" in block and _VECTOR.search(block):
                block = _WITH_VECTORS.sub(lambda line: re.sub(r"[()\t]", " ", line[0]), block)
            yield block
    finally:
        if not file.closed:
            reader.detach()


def _line(reader: io.TextIOWrapper) -> str:
    if len(line := reader.readline(MAX_LINE)) == MAX_LINE:
        raise BadTable(f"it has a line of over {MAX_LINE:,} characters; put a row on each line")
    return line
