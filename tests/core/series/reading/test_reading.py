import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tailrace import JobRefused
from tailrace.series.reading.formats import containers
from tests.support.series import DAYS, FLOWS, read, table, written

FIRST_DAY = (DAYS[0] - datetime.date(1970, 1, 1)).days
COMMAS = [f"{flow}".replace(".", ",") for flow in FLOWS]


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Gauge 12, daily means"])
    for row in [[], ["Date", "Flow"], *zip(DAYS, FLOWS.tolist(), strict=True)]:
        book.active.append(row)
    book.create_sheet("About").append(["Provisional"])
    book.save(content := io.BytesIO())
    return content.getvalue()


def upside_down():
    head, *rows = table().splitlines(keepends=True)
    return head + "".join(rows[::-1])


SAVED_OTHERWISE = {
    "plain": table,
    "a byte-order mark": lambda: table().encode("utf-8-sig"),
    "UTF-16": lambda: table("{0}\t{1}", "date\tflow\n").encode("utf-16"),
    "UTF-16 with no mark": lambda: table().encode("utf-16-le"),
    "a code page": lambda: table(head="date,d\xe9bit (m\xb3/s)\n").encode("cp1252"),
    "Windows line ends": lambda: table().replace("\n", "\r\n"),
    "old Mac line ends": lambda: table().replace("\n", "\r"),
    "no last line end": lambda: table().rstrip(),
    "no heading": lambda: table(head=""),
    "titles": lambda: table(head="Gauge 12, 1990 to 1999\nHeight: 210 m\n\nDATE,FLOW\n"),
    "a comment as heading": lambda: table("{0} {1}", "# version 2.1\n# date flow\n"),
    "a row of units": lambda: table(head="date,flow\nYYYY-MM-DD,m3/s\n"),
    "a row of formats": lambda: table("X\t{0}\t{1}", "agency\tdate\tflow\n5s\t10d\t8s\n"),
    "padding": lambda: table("  831,{0:%Y%m%d},{1:>7},", "STN,YYYYMMDD,   RD,\n"),
    "decimal commas": lambda: table("{0:%d.%m.%Y};{1}", "Datum;Abfluss\n", COMMAS),
    "quoted decimal commas": lambda: table('{0},"{1}"', flows=COMMAS),
    "all quoted": lambda: table('"{0}","{1}"', '"date","flow"\n'),
    "the month first": lambda: table("{0.month}/{0.day}/{0.year},{1}"),
    "the day first": lambda: table("{0:%d/%m/%Y},{1}"),
    "named months": lambda: table("{0:%d-%b-%Y},{1}"),
    "times of day": lambda: table("{0}T00:00:00Z,{1}"),
    "a date in three columns": lambda: table("{0:%Y,%m,%d},{1}", "Year,Month,Day,flow\n"),
    "three with no heading": lambda: table("{0:%Y %m %d} {1}", ""),
    "day, month and year with no heading": lambda: table("{0:%d %m %Y} {1}", ""),
    "month, day and year with no heading": lambda: table("{0.month},{0.day},{0.year},{1}", ""),
    "a named month with no heading": lambda: table("{0:%d %b %Y} {1}", ""),
    "day, month and year under a heading": lambda: table("{0:%d;%m;%Y};{1}", "Tag;Monat;Jahr;Q\n"),
    "a station before the year": lambda: table("01013500 {0:%Y %m %d} {1:8.2f} A", ""),
    "a station like a year": lambda: table("2044 {0:%Y %m %d} {1}", ""),
    "dates as whole numbers": lambda: table("{0:%Y%m%d} {1}", ""),
    "dates as floats": lambda: table("{0:%Y%m%d}.0,{1}"),
    "a setting above the rows": lambda: table(head="station,id,39001\ndata,last,1999-12-31\n"),
    "a code for no time of day": lambda: table("{0};--:--;{1}", "YYYY-MM-DD;hh:mm; Value\n"),
    "a heading on every page": lambda: table().replace("1995-01-01", "date,flow\n1995-01-01"),
    "a warning among the rows": lambda: table().replace(
        "1995-01-01", "Note 3: new weir\n1995-01-01"
    ),
    "all quoted with no heading": lambda: table('"{0}","{1}"', ""),
    "a terminal's colours": lambda: table(head="\x1b[1;32mdate,flow\x1b[0m\n"),
    "days of the year": lambda: table("{0:%Y,%j},{1}", "year,doy,flow\n"),
    "Fortran's exponents": lambda: table(flows=[f"{x:.6E}".replace("E", "D") for x in FLOWS]),
    "flags": lambda: table("{0},{1},A", "date,flow,flag\n"),
    "a footer": lambda: table() + "\nSource: made up, 2020\n",
    "unsorted": upside_down,
    "gzip": lambda: gzip.compress(table().encode()),
    "zip": lambda: zipped(data=table(), notes="Gauge 12"),
    "xlsx": workbook,
}


@pytest.mark.parametrize("way", SAVED_OTHERWISE)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, way):
    record, understood, warnings, _ = read(written(tmp_path, SAVED_OTHERWISE[way]()))
    np.testing.assert_array_equal(record.values, FLOWS)
    np.testing.assert_array_equal(record.times, FIRST_DAY + np.arange(len(DAYS)))
    assert (understood.first, understood.step, warnings) == ("1990-01-01", "1 day", [])


@pytest.mark.parametrize("mark", ["", "NA", "NaN", "-", "#N/A", "-999", "-9999.0", "999.9", "1e20"])
def test_missing_values_are_left_out_and_counted(tmp_path, mark):
    flows = [mark if n % 500 == 7 else flow for n, flow in enumerate(FLOWS)]
    record, understood, *_ = read(written(tmp_path, table(flows=flows)))
    np.testing.assert_array_equal(record.values, np.delete(FLOWS, np.s_[7::500]))
    assert [*understood.missing.values()] == [8]
    assert record.observed[-1] == len(DAYS) - 8


@pytest.mark.parametrize("word", ["NA", "Ice"])
def test_a_word_among_the_first_values_does_not_begin_a_new_table(tmp_path, word):
    path = written(tmp_path, table("{1}", "flow\n", [*FLOWS[:7], word, *FLOWS[7:99]]))
    np.testing.assert_array_equal(read(path).record.values, FLOWS[:99])


def test_a_value_that_only_looks_like_a_code_is_kept(tmp_path):
    flows = [99.9, *FLOWS[1:-1], 104.0]
    assert read(written(tmp_path, table(flows=flows))).record.values[0] == 99.9


YEARLY = [datetime.date(1950 + n, 1 + n % 12, 1 + n % 11) for n in range(40)]
AMBIGUOUS = {
    "dates": (table("{0:%d/%m/%Y},{1}", days=YEARLY), "dmy"),
    "first_year": (table("{0:%d %b %y},{1}"), 1990),
    "column": (table("{0},{1},{1}1", "date,flow,stage\n"), "FLOW"),
    "decimal": (table("{0};{1}", "date;flow\n", ["987", "1.234"] * 20), ","),
    "separator": (table("{1}", "", COMMAS), ";"),
    "duplicates": (table() + table(head="", flows=FLOWS + 1), "last"),
    "missing": (table(flows=[999.9, 999.9, *FLOWS * 800 / FLOWS.max()]), []),
    "time_units": (table(days=range(32874, 33874)), "days since 1899-12-30"),
    "part": (zipped(a=table(), b=table()), "b"),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_what_is_ambiguous_is_asked_and_can_be_answered(tmp_path, option):
    content, answer = AMBIGUOUS[option]
    with pytest.raises(JobRefused) as refused:
        read(path := written(tmp_path, content))
    assert refused.value.problems[0].field == f"data.{option}"
    assert read(path, **{option: answer}).understood.count >= 40


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("date,flow\n", "no numbers"),
        ("<!doctype html><p>404", "web page"),
        (b"\x93NUMPY\x01\x00junk", "NumPy"),
        (b"CDF\x01junk", "NetCDF"),
        (gzip.compress(table().encode())[:900], "cut short"),
        (table().replace("1995-03-04", "1995-02-30"), "line 1890"),
        (table(flows=[*FLOWS[:99], "1.2.3", *FLOWS]), "line 101"),
        (table(flows=["about 4", *FLOWS], days=range(1900, 2000), head="year,x\n"), "line 2"),
        (table("{0}", "time\n", days=range(100)), "no column of numbers"),
        (table(flows=[*FLOWS[:99], "1,5", *FLOWS]), "line 101"),
        ("Dear editor\nhere are the flows\nthat you asked for\n", "no numbers"),
        ("notes\nsee\n12\nalso\n3\nthe\nend\n7\nof\nit\n", "not a table of values"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 20 else "",
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(JobRefused, match=cause):
        read(written(tmp_path, content))


def test_an_archive_may_unpack_only_so_far(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED", 1000)
    with pytest.raises(JobRefused, match="unpacks to over"):
        read(written(tmp_path, gzip.compress(table().encode())))


def test_one_of_several_stations_is_selected(tmp_path):
    both = table("A,{0},{1}", "station,date,flow\n", FLOWS + 1) + table("B,{0},{1}", "")
    with pytest.raises(JobRefused, match=r"select one, as in `data.select: \{station: A\}`"):
        read(path := written(tmp_path, both))
    record = read(path, select={"station": "b"}, start=1991, end="1991-12").record
    np.testing.assert_array_equal(record.values, FLOWS[365:730])


@pytest.mark.parametrize(
    ("calendar", "year", "last"),
    [
        ("noleap", 1, "0011-01-02"),
        ("360_day", 9000, "9010-02-22"),
        ("standard", 1990, "1999-12-31"),
    ],
)
def test_netcdf_in_any_calendar_and_year(tmp_path, calendar, year, last):
    attrs = {"units": f"days since {year:04}-01-01", "calendar": calendar}
    flows = np.column_stack([FLOWS + 1, np.where(np.arange(FLOWS.size) == 5, np.nan, FLOWS)])
    coords = {"time": ("time", np.arange(FLOWS.size), attrs), "lon": [0.0, 350.0]}
    dataset = xr.Dataset({"q": (("time", "lon"), flows)}, coords)
    dataset.to_netcdf(path := tmp_path / "a.nc", encoding={"q": {"_FillValue": 123.456}})
    with pytest.raises(JobRefused, match="also runs over lon"):
        read(path)
    record, understood, *_ = read(path, select={"lon": -10})
    np.testing.assert_array_equal(record.values, np.delete(FLOWS, 5))
    assert (understood.last, understood.missing) == (last, {"fill value": 1})


def test_an_array_of_times_and_values(tmp_path):
    np.save(path := tmp_path / "a.npy", np.column_stack([np.arange(FLOWS.size) / 10, FLOWS]))
    record, understood, *_ = read(path)
    np.testing.assert_array_equal(record.values, FLOWS)
    assert (understood.last, understood.step) == (365.1, "0.1")


@settings(max_examples=40)
@given(
    st.lists(st.floats(-90, 90).map(lambda x: round(x, 2)), min_size=12, max_size=40),
    st.sampled_from([",", ";", "\t", " ", "|"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_whatever_is_written_is_read_back(tmp_path_factory, flows, separator, encoding, end):
    text = table(f"{{0}}{separator}{{1}}", f"date{separator}d\xe9bit\n", flows).replace("\n", end)
    path = written(tmp_path_factory.getbasetemp(), text.encode(encoding))
    assert read(path, column="D\xc9BIT", missing=[]).record.values.tolist() == flows


HOURS = [datetime.datetime(1990, 1, 1) + datetime.timedelta(hours=8 * n) for n in range(200)]


@pytest.mark.parametrize(
    "stamp",
    [
        "%Y-%m-%d-%H", "%Y/%m/%d/%H", "%Y.%m.%d.%H", "%Y-%m-%d-%H-%M", "%Y-%m-%d_%H.%M.%S",
        "%Y%m%d/%H%M", "%Y%m%d-%H", "%Y%m%d:%H%M", "%Y%m%d_%H%M%S", "%Y%m%d%H", "%Y%m%d%H%M",
        "%d%b%Y:%H:%M:%S", "%d.%m.%Y-%H:%M", "%Y%m%d %H%M", "%Y%m%d %H", "%Y %m %d %H%M",
        "%d %m %Y %H", "%d %m %Y %H:%M",
    ],
)  # fmt: skip
@pytest.mark.parametrize("separator", [" ", "; "])
def test_date_stamps_with_a_time_of_day(tmp_path, stamp, separator):
    row = f"{{0:{stamp}}} {{1}}".replace(" ", separator)
    record = read(written(tmp_path, table(row, "", days=HOURS))).record
    np.testing.assert_allclose(record.times, FIRST_DAY + np.arange(200) / 3, atol=1e-9, rtol=0)
    np.testing.assert_array_equal(record.values, FLOWS[:200])


def test_the_columns_of_a_date_can_be_listed_with_the_day_first(tmp_path):
    path = written(tmp_path, table("{0:%d,%m,%Y},{1}", "a,b,c,flow\n"))
    assert read(path, time=["a", "b", "c"]).understood.last == "1999-12-31"


def test_a_spoilt_date_of_digits_is_named(tmp_path):
    with pytest.raises(JobRefused, match="line 4 has the date 1990-13-03"):
        read(written(tmp_path, table("{0:%Y%m%d},{1}").replace("19900103", "19901303")))
