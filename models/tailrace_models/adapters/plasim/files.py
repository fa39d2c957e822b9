"""PlaSim's restart file, and its output."""

import math
from collections.abc import Collection
from pathlib import Path

import numpy as np

from tailrace.simulation.segments.program import SegmentFailed
from tailrace.util.arrays import Floats
from tailrace_models.adapters.fortran import read_records

LAND_MASK = 172
_PARAMETERS = 333


def step_of(restart: Path) -> int:
    order, named = _named_records(restart.read_bytes())
    return int(np.frombuffer(named["nstep"], f"{order}i4")[0])


def perturb_pressure(restart: Path, seed: int, amplitude: float) -> None:
    """Displace the spectrum of the log of surface pressure, alike at both time levels.

    The zonal means are left alone, and with them the atmosphere's mass.
    """
    content = bytearray(restart.read_bytes())
    order, named = _named_records(content)
    for size in (4, 8):  # a truncation T has (T + 1)(T + 2) numbers, of the build's precision
        count = len(named["sp"]) // size
        waves = math.isqrt(count)
        if waves * (waves + 1) == count:
            break
    noise = amplitude * np.random.RandomState(seed).standard_normal(count - 2 * waves)
    for name in ("sp", "spm"):
        np.frombuffer(named[name], f"{order}f{size}")[2 * waves : count] += noise
    restart.write_bytes(content)


def read_fields(output: Path, codes: Collection[int]) -> dict[int, Floats]:
    """For each code, [time, latitude from the north, longitude east from 0]."""
    order, records = read_records(output.read_bytes())
    fields: dict[int, list[Floats]] = {code: [] for code in codes}
    for heading, data in zip(records[::2], records[1::2], strict=True):
        code, level, _, _, columns, rows, _, _ = np.frombuffer(heading, f"{order}i4").tolist()
        if code in fields and code != _PARAMETERS and rows > 1 and level <= 0:
            values = np.frombuffer(data, f"{order}f{len(data) // (rows * columns)}")
            fields[code].append(values.reshape(rows, columns).astype(float))
    if missing := [code for code, found in fields.items() if not found]:
        raise ValueError(f"it has no surface field with the code {missing[0]}")
    return {code: np.array(found) for code, found in fields.items()}


def area_weights(
    shape: tuple[int, ...], south: float, north: float, west: float, east: float
) -> Floats:
    """Of the cells of a Gaussian grid whose centres are in a region; 0 for the others."""
    rows, columns = shape
    sines, weights = np.polynomial.legendre.leggauss(rows)
    latitude, longitude = np.degrees(np.arcsin(sines[::-1])), np.arange(columns) * 360 / columns
    span = 360 if east - west >= 360 else (east - west) % 360
    return np.outer(
        weights * (south <= latitude) * (latitude <= north), (longitude - west) % 360 <= span
    )


def _named_records(content: bytes | bytearray) -> tuple[str, dict[str, memoryview]]:
    try:
        order, records = read_records(content)
    except ValueError as error:
        raise SegmentFailed(f"PlaSim's restart file cannot be read: {error}.") from None
    pairs = zip(records[::2], records[1::2], strict=False)
    named = {bytes(name).decode("latin-1").strip(): data for name, data in pairs}
    sizes = [len(named.get(name, b"")) for name in ("nstep", "sp", "spm")]
    if len(records) % 2 or sizes[0] != 4 or not 0 < sizes[1] == sizes[2] or sizes[1] % 8:
        raise SegmentFailed("PlaSim's restart file lacks a whole nstep, sp or spm.")
    return order, named
