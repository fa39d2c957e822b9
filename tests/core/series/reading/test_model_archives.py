"""Series as climate models and emulators leave them."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

from tailrace.util.errors import JobRefused
from tests.support.processes import command
from tests.support.series import read

VALUES = np.random.default_rng(1).gamma(2, 7, 3650)
DAYS = {"units": "days since 1990-01-01", "calendar": "noleap"}
TIME = "time", np.arange(VALUES.size), DAYS


def saved(path, variables, **coords):
    xr.Dataset(variables, coords).to_netcdf(path)
    return path


def check(loaded, first="1990-01-01"):
    assert loaded.record.values == pytest.approx(VALUES)
    assert (loaded.understood.first, loaded.understood.step) == (first, "1 day")


@pytest.fixture
def curved(tmp_path):
    """A slanted grid across Greenwich, on which only the cell (2, 1) has the plain values."""
    row, column = np.mgrid[:4, :3]
    values = VALUES[:, None, None] + 100.0 * (abs(row - 2) + abs(column - 1))
    north, east = 50 + row + 0.3 * column, (column - 0.6 * row) % 360
    grid = {"XLAT": (("y", "x"), north), "XLONG": (("y", "x"), east)}
    return saved(tmp_path / "a.nc", {"pr": (("time", "y", "x"), values)}, time=TIME, **grid)


def test_a_point_is_the_nearest_cell_of_a_curved_grid(curved):
    check(loaded := read(curved, select={"XLAT": 52.4, "XLONG": 0.1}))
    assert "XLAT 52.3, XLONG 359.8, 23 km away" in loaded.understood.notes[0]
    with pytest.raises(JobRefused, match="outside the grid"):
        read(curved, select={"XLAT": 52.4, "XLONG": 9})


def test_on_an_unstructured_grid_both_coordinates_choose_the_cell(tmp_path):
    grid = {"lat": ("cell", [10.0, 20, 20, 10]), "lon": ("cell", [5.0, 15, 5, 15])}
    values = VALUES[:, None] + [1, 2, 0, 3]
    file = saved(tmp_path / "a.nc", {"pr": (("time", "cell"), values)}, time=TIME, **grid)
    check(read(file, select={"lat": 20, "lon": 5}))


def test_a_run_along_its_lead_time_is_dated_from_its_start(tmp_path):
    lead = "lead_time", 24 * np.arange(VALUES.size), {"units": "h"}
    variables = {"t2m": (("time", "lead_time"), VALUES[None])}
    file = saved(tmp_path / "a.nc", variables, time=("time", [31], DAYS), lead_time=lead)
    check(read(file), "1990-02-01")


def test_a_selected_member_has_its_own_valid_times(tmp_path):
    lead = "time", 86_400_000_000 * np.arange(VALUES.size), {"units": "microseconds"}
    valid = ("sample", "time"), np.arange(VALUES.size) + np.array([[0], [365]]), DAYS
    variables = {"t2m": (("sample", "time"), [VALUES + 1, VALUES])}
    file = saved(tmp_path / "a.nc", variables, time=lead, valid_time=valid)
    check(read(file, select={"sample": 1}), "1991-01-01")


@pytest.mark.parametrize(("offset", "missing", "gaps"), [(0, None, 0), (0, [0], 1), (280, None, 1)])
def test_a_fill_value_of_zero_is_a_gap_only_where_zero_stands_apart(
    tmp_path, offset, missing, gaps
):
    values = np.where(dry := VALUES < 5, 0, VALUES - 5 + offset)
    dataset = xr.Dataset({"pr": ("time", values)}, {"time": TIME})
    dataset.to_netcdf(file := tmp_path / "a.nc", encoding={"pr": {"_FillValue": 0.0}})
    loaded = read(file, missing=missing)
    assert loaded.understood.count == VALUES.size - gaps * dry.sum()
    assert ("suspected_code" in [each.code for each in loaded.warnings]) == (not gaps)


def store(folder, version):
    pytest.importorskip("zarr", reason="Needs Zarr: pip install 'tailrace[zarr]'")
    dataset = xr.Dataset({"pr": ("time", VALUES)}, {"time": TIME})
    dataset.to_zarr(folder / "rain.zarr", zarr_format=version, consolidated=False)
    return folder / "rain.zarr"


def zipped(folder):
    return folder.with_name(
        shutil.make_archive(folder, "zip", folder.parent, folder.name).split("/")[-1]
    )


@pytest.mark.parametrize("version", [2, 3])
def test_a_zipped_zarr_store_is_read(tmp_path, version):
    check(read(zipped(store(tmp_path, version))))


@pytest.mark.parametrize(
    ("change", "words"),
    [({"filters": [{"id": "pickle"}]}, "codec 'pickle'"), ({"chunks": [10**12]}, "chunks hold")],
)
def test_a_store_cannot_have_code_run_or_memory_filled(tmp_path, change, words):
    metadata = (folder := store(tmp_path, 2)) / "pr/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | change))
    with pytest.raises(JobRefused, match=words):
        read(zipped(folder))


@pytest.mark.slow
def test_the_command_takes_a_glob_or_a_store_as_one_record(tmp_path):
    for part in np.split(np.arange(VALUES.size), 2):
        saved(
            tmp_path / f"pr_{part[0]}.nc", {"pr": ("time", VALUES[part])}, time=("time", part, DAYS)
        )
    for given in ("pr_*.nc", store(tmp_path, 3).name):
        done = command("series", given, "--json", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        found = json.loads(done.stdout)["data"]
        assert (found["count"], found["maximum"]) == (VALUES.size, VALUES.max())
    assert "no file matches tas_*.nc" in command("series", "tas_*.nc", cwd=tmp_path).stderr
