import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace.estimates.return_levels import restated, return_level
from tailrace.output.files import export
from tailrace.output.probability.curve_plots import return_time_ends
from tailrace.output.renderers import charts_of
from tailrace.schema.result import CurvePoint
from tests.support.jobs import OU, codes, vary
from validation import exact

STEADY = vary(OU, model__dt=0.1, model__start="stationary", paths={"keep": 0})
BY_SPINUP = {
    "name": "equations",
    "drift": {"x": "-x"},
    "noise": {"x": 1},
    "dt": 0.1,
    "start": "stationary",
    "spinup": 8,
}
DIRECT = vary(STEADY, method={"name": "mc", "replicas": 100_000})
PERIOD = vary(
    STEADY,
    event={"kind": "maximum", "observable": "x", "return_period": 1e4, "horizon": 5},
    method=None,
    stop={"relative_error": 0.1},
    paths={"keep": 30},
)


def errors(wait, level):
    return abs(wait.estimate - exact.ou_return_time(level, 0.1)) / wait.std_error


def test_a_fixed_start_has_no_return_time():
    result = tailrace.run(vary(STEADY, model__start={"x": 0}))
    assert result.probability.estimate > 0
    assert result.return_time is None
    assert {point.return_time for point in result.curve} == {None}
    with pytest.raises(tailrace.JobRefused, match="start: stationary"):
        tailrace.run(vary(PERIOD, model__start={"x": 0}))


def test_episodes_under_way_at_the_start_are_not_counted_as_new():
    result = tailrace.run(vary(DIRECT, event__above=1.5, event__horizon=3, stop={"repeats": 4}))
    wait, truth = result.return_time, exact.ou_return_time(1.5, 0.1)
    assert errors(wait, 1.5) < 3.5
    assert truth + 3 / math.log1p(-result.probability.estimate) > 10 * wait.std_error
    assert not result.warnings
    points = {point.level: point for point in result.curve}
    for level in (1, 2, 2.5):  # one exposure for every level would be 5% out at the first two
        truth = exact.ou_return_time(level, 0.1)
        assert points[level].return_time == pytest.approx(truth, rel=0.04 if level < 2.5 else 0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"method": {"name": "ergodic"}},
        {"model": BY_SPINUP},  # whose memory is not known, so that the hits must show it
    ],
)
def test_a_short_horizon_gives_only_a_bound(changes):
    job = vary(DIRECT, event__above=2, event__horizon=0.2, stop={"repeats": 1}, **changes)
    result = tailrace.run(job)
    wait = result.return_time
    assert (wait.estimate, wait.high) == (None, None)
    assert 0.2 < wait.low / exact.ou_return_time(2, 0.1) < 1
    assert {point.return_time for point in result.curve} == {None}
    assert "short_horizon" in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize(("level", "method"), [(1.5, "ergodic"), (2, "cloning"), (3.2, "cloning")])
def test_auto_counts_episodes_beside_the_probability_of_a_short_horizon(level, method):
    job = vary(STEADY, event__above=level, event__horizon=0.2, method=None)
    result = tailrace.run(vary(job, stop={"relative_error": 0.07}))
    chance = result.probability
    assert result.choice.method.name == method
    assert abs(chance.estimate - exact.ou_maximum(level, 2, 0.1, True)) < 3.5 * chance.std_error
    assert errors(result.return_time, level) < 3.5
    assert result.return_time.std_error < 0.1 * result.return_time.estimate
    assert "short_horizon" not in codes(result)


def test_a_peak_that_a_higher_one_hides_still_counts_towards_the_rate():
    """A separation of 20 merges a fifth of these episodes with their neighbours."""
    method = {"name": "ergodic", "separation": 20}
    job = vary(STEADY, event__above=2, event__horizon=None, method=method, stop={"repeats": 6})
    wait = tailrace.run(job).return_time
    assert errors(wait, 2) < 3.5
    assert wait.std_error < 0.03 * wait.estimate


@pytest.fixture(scope="module")
def period():
    return tailrace.run(PERIOD)


def test_the_answer_to_a_return_period_is_all_of_the_return_level(period):
    level = period.return_level.estimate
    assert exact.ou_return_time(level, 0.1) == pytest.approx(1e4, rel=0.25)
    assert period.level == level
    assert period.return_time.estimate == pytest.approx(1e4)
    assert period.probability.estimate == pytest.approx(
        exact.ou_maximum(level, 50, 0.1, True), rel=0.25
    )
    assert period.choice.level is None
    assert len(period.paths.sample) > 5
    assert min(path.level for path in period.paths.sample) > level
    assert np.diff([point.level for point in period.curve]).std() < 1e-9


def test_its_files_and_plots_mark_the_return_level(period):
    level = period.return_level.estimate
    rows = csv.DictReader(io.StringIO(export(period, "csv").decode()))
    assert [float(row["level"]) for row in rows if row["is_event"] == "1"] == [level]
    assert period.to_xarray().event_level == level
    [mark] = [each for each in charts_of(period)["curve"].series if each.style == "points"]
    assert (mark.x, mark.y) == ([pytest.approx(1e4)], [level])


@given(st.floats(0, 1))
def test_a_result_can_be_restated_at_any_level_of_its_curve(period, way):
    level = 2 + way * (period.level - 2)
    moved = restated(period, level)
    assert level in [point.level for point in moved.curve]
    assert moved.probability.low < moved.probability.estimate < moved.probability.high
    assert moved.probability.estimate >= period.probability.estimate * (1 - 1e-12)
    assert restated(period, period.curve[-1].level + 0.1) is None


def test_a_return_level_that_was_not_found_leaves_no_level_at_all():
    job = vary(PERIOD, event__horizon=0.2, paths={"means": {"x": "x"}})
    result = tailrace.run(job)
    assert (result.level, result.return_level.estimate, result.paths) == (None, None, None)
    assert result.probability.estimate is None
    assert "short_horizon" in codes(result)
    assert ",1" not in [line[-2:] for line in export(result, "csv").decode().splitlines()]
    assert np.isnan(result.to_xarray().event_level)
    assert "unknown" in str(result)
    assert charts_of(result)


def test_a_stored_curve_with_no_band_of_return_times_gets_that_of_its_probability(period):
    point = period.curve[-1].model_copy(update={"return_low": None, "return_high": None})
    expected = [-5 / math.log1p(-end) for end in (point.high, point.low)]
    assert return_time_ends(period, point) == pytest.approx(expected)


def test_a_return_levels_interval_is_not_ended_by_one_point_that_is_narrow_by_chance():
    times = {2.6: (90, 50, 150), 2.8: (500, 200, 1200), 2.9: (950, 930, 9000)}
    times |= {2.92: (1100, 990, 2e4), 3.2: (4000, 300, 9e5)}
    curve = [
        CurvePoint(
            level=level,
            probability=1 / time,
            low=None,
            high=None,
            return_time=time,
            return_low=low,
            return_high=high,
        )
        for level, (time, low, high) in times.items()
    ]
    found = return_level(curve, 1000)
    assert 2.9 < found.estimate < 2.92
    assert found.high - found.estimate >= 0.999 * (found.estimate - found.low) > 0.1
