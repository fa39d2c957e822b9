"""The rules of CF 1.11 that bear on our NetCDF files, read back without xarray's decoding."""

import re

import netCDF4
import numpy as np
import pytest

import tailrace
from tailrace.output.members import write_ensemble
from tests.support.gridded import RING
from tests.support.instantons import CROSSING, REACHING
from tests.support.jobs import AVERAGE, OU, vary

FIELD = {
    "kind": "instanton",
    "seed": 1,
    "model": {"name": "kdv"},
    "event": {"kind": "final", "observable": "height", "above": 1, "horizon": 0.1},
    "method": {"name": "adjoint", "starts": 1, "iterations": 30},
}
JOBS = {
    "probability": OU,
    "tilts": vary(AVERAGE, method__tilt=[1, 0.5]),
    "attribution": vary(RING, change={"forcing": [8.5, 9]}),
    "transition": CROSSING,
    "levels": vary(REACHING, levels=[4, 1, 2, 3, 2]),
    "no horizon": vary(REACHING, event__horizon=None),
    "field": pytest.param(FIELD, marks=pytest.mark.slow),
}


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    flows = np.random.default_rng(1).gumbel(20, 3, 60)
    rows = [f"{1950 + year},{flow:.2f}" for year, flow in enumerate(flows)]
    (file := tmp_path_factory.mktemp("series") / "a.csv").write_text("\n".join(["year,q", *rows]))
    return tailrace.run({"kind": "series", "data": {"file": str(file)}})


def assert_follows_cf(file):
    assert file.Conventions == "CF-1.11"
    assert all([file.title, file.history, file.source])
    for name, variable in file.variables.items():
        attributes = vars(variable)
        assert re.fullmatch(r"[A-Za-z]\w*", name)
        assert variable.long_name
        for key in ("ancillary_variables", "coordinates"):
            for other in attributes.get(key, "").split():
                assert set(file[other].dimensions) <= set(variable.dimensions), name
        if variable.dimensions == (name,):
            steps = np.diff(variable[:])
            assert (steps > 0).all() or (steps < 0).all(), name
            assert "_FillValue" not in attributes, name
        if attributes.get("standard_name") == "time" or attributes.get("axis") == "T":
            assert " since " in attributes.get("units", ""), name


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_an_export_follows_cf(job, tmp_path):
    with netCDF4.Dataset(tailrace.run(job).save(tmp_path / "a.nc")) as file:
        assert_follows_cf(file)


def test_an_instantons_time_is_the_models_and_not_a_date(tmp_path):
    result = tailrace.run(REACHING)
    with netCDF4.Dataset(result.save(tmp_path / "a.nc")) as file:
        assert vars(file["time"]) == {"long_name": "model time"}
        assert file["time"][:].tolist() == result.path.time
        assert file["value"].dimensions == ("time", "variable")


@pytest.mark.parametrize(
    ("written", "units"),
    [
        *[(each, each) for each in ("K", "°C", "m3/s", "mm/day", "kg m-2 s-1", "m s**-1", "%")],
        ("cfs", "ft3 s-1"),
        ("Deg C", "degC"),
        ("mb", "mbar"),
        ("C", None),
        ("m above datum", None),
        (None, None),
    ],
)
def test_a_series_has_only_units_that_udunits_reads_as_meant(series, written, units, tmp_path):
    result = series.model_copy(update={"data": series.data.model_copy(update={"unit": written})})
    with netCDF4.Dataset(result.save(tmp_path / "a.nc")) as file:
        assert_follows_cf(file)
        for name in ("level", "return_level", "return_level_low", "return_level_high"):
            assert vars(file[name]).get("units") == units
        assert vars(file).get("data_unit") == written
        assert file["period"].units == "years"


def test_an_ensemble_follows_cf(tmp_path):
    result = tailrace.run(
        vary(RING, method={"name": "ams", "replicas": 20}, paths={"ensemble": True})
    )
    with netCDF4.Dataset(write_ensemble(result.id, tmp_path / "a.nc")) as file:
        assert_follows_cf(file)
        assert (file["x1"].units, file["time"].units) == ("K", "day")
