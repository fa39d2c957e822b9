"""A Zarr store, which xarray reads once its codecs are known to be safe."""

import json
import math
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from tailrace.tables.errors import BadTable

# Others are refused, since one of them unpickles, which would run an upload's code.
_CODECS = {"blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "bytes", "crc32c", "transpose"}
_CODECS |= {"bitround", "delta", "fixedscaleoffset", "quantize", "shuffle", "fletcher32"}
_CODECS |= {"sharding_indexed", "vlen-utf8"}
_LISTS_OF_CODECS = "compressor", "filters", "codecs", "index_codecs"
_MOST_IN_A_CHUNK = 2**27
_MOST_METADATA = 2**24  # bytes


def open_store(folder: Path, **options: Any) -> xr.Dataset:
    if find_spec("zarr") is None:
        raise BadTable("it is a Zarr store; to read those, run pip install 'tailrace[zarr]'")
    for file in (*folder.rglob(".zarray"), *folder.rglob("zarr.json")):
        if file.stat().st_size > _MOST_METADATA:
            raise BadTable(f"its Zarr metadata is over {_MOST_METADATA >> 20} MiB")
        for key, value in _entries(json.loads(file.read_bytes())):
            if key in ("chunks", "chunk_shape") and math.prod(map(int, value)) > _MOST_IN_A_CHUNK:
                raise BadTable(f"its Zarr chunks hold over {_MOST_IN_A_CHUNK:,} values")
            if key in _LISTS_OF_CODECS:
                _check_codecs(value if isinstance(value, list) else [value] * bool(value))
    # Consolidated metadata could name other codecs than those that were checked.
    return xr.open_dataset(folder, engine="zarr", consolidated=False, **options)


def _check_codecs(codecs: list[Any]) -> None:
    for codec in codecs:
        names = [codec] if isinstance(codec, str) else [codec.get("id"), codec.get("name")]
        for name in (str(each).removeprefix("numcodecs.") for each in filter(None, names)):
            if name not in _CODECS:
                raise BadTable(f"its Zarr codec {name[:40]!r} is not read; save it as NetCDF")


def _entries(metadata: Any) -> Iterator[tuple[str, Any]]:
    """Yield every key and its value, at any depth, but for the user's own attributes."""
    if isinstance(metadata, list):
        for each in metadata:
            yield from _entries(each)
    elif isinstance(metadata, dict):
        for key, value in metadata.items():
            if key != "attributes":
                yield key, value
                yield from _entries(value)
