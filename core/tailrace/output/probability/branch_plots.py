"""The picture of a trunk and its branches."""

from tailrace.ensembles.files import Sketch
from tailrace.output.chart import BLUE, GREY, Axis, Chart, Series, rule
from tailrace.output.probability.summary import level_label
from tailrace.output.units import Units
from tailrace.schema.job import Job
from tailrace.util.formatting import figure


def trunk_and_branches(sketch: Sketch, job: Job) -> Chart | None:
    if not any(sketch.trunk[0]):
        return None
    length, unit = Units.of(job.model).long_time
    trunk, branches = (
        ([time and time / length for time in times], values)
        for times, values in (sketch.trunk, sketch.branches)
    )
    series = [
        Series("faint", *trunk, GREY, "ordinary runs"),
        Series("faint", *branches, BLUE, "branches"),
    ]
    if not getattr(job.event, "return_period", None):
        series.append(rule(trunk[0], sketch.level))
    caption = (
        f"The first repeat's ordinary runs, end to end, and some of the {figure(sketch.count)} "
        "branches that have grown where those headed for the event. The further out a branch is, "
        "the less it weighs."
    )
    axes = Axis(f"Time ({unit})"), Axis(level_label(job))
    return Chart("branches", "The trunk and its branches", caption, *axes, series)
