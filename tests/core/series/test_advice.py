"""What a message advises must work when it is followed."""

import datetime

import numpy as np
import pytest

from tailrace import JobRefused
from tests.support.series import DAYS, FLOWS, advice, analysed, codes, message, read, table, written


def refusal(attempt, *arguments, **options):
    with pytest.raises(JobRefused) as refused:
        attempt(*arguments, **options)
    return str(refused.value)


def interleaved(head, *rows):
    lines = [table(row, "", FLOWS + n).splitlines(keepends=True) for n, row in enumerate(rows)]
    return head + "".join(line for group in zip(*lines, strict=True) for line in group)


@pytest.mark.parametrize(
    "content",
    [
        table("9Z1,1,{0},{1}", "ID,PARAM,Date,Value\n") + table("9Z1,2,{0},{1}", "", FLOWS + 1),
        table("9Z1,Q,{0},{1}", "") + table("9Z1,H,{0},{1}", "", FLOWS + 1),
        interleaved("site,date,value\n", '"Mill, upper: 1",{0},{1}', "Weir,{0},{1}"),
        interleaved("a,b,date,value\n", "007,x,{0},{1}", "007,y,{0},{1}", "008,x,{0},{1}"),
    ],
    ids=["by a number", "with no heading", "by a name", "by two columns"],
)
def test_the_columns_to_select_are_those_that_tell_the_series_apart(tmp_path, content):
    path = written(tmp_path, content)
    column = content.partition("\n")[0].count(",") + 1
    [fix] = advice(refusal(read, path, column=column))
    np.testing.assert_array_equal(read(path, column=column, **fix).record.values, FLOWS)


@pytest.mark.parametrize("heading", ["station", "site_no", "Location", "gauge name"])
def test_stations_that_follow_each_other_are_refused(tmp_path, heading):
    content = table("A,{0},{1}", f"{heading},date,flow\n").replace("A,1999", "B,1999")
    one, both = advice(refusal(read, path := written(tmp_path, content)))
    assert read(path, **one).understood.last == "1998-12-31"
    assert read(path, **both).understood.count == FLOWS.size


def test_another_label_that_changes_once_gets_a_warning(tmp_path):
    content = table("old,{0},{1}", "source,date,flow\n").replace("old,1999", "new,1999")
    [fix] = advice(message(read(path := written(tmp_path, content)), "several_series"))
    assert read(path, **fix).understood.last == "1998-12-31"


@pytest.mark.parametrize("word", ["*****", "inf", "-Infinity", "######", "#NUM!", "OVER"])
@pytest.mark.parametrize("row", ["{0},{1}", "{1},{0}"])
def test_an_overflow_is_not_dropped_unasked(tmp_path, word, row):
    flows = [word if flow > 70 else flow for flow in FLOWS]
    path = written(tmp_path, table(row, row.format("date", "flow") + "\n", flows))
    [fix] = advice(said := refusal(read, path))
    assert word in said
    assert read(path, **fix).understood.missing == {word: (FLOWS > 70).sum()}


def test_an_overflow_in_the_first_row_is_not_a_heading(tmp_path):
    content = table("{0} {1}", "", ["*****", *FLOWS[1:50]], range(1950, 2000))
    assert "'*****'" in refusal(read, written(tmp_path, content))


@pytest.mark.parametrize(
    ("cell", "side"), [("1.2k", "high"), ("1.2 M", "low"), (">1.2", "high"), ("<1.2", "low")]
)
def test_a_mark_that_hides_an_extremes_size_is_refused(tmp_path, cell, side):
    path = written(tmp_path, table(flows=[*FLOWS[:9], cell, *FLOWS[10:]]))
    [fix] = advice(refusal(analysed, path, side=side))
    assert read(path, **fix).record.values[9] == 1.2


def test_a_detection_limit_does_not_matter_to_highs(tmp_path):
    path = written(tmp_path, table(flows=["<1" if flow < 1 else flow for flow in FLOWS]))
    assert analysed(path).fit == analysed(written(tmp_path, table(), "plain.csv")).fit


def test_a_column_that_may_be_the_hour_is_offered(tmp_path):
    path = written(tmp_path, interleaved("date,obs,value\n", "{0},6,{1}", "{0},18,{1}"))
    _, fix = advice(refusal(read, path, column="value"))
    assert read(path, column="value", **fix).understood.step == "12 hours"


def test_a_selection_that_matches_nothing_shows_what_there_is(tmp_path):
    path = written(tmp_path, table("A,{0},{1}", "station,date,flow\n"))
    assert "station has A" in refusal(read, path, select={"station": "Z"})
    assert read(path, select={"station": ["Z", "A"]}).understood.count == FLOWS.size


def test_dated_runs_are_joined_by_whole_years(tmp_path):
    path = written(tmp_path, table() + table(head="", flows=FLOWS[::-1]))
    result = analysed(path, data=advice(refusal(read, path))[0])
    assert (result.fit.count, result.data.count) == (20, 2 * FLOWS.size)


def test_stamps_that_are_no_dates_are_named_in_the_refusal_that_they_cause(tmp_path):
    path = written(tmp_path, table("{0:%Yx%mx%d},{1}"))
    said = refusal(analysed, path)
    assert "'1990x01x01', which cannot be read as dates" in said
    assert (
        analysed(path, data={**advice(said)[0], "step": "1 day", "first_year": 1990}).fit.count
        == 10
    )


@pytest.mark.parametrize("fit", [{}, {"decluster": "30 days"}, {"side": "low"}])
def test_the_threshold_that_is_offered_can_be_fitted(tmp_path, fit):
    path = written(tmp_path, table())
    threshold = -5 if "side" in fit else 500
    [fix] = advice(refusal(analysed, path, threshold=threshold, **fit))
    assert analysed(path, **fix, **fit).fit.count >= 5


def test_the_completeness_that_is_offered_keeps_the_blocks(tmp_path):
    flows = np.where([day.month > 8 + day.year % 2 for day in DAYS], np.nan, FLOWS)
    [fix] = advice(refusal(analysed, path := written(tmp_path, table(flows=flows))))
    result = analysed(path, **fix)
    assert result.fit.count == 5 + " ".join(result.data.notes).count("holds a record")


def test_the_end_that_is_offered_is_before_the_blow_up(tmp_path):
    days = np.arange("1980", "2010", dtype="M8[D]")
    values = np.random.default_rng(1).normal(size=days.size) * np.where(days > days[-900], 15, 1)
    path = written(tmp_path, table(head="date,x\n", days=days, flows=values))
    [fix] = advice(message(analysed(path), "blow_up"))
    result = analysed(path, data=fix)
    assert (result.fit.count, codes(result)) == (27, {"few_blocks"})


def test_the_start_that_is_offered_is_after_the_spike(tmp_path):
    times = [datetime.datetime(1990, 1, 1) + datetime.timedelta(hours=n) for n in range(3652)]
    path = written(tmp_path, table(days=times, flows=[900.5, 400.5, *FLOWS]))
    [fix] = advice(message(analysed(path, block="2 days"), "start_up_spike"))
    result = analysed(path, data=fix, block="2 days")
    assert (result.data.count, "start_up_spike" in codes(result)) == (3650, False)


def test_a_typeset_space_in_a_length_is_a_space(tmp_path):
    path = written(tmp_path, table())
    assert analysed(path, block="90\xa0days").fit == analysed(path, block="90 days").fit
