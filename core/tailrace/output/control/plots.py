"""The plots of a control run."""

from tailrace.controls.result import ControlResult
from tailrace.output.chart import COLOURS, Axis, Chart, Series, rule
from tailrace.output.units import Units, labelled


def all_charts(result: ControlResult) -> list[Chart]:
    units, charts = Units.of(result.job.model), list[Chart]()
    over = units.duration(f"{result.block:g}")
    caption = f"Means over {over}, along each run. A trend at the start shows too short a spin-up."
    for name, climate in result.observables.items():
        if climate.block_means:
            times = [result.block * (n + 0.5) for n in range(len(climate.block_means[0]))]
            series = [
                Series("outline", times, run, c)
                for run, c in zip(climate.block_means, COLOURS, strict=False)
            ]
            series += [rule(times, climate.mean.estimate or 0, "the mean")]
            axes = Axis(f"Time ({units.time_axis})"), Axis(labelled(name, result.units.get(name)))
            key = f"runs-{len(charts) + 1}" if charts else "runs"
            charts.append(Chart(key, f"The runs: {name}", caption, *axes, series))
    return charts
