"""A NetCDF variable's values, without those that the CF conventions mark as not valid."""

import re
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.series.reading.flags import Labels
from tailrace.series.record import Reading
from tailrace.util.arrays import Flags, Floats


def unpacked(stored: xr.DataArray) -> Floats:
    """With NaN for the fill value, be it the variable's own or the library's."""
    attrs = {key: stored.attrs[key] for key in stored.attrs if key != "coordinates"}
    alone = xr.Dataset({"values": (stored.dims, stored.values, attrs)})
    decoded = xr.decode_cf(alone, decode_times=False, decode_timedelta=False)
    values = np.array(decoded["values"].values, float)
    if "_FillValue" not in attrs and stored.dtype.itemsize > 1:  # bytes have no default
        values[stored.values == stored.dtype.type(default_fillvals[stored.dtype.str[1:]])] = np.nan
    return values


def with_real_zeros(stored: xr.DataArray, data: Data) -> tuple[xr.DataArray, str | None]:
    """Zarr's default fill value is 0, which makes a gap of every dry day. Return any doubt too."""
    attrs = dict(stored.attrs)
    if attrs.pop("_FillValue", None) != 0 or "add_offset" in attrs or 0 in (data.missing or ()):
        return stored, None
    values = np.asarray(stored.values, float).ravel()
    others = values[(values != 0) & ~np.isnan(values)]
    if not (count := int((values == 0).sum())) or not _adjoins(-others, 0.0):
        return stored, None
    doubt = (
        f"The file's fill value is 0, but its {count:,} zeros carry on from the other values, so "
        f"they were taken as real. If they are gaps, set {setting('data.missing', [0])}."
    )
    real = stored.copy()
    real.attrs = attrs
    return real, doubt if data.missing is None else None


def outside_valid_range(stored: xr.DataArray, values: Floats) -> dict[str, Flags]:
    """A mask for each limit. CF gives the limits for the packed values (2.5.1, 8.1).

    Some files give them unpacked, in the type of the unpacked values.
    """
    attrs, found = stored.attrs, {}
    limits = {key: attrs[key] for key in ("valid_min", "valid_max") if key in attrs}
    if np.size(attrs.get("valid_range", [])) == 2:
        limits = dict(zip(("valid_min", "valid_max"), attrs["valid_range"], strict=True))
    for key, limit in limits.items():
        readings = [(_as_meant(stored.values, attrs), _as_meant(np.asarray(limit), attrs))]
        if np.asarray(limit).dtype != stored.dtype:
            readings.insert(0, (values, np.asarray(limit)))
        passes = np.greater if key == "valid_max" else np.less
        outside = [passes(each, _number(end, each)) & ~np.isnan(values) for each, end in readings]
        likely = next((each for each in outside if each.mean() < 0.5), outside[-1])
        found[key + " of valid_range" * ("valid_range" in attrs)] = likely
    return found


def _number(limit: Any, values: Any) -> Any:
    """In the precision of the values, so that one at the limit does not pass it."""
    try:
        return values.dtype.type(float(limit)) if values.dtype.kind == "f" else float(limit)
    except (TypeError, ValueError):
        return np.nan


def _as_meant(stored: Any, attrs: dict[Any, Any]) -> Any:
    unsigned = str(attrs.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i"
    return stored.astype(f"u{stored.dtype.itemsize}") if unsigned else stored


def mask_outside(reading: Reading, outside: dict[str, Flags], data: Data) -> None:
    for limit, where in outside.items() if data.flagged != "keep" else ():
        if count := int(where.sum()):
            low, high = reading.values[where].min(), reading.values[where].max()
            reading.values[where] = np.nan
            reading.missing[limit] += count
            side = 1.0 if limit.startswith("valid_max") else -1.0
            if (
                data.flagged is None
                and low < high
                and _adjoins(side * reading.values, min(side * low, side * high))
            ):
                keep, drop = (setting("data.flagged", each) for each in ("keep", "drop"))
                reading.cut_off[side] = (
                    f"{count:,} values, from {low:.6g} to {high:.6g}, pass the file's {limit}, but "
                    "they carry on from the others as real extremes do. Set "
                    f"{keep} if they are real, or {drop} if they are not"
                )
            reading.warn(
                "outside_valid_range",
                f"{count:,} values, from {low:.6g} to {high:.6g}, pass the file's {limit} and "
                "were taken as missing. If they are real extremes, the levels are too mild: set "
                f"{setting('data.flagged', 'keep')}.",
            )


def _adjoins(values: Floats, beyond: float) -> bool:
    """Whether the gap from the largest value is small beside the spread of the upper values."""
    known = values[~np.isnan(values)]
    return bool(known.size and beyond - known.max() < (known.max() - np.median(known)) / 2)


def flag_names(file: xr.Dataset, variable: xr.DataArray) -> list[str]:
    """Its ancillary variables that are flags (CF 3.4, 3.5), or a flag named after it."""
    linked = str(variable.attrs.get("ancillary_variables", "")).split()
    pattern = re.compile(rf"{re.escape(str(variable.name))}_?(qc|flags?|quality\w*)", re.IGNORECASE)
    return [
        str(name)
        for name, each in file.variables.items()
        if (pattern.fullmatch(str(name)) or (name in linked and "flag_meanings" in each.attrs))
        and each.dims and set(each.dims) <= set(variable.dims)
    ]  # fmt: skip


def flag_labels(flag: xr.DataArray, cells: list[str]) -> Labels:
    column = Labels(str(flag.name), str(flag.name))
    column.add(cells)
    words = [each.replace("_", " ") for each in str(flag.attrs.get("flag_meanings", "")).split()]
    values = re.findall(r"-?\w+", " ".join(map(str, np.ravel(flag.attrs.get("flag_values", [])))))
    masks = np.ravel(flag.attrs.get("flag_masks", []))
    if not masks.size or masks.dtype.kind not in "iu":
        column.meanings = dict(zip(values, words, strict=False))
        return column
    for label in filter(str.isdigit, column.labels):
        bits = zip(masks.tolist(), values or masks.tolist(), words, strict=False)
        held = [word for mask, value, word in bits if int(label) & mask == int(value)]
        column.meanings[label] = ", ".join(held) or "good"
    return column
