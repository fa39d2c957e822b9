"""`tailrace run`."""

from pathlib import Path

from tailrace.documents import read_file
from tailrace.study import prepare
from tailrace_service.cli.display import print_result, progress_bar
from tailrace_workers.settings import cores, read_settings


def run_here(path: Path, workers: int | None, as_json: bool) -> None:
    job = prepare(read_file(path)).job
    # Imported late, so that a refusal is quick.
    from tailrace_workers.crew import run_job

    with progress_bar(hidden=as_json) as show:
        result = run_job(read_settings(), job, workers or cores(), show)
    print_result(result, as_json)
