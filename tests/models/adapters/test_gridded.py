"""Fields from a program that writes NetCDF."""

import sys

import netCDF4
import numpy as np
import pytest

import tailrace
from tailrace_models.adapters.gridded import from_netcdf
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
    ("times", "with_start", "kept"),
    [
        ([1, 2, 3, 4], False, [1, 2, 3, 4]),
        ([0, 1, 2, 3, 4], True, [1, 2, 3, 4]),
        ([0, 2, 4], False, [2, 4]),
        ([0, 4], True, [4]),
        ([2, 4], False, [2, 4]),
        ([4], True, [4]),
    ],
)
def test_frames_end_at_the_segments_end(tmp_path, times, with_start, kept):
    values, grid = from_netcdf(write(tmp_path / "a.nc", times), "air", "lsm", 4, with_start)
    assert values[:, 0, 0].tolist() == kept
    assert np.isnan(values[:, 1, 2]).all()
    assert (grid.dims, grid.units, grid.land.sum()) == (("lat", "lon"), "K", 3)
    assert (grid.coords["lat"].values.tolist(), grid.coords["lat"].units) == (
        [10, -10],
        "degrees_north",
    )


def test_many_frames_are_thinned_and_uneven_ones_refused(tmp_path):
    file = write(tmp_path / "a.nc", range(1, 41), "Time")
    assert from_netcdf(file, "air", None, 40, False).values[:, 0, 0].tolist() == [*range(4, 41, 4)]
    with pytest.raises(ValueError, match="40 times, which do not divide 50 rows"):
        from_netcdf(file, "air", None, 50, False)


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
