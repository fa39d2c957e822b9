"""Showing how far a job has got, on a terminal or in a notebook."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import timedelta

from rich import progress as bars
from rich.console import Console

from tailrace.schema.progress import Progress
from tailrace.util.formatting import figure

Show = Callable[[str, Progress], None]

_WIDTH = 20


@contextlib.contextmanager
def progress_bar(hidden: bool) -> Iterator[Show]:
    """A bar on standard error, if that is a terminal. It is wiped when the job ends."""
    console = Console(stderr=True)
    if console.is_jupyter and not hidden:  # where rich's own bar would need ipywidgets
        try:
            yield lambda status, progress: _rewrite(_plain_bar(status, progress))
        finally:
            _rewrite("")
        return
    with bars.Progress(
        bars.SpinnerColumn(),
        bars.BarColumn(bar_width=_WIDTH),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        disable=hidden or not console.is_terminal,
    ) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda status, progress: bar.update(
            task, completed=progress.fraction, description=describe_progress(status, progress)
        )


def _rewrite(line: str) -> None:
    print(f"\r{line:100}", end="", flush=True)


def _plain_bar(status: str, progress: Progress) -> str:
    done = "#" * round(_WIDTH * progress.fraction)
    return f"[{done:.<{_WIDTH}}] {progress.fraction:4.0%} {describe_progress(status, progress)}"


def describe_progress(status: str, progress: Progress, with_estimate: bool = True) -> str:
    if status == "queued":
        return "waiting for a worker"
    if progress.note:
        return progress.note + _time_left(progress)
    if not progress.seconds:
        return "starting (a new model is compiled once)"
    stage = f"{progress.stage}. " if progress.stage else ""
    return stage + _so_far(progress, with_estimate)


def _time_left(progress: Progress) -> str:
    if not (progress.seconds_left and progress.seconds > 5):
        return ""
    return f", about {timedelta(seconds=round(min(progress.seconds_left, 1e10)))} left"


def _so_far(progress: Progress, with_estimate: bool) -> str:
    chance = progress.estimate
    more = "" if progress.level is None else f", level {progress.level:.4g}"
    more += _time_left(progress)
    if chance is None:
        return f"{figure(progress.steps)} steps{more}"
    if not with_estimate:
        return f"{progress.repeats:,} repeats, {figure(progress.steps)} steps{more}"
    so_far = f"p {figure(chance.estimate)}" if chance.estimate else "no hit yet"
    if chance.estimate and chance.std_error:
        so_far += f" +- {100 * chance.std_error / chance.estimate:.2g}%"
    return f"{so_far}, {progress.repeats:,} repeats{more}"
