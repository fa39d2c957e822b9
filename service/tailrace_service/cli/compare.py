"""`tailrace compare`."""

import json
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from tailrace.output.progress_bar import progress_bar
from tailrace.output.text import describe_probability
from tailrace.running.comparing.comparison import Comparison, ComparisonRequest, jobs_to_compare
from tailrace.schema.documents import read_document, read_job
from tailrace.schema.validation import validate
from tailrace.util.errors import JobFailed
from tailrace.util.formatting import figure
from tailrace_service.cli.display import print_rows
from tailrace_workers.settings import cores, read_settings


def compare_locally(
    path: Path,
    methods: list[str],
    scores: list[str],
    steps: float | None,
    workers: int | None,
    as_json: bool,
) -> None:
    asked = read_job(path)
    if isinstance(asked, dict):
        asked = _with_options(asked, methods, scores, steps)
    request = validate(ComparisonRequest, asked)
    jobs = [] if request.model.given_state else jobs_to_compare(request)
    # Imported late, so that a refusal is quick.
    from tailrace_workers.execution.worker_pool import opened, work_through
    from tailrace_workers.jobs.comparisons import compare_stored, jobs_of
    from tailrace_workers.storage import homes

    settings = read_settings()
    with opened(settings, homes.tie) as store, progress_bar(hidden=as_json) as show:
        ids = []
        for job in (jobs := jobs or jobs_of(store, request)):
            ids.append(store.submit_all([job])[0].id)
            work_through(settings, store, ids[-1], workers or cores(), show)
        comparison = compare_stored(store, ids)
    if as_json:
        print(json.dumps(comparison.model_dump(mode="json")))
    else:
        _print(comparison, (jobs[0].stop and jobs[0].stop.budget) or 0)
    for entry in comparison.entries:
        if entry.status != "succeeded":
            raise JobFailed(f"[{entry.label}]: {entry.error or 'It was cancelled.'}")


def _with_options(
    asked: dict[str, Any], methods: list[str], scores: list[str], steps: float | None
) -> dict[str, Any]:
    own = asked.get("method")
    splitting = own if isinstance(own, dict) and own.get("name") == "ams" else {"name": "ams"}
    splitting = {key: value for key, value in splitting.items() if key != "moving_level"}
    more = [read_document(each.encode()) if ":" in each else {"name": each} for each in methods]
    more += [{**splitting, "score": score} for score in scores]
    listed = asked.get("methods") or []
    if isinstance(listed, list):
        listed = listed + more or [{"name": "mc"}]
        if own is None and len(listed) == 1:  # compare it with the job's default method
            listed = [{"name": "ams"}, *listed]
    return {**asked, "methods": listed, **({} if steps is None else {"stop": {"steps": steps}})}


def _print(comparison: Comparison, steps: int) -> None:
    table = Table("Method", "Probability", "Work", "Seconds", "Warnings", box=None, pad_edge=False)
    for entry in comparison.entries:
        cells = [
            entry.label,
            describe_probability(entry.probability) if entry.probability else entry.status,
            figure(entry.work, 2) if entry.work else "",
            "" if entry.seconds is None else f"{entry.seconds:.1f}",
            " ".join(each.code for each in entry.warnings),
        ]
        table.add_row(*map(Text, cells))
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 120
    console.print(table)
    print()
    work = "Work is the squared relative error times the steps; lower is better."
    print_rows([("Budget", f"{figure(steps)} steps each. {work}"), ("Verdict", comparison.verdict)])
