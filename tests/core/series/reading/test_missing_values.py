"""Codes, flags and lists that mark values as missing or bad."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailrace import JobRefused
from tests.support.series import DAYS, FLOWS, advice, analysed, codes, message, read, table, written

SOME = np.arange(FLOWS.size) % 400 == 7
RAIN = np.round(np.maximum(FLOWS - 14, 0), 1)


def with_code(code, values=FLOWS, head="date,flow\n"):
    return table(head=head, flows=np.where(SOME, code, values))


@pytest.mark.parametrize(
    ("code", "values"),
    [
        (-1, FLOWS), (-100, FLOWS), (-9, FLOWS), (-0.0283 * 100, FLOWS), (-7777, FLOWS - 14),
        (-1, RAIN), (-1, RAIN.round()), (0, FLOWS + 273), (8888, FLOWS), (1000, FLOWS),
    ],
)  # fmt: skip
def test_a_number_that_stands_apart_is_taken_as_a_code_with_a_warning(tmp_path, code, values):
    found = read(path := written(tmp_path, with_code(code, values)))
    np.testing.assert_array_equal(found.record.values, values[~SOME])
    confirm, keep = advice(message(found, "suspected_code"))
    confirmed = read(path, **confirm)
    assert (confirmed.record.values.size, confirmed.warnings) == ((~SOME).sum(), [])
    assert read(path, **keep).record.values.size == FLOWS.size


def test_two_codes_and_a_single_one(tmp_path):
    flows = np.where(SOME, -1, np.where(np.roll(SOME, 1), -2, FLOWS))
    assert read(written(tmp_path, table(flows=flows))).understood.missing == {"-2": 10, "-1": 10}
    once = table(flows=[*FLOWS[:99], -1, *FLOWS[100:]])
    assert read(written(tmp_path, once)).understood.missing == {"-1": 1}


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(0, 2), st.sampled_from([40, 400, 4000]), st.floats(0, 4))
def test_no_value_is_dropped_from_a_series_that_has_no_code(
    tmp_path_factory, seed, digits, size, mean
):
    values = np.round(np.random.default_rng(seed).normal(3 * mean, 3, size), digits)
    np.save(path := tmp_path_factory.getbasetemp() / "temperatures.npy", values)
    np.testing.assert_array_equal(read(path).record.values, values)


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("# NULL VALUE -5", -5), ("# missing values are indicated by -3.000", -3),
        ("NODATA_value 0", 0), ("Missing value code: 50", 50), ("# 777 = no data", 777),
        ("missing_value,-2.5", -2.5), ("# Fehlwert: -8,5", -8.5),
    ],
)  # fmt: skip
def test_a_code_that_the_file_declares_is_believed_even_among_the_values(tmp_path, line, code):
    values = FLOWS - 14.001
    found = read(written(tmp_path, with_code(code, values, f"{line}\n\ndate,flow\n")))
    np.testing.assert_array_equal(found.record.values, values[~SOME])
    assert (found.understood.notes, found.warnings) == (
        [f"The file gives {code} as its code for no value."],
        [],
    )


@pytest.mark.parametrize(
    "line",
    ["5 spaces represent a missing value", "# 5 - missing value", "Missing values: 5",
     "Number of missing days: 5"],
)  # fmt: skip
def test_a_number_beside_the_word_missing_need_not_be_a_code(tmp_path, line):
    found = read(written(tmp_path, with_code(5, head=f"{line}\n\ndate,flow\n")))
    assert found.record.values.size == FLOWS.size


def test_a_code_for_a_trace_of_rain_is_kept(tmp_path):
    head = "RH = daily rain (in 0.1 mm) (-1 for <0.05 mm)\n\ndate,RH\n"
    found = read(written(tmp_path, with_code(-1, RAIN, head)))
    assert (found.record.values.size, found.warnings) == (FLOWS.size, [])


@pytest.mark.parametrize(("odd", "code"), [("Ice", "words_for_values"), (456.7, "outlier")])
def test_advice_on_one_more_code_keeps_the_others(tmp_path, odd, code):
    path = written(tmp_path, table(flows=[*np.where(SOME, -999, FLOWS)[:-1], odd]))
    [fix] = advice(message(analysed(path, side="high"), code))
    result = analysed(path, data=fix)
    assert result.data.missing == {"-999": 10, str(odd): 1}
    assert code not in codes(result)


def test_a_list_that_leaves_out_a_plain_code_gets_a_warning(tmp_path):
    path = written(tmp_path, with_code(-999))
    [fix] = advice(message(read(path, missing=[-1]), "suspected_code"))
    assert read(path, **fix).understood.missing == {"-999": 10}


def flagged(head, row, good, bad):
    cells = [
        f"{80 + flow},{bad}" if odd else f"{flow},{good}"
        for flow, odd in zip(FLOWS, SOME, strict=True)
    ]
    return table(row, head, cells)


@pytest.mark.parametrize(
    ("head", "good", "bad"),
    [
        ("# COLUMN 1 Date\n# COLUMN 2 Level\n# COLUMN 3 Flag (1 = use, 0 = do not use)\n", 1, 0),
        ("Q_TG : quality code (0='valid'; 1='suspect'; 9='missing')\n\nDATE,TG,Q_TG\n", 0, 9),
        ("# Quality flags:\n# 1 - correct value\n# 4 - isolated spike\ndate,level,qc\n", 1, 4),
        ("date,level,quality\n", "Good", "Bad"),
    ],
)  # fmt: skip
def test_values_whose_flag_is_declared_bad_are_left_out(tmp_path, head, good, bad):
    found = read(path := written(tmp_path, flagged(head, "{0},{1}", good, bad)))
    np.testing.assert_array_equal(found.record.values, FLOWS[~SOME])
    assert (found.understood.missing, found.warnings) == ({"flagged": 10}, [])
    assert read(path, **advice(found.understood.notes)[0]).record.values.size == FLOWS.size


@pytest.mark.parametrize(
    ("head", "good", "bad"),
    [("date,level,flag\n", 1, 0), ("Date,Value,SYM\n", "", "E"), ("", 1, 3)],
)
@pytest.mark.parametrize("window", [None, "3 days"])
def test_extremes_with_an_unexplained_flag_get_a_warning(tmp_path, head, good, bad, window):
    path = written(tmp_path, flagged(head, "{0},{1}", good, bad))
    [fix] = advice(message(analysed(path, data={"column": 2}, window=window), "flagged_extremes"))
    result = analysed(path, data={"column": 2, **fix})
    assert (result.data.maximum, "flagged_extremes" in codes(result)) == (FLOWS[~SOME].max(), False)


def test_the_flags_of_another_column_are_not_applied(tmp_path):
    path = written(tmp_path, flagged("date,rain,wind,wind flag\n", "{0},7,{1}", "good", "bad"))
    assert read(path, column="rain").record.values.size == FLOWS.size
    assert read(path, column="wind").record.values.size == (~SOME).sum()


PEAK_DAYS = [datetime.date(1976 + n, 3, 1) - datetime.timedelta(n % 2 * 100) for n in range(30)]


@pytest.mark.parametrize(
    ("head", "left_out"),
    [
        ("Year Type,Water Year,Oct\n[Rejected]\n1978,1979\n1995,1995\n[END]\n", [3, 4, 20]),
        ("# Rejected years: 1980, 1990-1992\n", [4, 5, 14, 15, 16, 17]),
        ("[Gaps]\n01 Jan 1980,05 Mar 1981\n[End]\n", [4, 5]),
    ],
)
def test_periods_that_the_file_rejects_are_left_out(tmp_path, head, left_out):
    path = written(tmp_path, table("{0:%d %b %Y},{1}", f"{head}[Values]\n", days=PEAK_DAYS))
    found = read(path)
    np.testing.assert_array_equal(found.record.values, np.delete(FLOWS[:30], left_out))
    assert "reject" in str([found.understood.notes, found.warnings])
    assert read(path, flagged="keep").record.values.size == 30


def test_water_years_that_do_not_say_when_they_begin_are_asked_about(tmp_path):
    path = written(tmp_path, table(head="# Water years rejected: 1980\n", days=PEAK_DAYS))
    found = read(path)
    assert found.record.values.size == 30
    for fix, left_out in zip(advice(message(found, "rejected_periods")), (4, 5), strict=True):
        np.testing.assert_array_equal(
            read(path, **fix).record.values, np.delete(FLOWS[:30], left_out)
        )


def test_a_job_excludes_years_and_periods(tmp_path):
    path = written(tmp_path, table())
    record = read(path, exclude=[1991, ["1993-02", "1993-03-01"]]).record
    assert record.observed[-1] == len(DAYS) - 365 - 29
    with pytest.raises(JobRefused, match="ends before it starts"):
        read(path, exclude=[[1995, 1991]])


@pytest.mark.parametrize("line", ["1978,1979,ice", "01/02/1980 - 03/04/1980"])
def test_a_rejected_period_that_is_not_clear_gets_a_warning(tmp_path, line):
    found = read(written(tmp_path, table(head=f"# Rejected\n# {line}\n", days=PEAK_DAYS)))
    assert line[:10] in message(found, "rejected_periods")
