"""The plots of a result."""

from tailrace.answers import Answer
from tailrace.errors import refusal, unknown
from tailrace.plots.chart import Chart


def charts_of(result: Answer) -> dict[str, Chart]:
    """Those that the result has the data for, by name, the most telling first."""
    return {chart.name: chart for chart in result.charts() if chart}


def chart_of(result: Answer, name: str | None) -> Chart:
    charts = charts_of(result)
    if not charts:
        raise refusal("plot", "this result has nothing to plot; see its warnings")
    if name is not None and name not in charts:
        raise refusal("plot", unknown("plot", name, charts))
    return charts[name or next(iter(charts))]
