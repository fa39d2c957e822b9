"""The `tailrace` command. Each command imports what it needs, so that --help answers at once."""

import atexit
import gc
import io
import logging
import socket
import sys
from pathlib import Path
from typing import Annotated

import typer

from tailrace.util.errors import LOG_FORMAT, ServiceError
from tailrace.util.version import __version__
from tailrace_service.cli import operating, stored
from tailrace_service.cli.common import (
    FAILED,
    Accept,
    Control,
    JobFile,
    Json,
    Workers,
    plain_errors,
)
from tailrace_service.cli.series import series

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.add_typer(stored.commands)
app.add_typer(operating.commands)

Host = Annotated[str, typer.Option(help="The address to listen on.")]
NoToken = Annotated[
    bool, typer.Option("--no-token", help="Let in every user of this machine. Only on loopback.")
]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """How likely is an extreme, and how often does it return?"""
    gc.set_threshold(200_000)  # collecting while libraries load, and at exit, only costs time
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a job's name, in an ASCII locale
    logging.basicConfig(level=logging.WARNING, format=LOG_FORMAT)


@app.command()
def run(
    job: JobFile,
    json: Json = False,
    workers: Workers = None,
    control: Control = None,
    accept: Accept = False,
) -> None:
    """Run a job on this machine, on all cores."""
    with plain_errors():
        from tailrace_service.cli.back_ends import run_locally, with_options

        run_locally(with_options(job, control, accept), workers, json)


@app.command()
def plan(
    job: JobFile,
    url: Annotated[
        str | None, typer.Option(show_default="TAILRACE_URL, or else here", help="A service.")
    ] = None,
    json: Json = False,
    workers: Workers = None,
    control: Control = None,
    accept: Accept = False,
) -> None:
    """Tell what a job would cost, from a few segments."""
    with plain_errors():
        from tailrace_service.cli.back_ends import open_back_end, with_options

        with open_back_end(url) as back_end:
            back_end.plan(with_options(job, control, accept), workers, json)


app.command()(series)


@app.command()
def compare(
    job: JobFile,
    method: Annotated[
        list[str] | None,
        typer.Option(help="Another method: a name, or '{name: gpa, tilt: 4}'. Can be repeated."),
    ] = None,
    score: Annotated[
        list[str] | None, typer.Option(help="Another score for ams. Can be repeated.")
    ] = None,
    steps: Annotated[
        float | None,
        typer.Option(show_default="stop.steps, or 100,000 paths", help="Each method's budget."),
    ] = None,
    json: Json = False,
    workers: Workers = None,
) -> None:
    """Run several methods or scores on one job's question at equal cost, and compare them."""
    with plain_errors():
        from tailrace_service.cli.compare import compare_locally

        compare_locally(job, method or [], score or [], steps, workers, json)


@app.command()
def submit(
    job: JobFile,
    url: Annotated[
        str | None,
        typer.Option(show_default="TAILRACE_URL, or http://127.0.0.1:8000", help="The service."),
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait, and print the result.")] = False,
    json: Json = False,
    control: Control = None,
    accept: Accept = False,
) -> None:
    """Send a job to a service, and print its id."""
    with plain_errors():
        from tailrace.client import Client
        from tailrace_service.cli.back_ends import BackEnd, with_options

        with Client(url) as client:
            BackEnd(client).follow(
                client.submit(with_options(job, control, accept)), wait, None, json
            )


@app.command()
def serve(
    host: Host = "127.0.0.1", port: Port = 8000, workers: Workers = None, no_token: NoToken = False
) -> None:
    """Start the API and its pages, a broker and the workers, and keep them running."""
    with plain_errors(serves=True):
        from tailrace_service.network import invitation, listen, url_of, with_operators_token
        from tailrace_service.server.supervisor import supervise
        from tailrace_workers.settings import check_storage, cores, read_settings

        settings, count = read_settings(), workers or cores()
        check_storage()
        settings = with_operators_token(settings, host, no_token)
        listener = listen(host, port)
        url = url_of(listener)
        ready = f"Ready at {url} with {count} worker{'s' * (count > 1)}. "
        ready += f"Ctrl-C stops it.\n{invitation(settings, url)}"
        supervise(settings, listener, count, lambda: print(ready, flush=True))


@app.command()
def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    no_token: NoToken = False,
    fd: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Start the API alone. It needs TAILRACE_BROKER_URL."""
    with plain_errors(serves=True):
        from tailrace_service.network import invitation, listen, url_of, with_operators_token
        from tailrace_service.server.running import serve_api
        from tailrace_workers.scheduling.broker import checked_url
        from tailrace_workers.settings import check_storage, read_settings

        settings = read_settings()
        checked_url(settings.broker_url)
        check_storage()
        logging.getLogger("tailrace_workers").setLevel(settings.log_level.upper())
        settings = with_operators_token(settings, host, no_token)
        listener = listen(host, port) if fd is None else socket.socket(fileno=fd)
        if fd is None:
            url = url_of(listener)
            print(f"Listening at {url}\n{invitation(settings, url)}", flush=True)
        serve_api(settings, listener)


@app.command()
def worker(
    workers: Workers = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only test whether a worker on this host is alive.")
    ] = False,
) -> None:
    """Start Celery workers alone. They need TAILRACE_BROKER_URL and the API's database."""
    with plain_errors(serves=True):
        from tailrace_workers.db.database import Database, open_with_retries
        from tailrace_workers.jobs.presence import count_workers
        from tailrace_workers.settings import check_storage, cores, read_settings
        from tailrace_workers.storage import homes

        settings = read_settings()
        if check:
            if not count_workers(Database(settings.database_url), on_this_host=True):
                raise ServiceError("No worker on this host has been heard from lately.")
            return
        settings.only_models()  # a bad setting is reported once, here
        check_storage()
        homes.tie(database := open_with_retries(settings.database_url))
        database.close()
        from tailrace_workers.execution.tasks import run_workers

        run_workers(workers or cores())


@app.command()
def models(json: Json = False) -> None:
    """List the installed models."""
    from tailrace.simulation.catalog import describe_models
    from tailrace_service.cli.display import print_models

    print_models(describe_models(), json)


@app.command()
def check(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="As `tailrace models` lists it.")],
    segments: Annotated[
        int, typer.Option(min=2, max=1000, help="How far to follow two clones.")
    ] = 12,
    json: Json = False,
) -> None:
    """Test a model's restarts, clones and cost, and suggest a segment length."""
    with plain_errors():
        from tailrace_service.cli.coupling import check_locally

        if not check_locally(model, segments, json):
            raise typer.Exit(FAILED)


@app.command()
def scaffold(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Of the new model and its folder.")],
    adapter: Annotated[str, typer.Option(help="command, python, openfoam or plasim.")] = "command",
) -> None:
    """Write a starting model.yaml in the models folder."""
    with plain_errors():
        from tailrace_service.cli.coupling import write_scaffold

        write_scaffold(name, adapter)


@app.command()
def plasim(
    name: Annotated[str, typer.Option(help="The model's name.")] = "plasim",
    source: Annotated[
        Path | None,
        typer.Option(exists=True, show_default="downloaded by pip", help="The exoplasim wheel."),
    ] = None,
    spin_up: Annotated[bool, typer.Option(help="Now, rather than in the first job.")] = True,
    seasons: Annotated[bool, typer.Option(help="With an annual cycle, and not one July.")] = False,
    avx512: Annotated[bool, typer.Option(help="Quicker, but every node must have it.")] = False,
) -> None:
    """Build PlaSim from the exoplasim package, and add it to the models folder."""
    with plain_errors():
        from tailrace_service.cli.coupling import build_plasim

        build_plasim(name, source, spin_up, seasons, avx512)
