"""NetCDF series, against the masking of netCDF4 and the dates of cftime."""

import cftime
import netCDF4
import numpy as np
import pytest
import xarray as xr

from tailrace import JobRefused
from tailrace.tables import BadTable, calendars
from tailrace.tables.netcdf import check_whole
from tests.support.series import DAYS, FLOWS, advice, analysed, codes, message, read

TIME = ("time", np.arange(FLOWS.size), {"units": "days since 1990-01-01"})
PACKED = {"scale_factor": 0.01, "add_offset": 285.0}
STORED = np.round(100 * FLOWS).astype("i2")


def as_stored(path, values, **attrs):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", values.size)
        file.createVariable("time", "f8", "time").units = TIME[2]["units"]
        file["time"][:] = TIME[1]
        variable = file.createVariable(
            "x", values.dtype, "time", fill_value=attrs.pop("fill", None)
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = values
    return path


def saved(path, variables, **coords):
    xr.Dataset(variables, coords).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    ("values", "mark", "attrs"),
    [
        (STORED, 32000, {**PACKED, "valid_range": np.array([-10000, 10000], "i2")}),
        (STORED, -20000, {**PACKED, "valid_min": np.int16(-10000)}),
        (STORED, -32767, PACKED),
        (STORED, -5, {**PACKED, "missing_value": np.array([-5, -6], "i2")}),
        (STORED, -1, {**PACKED, "_Unsigned": "true", "valid_max": np.int16(-100)}),
        (STORED, 123, {**PACKED, "fill": np.int16(123), "valid_max": np.int16(9000)}),
        (STORED.astype("i4"), netCDF4.default_fillvals["i4"], {"scale_factor": 1e-2}),
        (FLOWS.astype("f4"), netCDF4.default_fillvals["f4"], {}),
    ],
)
def test_the_values_are_those_that_netcdf4_leaves_unmasked(tmp_path, values, mark, attrs):
    values = np.where(np.arange(values.size) % 400 == 7, mark, values).astype(values.dtype)
    with netCDF4.Dataset(path := as_stored(tmp_path / "a.nc", values, **attrs)) as file:
        wanted = file["x"][:].compressed()
    assert wanted.size <= values.size - 10
    np.testing.assert_allclose(read(path, missing=[]).record.values, wanted)


@pytest.mark.parametrize("limits", [[150.0, 400.0], [-10000.0, 10000.0]])
def test_a_range_of_floats_for_packed_values_is_read_in_the_units_that_fit(tmp_path, limits):
    values = np.append(STORED[:-1], 32000).astype("i2")
    attrs = PACKED | ({"add_offset": 20000.0} if limits[0] < 0 else {})
    path = as_stored(tmp_path / "a.nc", values, **attrs, valid_range=np.array(limits, "f4"))
    assert read(path).understood.count == values.size - 1


def test_extremes_past_valid_max_are_not_dropped_unasked(tmp_path):
    path = as_stored(tmp_path / "a.nc", FLOWS, valid_max=60.0)
    with pytest.raises(JobRefused, match="valid_max") as refused:
        analysed(path)
    keep, drop = advice(refused.value)
    assert analysed(path, data=keep).data.maximum == FLOWS.max()
    assert analysed(path, side="low").data.maximum < 60
    said = message(analysed(path, data=drop), "outside_valid_range")
    assert said.startswith(f"{(FLOWS > 60).sum()} values") and "valid_max" in said  # noqa: PT018
    assert analysed(path, data=advice(said)[0]).data.maximum == FLOWS.max()
    with pytest.raises(JobRefused, match="valid_max"):
        analysed(as_stored(path, FLOWS, valid_max=-1.0))


@pytest.mark.parametrize(
    "attrs",
    [
        {"flag_values": np.array([1, 2, 4], "i1"), "flag_meanings": "good questionable bad_data"},
        {"flag_masks": np.array([2, 4], "i1"), "flag_meanings": "questionable sensor_failed"},
    ],
)
def test_flags_beside_a_variable(tmp_path, attrs):
    flags = np.where(FLOWS > 65, 4, np.where(FLOWS > 55, 2, 1)).astype("i1")
    variables = {"x": ("time", FLOWS, {"ancillary_variables": "f"}), "f": ("time", flags, attrs)}
    result = analysed(path := saved(tmp_path / "a.nc", variables, time=TIME))
    assert result.data.maximum == FLOWS[flags < 4].max()
    result = analysed(path, data=advice(message(result, "flagged_extremes"))[0])
    assert (result.data.maximum, "flagged_extremes" in codes(result)) == (
        FLOWS[flags < 2].max(),
        False,
    )


def test_versions_that_fill_each_others_gaps_are_one_series_but_sensors_are_not(tmp_path):
    both = np.where((TIME[1] < 3600) == [[True], [False]], FLOWS, np.nan)
    found = read(saved(tmp_path / "a.nc", {"x": (("expver", "time"), both)}, time=TIME))
    np.testing.assert_array_equal(found.record.values, FLOWS)
    assert codes(found) == set()
    path = saved(tmp_path / "b.nc", {"x": (("sensor", "time"), both)}, time=TIME)
    with pytest.raises(JobRefused, match="sensor") as refused:
        read(path)
    np.testing.assert_array_equal(
        read(path, **advice(refused.value)[0]).record.values, FLOWS[:3600]
    )


def test_a_covariate_needs_none_of_the_places_that_the_values_have(tmp_path):
    warming = np.array([day.year - 1990.0 for day in DAYS]) ** 2
    field = np.column_stack([FLOWS, FLOWS + 5 * warming])
    variables = {"x": (("time", "site"), field), "gmst": ("time", warming)}
    path = saved(tmp_path / "a.nc", variables, time=TIME)
    trend = analysed(path, data={"select": {"site": 1}}, covariate="gmst").trend
    assert (trend.slope, trend.covariate_value) == (pytest.approx(5, abs=0.3), 81)


def test_the_places_to_select_are_offered_together(tmp_path):
    field = FLOWS[:, None, None] + np.arange(6).reshape(2, 3)
    coords = {"time": TIME, "lat": np.array([-0.1, 50], "f4"), "name": ("site", ["A b", "C", "D"])}
    path = saved(tmp_path / "a.nc", {"x": (("time", "lat", "site"), field)}, **coords)
    with pytest.raises(JobRefused) as refused:
        read(path)
    np.testing.assert_array_equal(read(path, **advice(refused.value)[0]).record.values, FLOWS)


def test_a_forecast_is_read_at_its_valid_times(tmp_path):
    coords = {"time": ("time", TIME[1][::2], TIME[2]), "step": [0, 1]}
    coords["valid_time"] = (("time", "step"), TIME[1].reshape(-1, 2), TIME[2])
    path = saved(tmp_path / "a.nc", {"x": (("time", "step"), FLOWS.reshape(-1, 2))}, **coords)
    np.testing.assert_array_equal(read(path).record.values, FLOWS)
    np.testing.assert_array_equal(read(path, select={"step": 1}).record.values, FLOWS[1::2])


@pytest.mark.parametrize(
    ("form", "kind"),
    [("%Y%m%d", int), ("%Y%m%d", float), ("%Y%m%d%H", int), ("%Y-%m-%d_%H:%M", str)],
)
def test_dates_written_out_in_a_coordinate(tmp_path, form, kind):
    dates = [kind(day.strftime(form)) for day in DAYS]
    understood = read(saved(tmp_path / "a.nc", {"x": ("date", FLOWS)}, date=dates)).understood
    assert (understood.first, understood.last, understood.step) == (
        "1990-01-01",
        "1999-12-31",
        "1 day",
    )


@pytest.mark.parametrize("calendar", ["standard", "julian", "proleptic_gregorian", "noleap"])
@pytest.mark.parametrize(
    ("origin", "as_cftime_takes_it"),
    [
        ("-4713-01-01 12:00:00", None), ("-1-3-1", None), ("1-1-1 00:00:0.0", None),
        ("1582-10-15", None), ("1970-01-01T06:30:00Z", None), ("1980-06-15 00:00:00 UTC", None),
        ("19800615", "1980-06-15"), ("19800615T063000", "1980-06-15 06:30"),
        ("1980/06/15", "1980-06-15"), ("15-JUN-1980 06:30", "1980-06-15 06:30"),
        ("15.06.1980", "1980-06-15"), ("01-01-1980", "1980-01-01"), ("1980", "1980-01-01"),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::cftime.CFWarning")
def test_an_origin_is_the_date_that_cftime_takes_it_for(calendar, origin, as_cftime_takes_it):
    units = f"days since {as_cftime_takes_it or origin}"
    count = cftime.date2num(cftime.datetime(2001, 2, 3, calendar=calendar), units, calendar)
    [day] = calendars.from_counts(np.array([count]), f"days since {origin}", calendar)
    assert calendars.label(day, calendar) == "2001-02-03"


@pytest.mark.parametrize("origin", ["02/03/1980", "1980-13-01", "1980-02-30", "1980 or so"])
@pytest.mark.filterwarnings("ignore::cftime.CFWarning")
def test_an_origin_that_is_unclear_is_refused(origin):
    with pytest.raises(BadTable, match="not a clear date"):
        calendars.from_counts(np.zeros(1), f"days since {origin}", "standard")


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("types", [["i2"], ["i1", "f8"], []])
def test_a_classic_file_that_lacks_any_byte_of_its_values_is_refused(tmp_path, form, types):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=f"NETCDF3_{form}") as file:
        file.createDimension("time", None), file.createDimension("x", 3)
        file.title = "A run"
        file.createVariable("x", "f4", "x").valid_range = np.array([0, 9], "i2")
        file["x"][:] = 1
        for kind in types:
            file.createVariable(kind, kind, ("time", "x"))[:] = np.ones((4, 3))
    check_whole(path)
    for size in range(4, len(content := path.read_bytes())):
        path.write_bytes(content[:size])
        with pytest.raises(ValueError, match="cut short"):
            check_whole(path)


EDGES = np.cumsum([0, *[31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 3])
MONTHLY = {"units": "days since 1990-01-01", "calendar": "noleap", "bounds": "edges"}
BOUNDS = np.column_stack([EDGES[:-1], EDGES[1:]])


@pytest.mark.parametrize(
    "bounds",
    [
        (("member", "time", "two"), [BOUNDS, BOUNDS]),
        (("two", "time"), BOUNDS.T),
        (("time", "two"), 24 * BOUNDS, {"units": "hours since 1990-01-01"}),
        None,
    ],
)
def test_a_mean_that_is_stamped_at_its_end_is_dated_by_its_start(tmp_path, bounds):
    variables = {"x": (("member", "time"), FLOWS[:72].reshape(2, 36))}
    variables |= {"edges": bounds} if bounds else {}
    path = saved(tmp_path / "a.nc", variables, time=("time", EDGES[1:], MONTHLY))
    found = read(path, select={"member": 1})
    assert (found.understood.first, found.understood.last) == ("1990-01-01", "1992-12-01")
    assert codes(found) == (set() if bounds else {"bounds_lost"})


def test_months_whose_bounds_are_lost_are_not_guessed_at(tmp_path):
    def months(part):
        variables = {"x": ("time", FLOWS[: EDGES[part].size])}
        return saved(tmp_path / "a.nc", variables, time=("time", EDGES[part], MONTHLY))

    assert read(months(slice(36))).understood.first == "1990-01-01"
    with pytest.raises(JobRefused, match="bounds of its time") as refused:
        read(path := months(slice(3, None)))
    firsts = [read(path, **fix).understood.first for fix in advice(refused.value)]
    assert firsts == ["1990-04-01", "1990-03-01"]


@pytest.mark.parametrize(
    ("grid", "inside", "outside"),
    [
        ([0, 2.5, 5, 352.5, 355, 357.5], {-7: 3, 359: 0, 6: 2}, [-74, 7, 180]),
        ([-177.5, -175, 175, 177.5, 180], {185: 1, -179: 4}, [0, -170]),
        ([0, 90, 180, 270], {-44: 0, -46: 3}, []),
    ],
)
def test_a_longitude_is_sought_round_the_globe_but_within_the_grid(tmp_path, grid, inside, outside):
    values = FLOWS[:, None] + 100 * np.arange(len(grid))
    path = saved(
        tmp_path / "a.nc", {"x": (("time", "lon"), values)}, time=TIME, lon=np.array(grid, float)
    )
    for wanted, place in inside.items():
        assert read(path, select={"lon": wanted}).record.values[0] == values[0, place]
    for wanted in outside:
        with pytest.raises(JobRefused, match="there is no lon"):
            read(path, select={"lon": wanted})
