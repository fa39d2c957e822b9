"""What the commands show on a terminal."""

import json
import re
import shutil
import textwrap
from typing import TYPE_CHECKING

from tailrace.output.progress_bar import describe_progress
from tailrace.output.renderers import question_of, summary_of
from tailrace.output.text import describe_probability
from tailrace.running.status import UNFINISHED, JobDetail, JobSummary
from tailrace.schema.base import BaseResult
from tailrace.util.formatting import figure

if TYPE_CHECKING:
    from tailrace.simulation.catalog import ModelInfo


def print_result(result: BaseResult, as_json: bool) -> None:
    if as_json:
        print(json.dumps(json.loads(result.model_dump_json())))  # as ASCII, for any locale
    else:
        print_rows(summary_of(result))


def print_status(job: JobDetail) -> None:
    rows = [("Job", job.name)] if job.name else []
    rows += [("Question", question_of(job.job)), ("Status", job.status)]
    if job.status in UNFINISHED:
        done = f"{job.progress.fraction:.0%}: {describe_progress(job.status, job.progress)}"
        rows += [("Progress", done)]
    if job.progress.estimate:
        rows += [("So far", describe_probability(job.progress.estimate))]
    print_rows([*rows, *[("Cause", job.error or "")] * bool(job.error), ("Id", job.id)])


def print_jobs(jobs: list[JobSummary], as_json: bool) -> None:
    if as_json:
        print(json.dumps([job.model_dump(mode="json") for job in jobs]))
        return
    rows = [["Id", "Submitted", "Status", "Answer", "Of", "Name"]]
    for job in jobs:
        chance = job.progress.estimate and job.progress.estimate.estimate
        when, name = f"{job.created_at.astimezone():%Y-%m-%d %H:%M}", (job.name or "").split()
        shown = "" if chance is None else figure(chance) if chance else "no hit"
        if job.progress.estimate and chance is None:
            shown = describe_probability(job.progress.estimate).partition(" (")[0]
        if job.progress.note and job.status == "succeeded":
            shown = re.sub(r" \(.*?\)", "", job.progress.note)
        rows += [[job.id, when, job.status, shown, job.model, " ".join(name)]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows if jobs else [["No jobs."]]:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def print_models(models: "list[ModelInfo]", as_json: bool) -> None:
    if as_json:
        print(json.dumps([model.model_dump() for model in models]))
        return
    for model in models:
        observables = model.observables
        if len(observables) > 8:
            observables = [*observables[:4], "...", observables[-1]]
        params = (f"{key}={param.default:g}" for key, param in model.params.items())
        rows = [
            (model.name, model.description),
            ("  params", ", ".join(params) or ("none" if model.observables else "any")),
            ("  observables", ", ".join(observables) or "its variables and its observables"),
        ]
        if model.segment_steps:
            rows += [("  steps", f"dt {model.dt:g}, in segments of {model.segment_steps:,}")]
        else:
            rows += [("  start", " or ".join(["values", *model.states]))]
            rows += [("  steps", f"chosen, up to {model.dt:g}; {model.scheme} if you give dt")]
        print_rows(rows, margin=16)
        print()


def print_rows(rows: list[tuple[str, str]], margin: int = 13) -> None:
    width = min(max(shutil.get_terminal_size((100, 0)).columns, 40), 100)
    for label, text in rows:
        first, rest = f"{label} ".ljust(margin), " " * margin
        for line in text.split("\n"):
            wrapper = textwrap.TextWrapper(width, first, rest, break_long_words=False)
            wrapper.break_on_hyphens = False
            print(wrapper.fill(line), flush=True)
            first = rest
