"""Fields from a program that writes NetCDF."""

import sys

import netCDF4
import numpy as np
import pytest

import tailrace
from tailrace_models.adapters.gridded import from_netcdf
from tailrace_models.adapters.timing import Span
from tests.support.programs import write_model


def write(file, times, time="time"):
    """Each cell of `air` holds the time."""
    with netCDF4.Dataset(file, "w") as out:
        for name, size in ((time, len(times)), ("lat", 2), ("lon", 3)):
            out.createDimension(name, size)
        out.createVariable("lat", "f4", ("lat",))[:] = [10, -10]
        out["lat"].units = "degrees_north"
        out.createVariable("lsm", "i1", ("lat", "lon"))[:] = [[1, 0, 0], [1, 1, 0]]
        out.createVariable("clock", "f8", (time,))[:] = times
        air = out.createVariable("air", "i2", (time, "lat", "lon"), fill_value=-99)
        air.scale_factor, air.units = 0.5, "K"
        air[:] = np.array(times)[:, None, None] * np.ones((2, 3))
        air[:, 1, 2] = np.ma.masked
    return file


@pytest.mark.parametrize(
    ("times", "span", "kept"),
    [
        ([1, 2, 3, 4], Span(4, 0, 1), [1, 2, 3, 4]),
        ([0, 1, 2, 3, 4], Span(4, 0, 1), [1, 2, 3, 4]),
        ([0, 2, 4], Span(4, 0, 1), [2, 4]),
        ([0, 4], Span(4, 0, 1), [4]),
        ([2, 4], Span(4, 0, 1), [2, 4]),
        ([4], Span(4, 0, 1), [4]),
        ([104, 108], Span(4, 0, 1), [108]),  # on a clock of its own
        ([106, 108], Span(4, 0, 1), [106, 108]),
        ([0, 1, 2, 3, 4], Span(20, 0, 1), [1, 2, 3, 4]),  # in another unit
        ([8, 9, 10, 11, 12], Span(20, 40, 1), [9, 10, 11, 12]),
        ([11, 12, 13, 14, 15], Span(20, 40, 1), [11, 12, 13, 14, 15]),
        ([71, 72, 73, 74, 75], Span(20, 40, 1), [75]),  # the first may be of the start, or not
    ],
)
def test_frames_end_at_the_segments_end(tmp_path, times, span, kept):
    values, grid = from_netcdf(write(tmp_path / "a.nc", times), "air", "lsm", span)
    assert values[:, 0, 0].tolist() == kept
    assert np.isnan(values[:, 1, 2]).all()
    assert (grid.dims, grid.units, grid.land.sum()) == (("lat", "lon"), "K", 3)
    assert (grid.coords["lat"].values.tolist(), grid.coords["lat"].units) == (
        [10, -10],
        "degrees_north",
    )


def test_many_frames_are_thinned_and_uneven_ones_refused(tmp_path):
    file = write(tmp_path / "a.nc", range(1, 41), "Time")
    thinned = from_netcdf(file, "air", None, Span(40, 0, 1))
    assert thinned.values[:, 0, 0].tolist() == [*range(4, 41, 4)]
    with pytest.raises(ValueError, match="40 times, which do not divide 50 rows"):
        from_netcdf(file, "air", None, Span(50, 0, 1), "none")
    for times, words in (([1, 2, 3, 8], "not evenly spread"), ([0, 2, 4, 6], "stop before")):
        with pytest.raises(ValueError, match=words):
            from_netcdf(write(file, times), "air", None, Span(8, 0, 1))


def shaped(file, **sizes):
    with netCDF4.Dataset(file, "w") as out:
        for name, size in sizes.items():
            out.createDimension(name, size)
        values = np.arange(np.prod([*sizes.values()])).reshape([*sizes.values()])
        out.createVariable("air", "f8", tuple(sizes))[:] = values
    return values


@pytest.mark.parametrize(
    ("sizes", "dims", "frames"),
    [
        ({"time": 1, "lead_time": 5, "lat": 2, "lon": 3}, ("lat", "lon"), lambda x: x[0, 1:]),
        ({"row": 4, "col": 3}, ("row", "col"), lambda x: x[None]),
        ({"row": 4, "x": 3}, ("x",), lambda x: x),
        ({"member": 1, "time": 4, "x": 3}, ("x",), lambda x: x[0]),
        ({"x": 3, "time": 4}, ("x",), lambda x: x.T),
    ],
)
def test_the_steps_are_found_along_any_dimension(tmp_path, sizes, dims, frames):
    written = shaped(tmp_path / "a.nc", **sizes)
    values, grid = from_netcdf(tmp_path / "a.nc", "air", None, Span(4, 0, 1))
    assert (grid.dims, values.tolist()) == (dims, frames(written).tolist())


@pytest.mark.parametrize("other", ["member", "init_time"])
def test_several_runs_in_one_field_are_refused(tmp_path, other):
    shaped(tmp_path / "a.nc", **{other: 2, "time": 4, "x": 3})
    with pytest.raises(ValueError, match=f"{other}.*write only one"):
        from_netcdf(tmp_path / "a.nc", "air", None, Span(4, 0, 1))


def test_a_command_model_names_its_fields(models):
    declared = {"adapter": "command", "dt": 1, "segment_steps": 4, "state": ["state"]}
    words = [sys.executable, "-SI", "{model_dir}/sim", "{model_dir}/made.nc"]
    declared |= {"start": words, "advance": words, "output": "out.nc", "observables": ["clock"]}
    declared |= {"fields": {"warmth": "air", "wind": "gale"}, "land": "lsm"}
    sim = "import shutil, sys; shutil.copy(sys.argv[1], 'out.nc'); open('state', 'w').write('1')"
    write(write_model(models / "mine", declared, sim=sim) / "made.nc", [1, 2, 3, 4])
    job = {
        "model": {"name": "mine"},
        "event": {"kind": "average", "observable": "clock", "above": 0, "horizon": 8},
        "method": {"name": "mc", "replicas": 2},
        "paths": {"fields": ["warmth"], "lags": [-5, -2, 0]},
    }
    found = tailrace.run(job).to_xarray()
    assert found.warmth_composite[:, 0, 0].values.tolist() == [3, 2, 4]
    assert (found.warmth_event[0, 0], found.warmth_climatology[0, 0]) == (2.5, 2.5)
    assert (found.warmth_event.units, found.warmth_land.sum()) == ("K", 3)
    with pytest.raises(tailrace.JobFailed, match="gave no field wind in NetCDF"):
        tailrace.run(job | {"paths": {"fields": ["wind"]}})
