"""Series that are spread over the files of an archive."""

import numpy as np
import pytest
import xarray as xr

from tailrace import JobRefused
from tests.core.simulation.test_state_files import tar, zipped
from tests.support.series import DAYS, FLOWS, read, table, written


def text(part, head="date,flow\n"):
    return table(head=head, flows=FLOWS[part], days=DAYS[part]).encode()


def netcdf(part, name="flow", unit="m3/s"):
    time = "time", np.arange(len(DAYS[part])), {"units": f"days since {DAYS[part][0]}"}
    file = xr.Dataset({name: ("time", FLOWS[part], {"units": unit})}, {"time": time})
    return bytes(file.to_netcdf(engine="scipy"))


LONG, SHORT = slice(3400), slice(3400, None)


@pytest.mark.parametrize("pack", [zipped, tar])
@pytest.mark.parametrize(("form", "ending"), [(text, "txt"), (netcdf, "nc")])
def test_like_files_are_one_series(tmp_path, pack, form, ending):
    files = (f"a.{ending}", form(SHORT)), (f"b.{ending}", form(LONG)), ("notes.txt", b"Gauge 12")
    found = read(written(tmp_path, pack(*files)))
    np.testing.assert_array_equal(found.record.values, FLOWS)
    assert (found.understood.last, found.warnings) == (str(DAYS[-1]), [])
    assert read(written(tmp_path, pack(*files)), part=f"a.{ending}").record.values.size == 252


def test_a_column_chooses_its_files(tmp_path):
    files = ("a.nc", netcdf(LONG)), ("b.nc", netcdf(slice(None), "rain")), ("c.nc", netcdf(SHORT))
    path = written(tmp_path, zipped(*files))
    np.testing.assert_array_equal(read(path, column="flow").record.values, FLOWS)
    with pytest.raises(JobRefused, match="several series"):
        read(path)


@pytest.mark.parametrize(
    ("short", "words"),
    [
        (netcdf(slice(3300, None)), "a.nc and b.nc both cover 1999-01-14"),
        (netcdf(SHORT, unit="cfs"), "differ in their calendars or units"),
        (netcdf(SHORT)[:-9], "in b.nc, .* cut short"),
    ],
    ids=["overlap", "units", "damage"],
)
def test_a_short_file_that_does_not_fit_is_never_just_dropped(tmp_path, short, words):
    with pytest.raises(JobRefused, match=words):
        read(written(tmp_path, zipped(("a.nc", netcdf(LONG)), ("b.nc", short))))
