from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from tailrace.output.chart import Axis, Chart, Series
from tailrace.output.drawing import SIZE, draw


def labels(low, high):
    axes = Figure(SIZE).add_subplot()
    line = Series("line", [low, high], [0, 1])
    draw(Chart("curve", "", "", Axis("x", log=True), Axis("y"), [line]), axes, None, [])
    low, high = axes.get_xlim()
    axes.figure.draw_without_rendering()
    shown = [each for each in axes.get_xticklabels(which="both") if each.get_text()]
    shown = [each for each in shown if low <= each.get_position()[0] <= high]
    return sorted(shown, key=lambda each: each.get_position()[0])


@settings(max_examples=30, deadline=None)
@given(st.floats(-140, 100), st.floats(0.01, 4) | st.floats(4, 150))
def test_a_log_axis_has_labels_that_differ_and_do_not_collide(first, decades):
    shown = labels(10**first, 10 ** (first + decades))
    assert len({each.get_text() for each in shown}) == len(shown) >= 1
    assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in pairwise(shown))


def test_labels_are_short():
    assert [each.get_text() for each in labels(8, 2000)] == ["10", "100", "1,000"]
    assert [each.get_text() for each in labels(15, 170)] == ["20", "50", "100"]
