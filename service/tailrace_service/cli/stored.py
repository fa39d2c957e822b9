"""The commands on stored jobs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tailrace_service.cli.common import Accept, Json, Workers, plain_errors

if TYPE_CHECKING:
    from tailrace_service.cli.back_ends import BackEnd

commands = typer.Typer()

_PANEL = "Stored jobs"

Id = Annotated[str, typer.Argument(metavar="ID", help="As `tailrace list` shows it.")]
Url = Annotated[
    str | None,
    typer.Option(show_default="TAILRACE_URL, or else the jobs stored here", help="A service."),
]
Wait = Annotated[bool, typer.Option("--wait", help="On a service: wait, and print the result.")]
Plot = Annotated[
    str | None, typer.Option(show_default="the first", help="Which plot, such as paths.")
]
StatusWord = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@contextmanager
def _back_end(url: str | None) -> Iterator["BackEnd"]:
    with plain_errors("The request"):
        from tailrace_service.cli.back_ends import open_back_end

        with open_back_end(url) as back_end:
            yield back_end


@commands.command("list", rich_help_panel=_PANEL)
def list_jobs(
    search: Annotated[str, typer.Option(help="Words of a name or model, or an id.")] = "",
    status: Annotated[StatusWord | None, typer.Option(help="Such as running or failed.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="The most jobs to list.")] = 20,
    url: Url = None,
    json: Json = False,
) -> None:
    """List jobs, newest first."""
    with _back_end(url) as back_end:
        from tailrace_service.cli.display import print_jobs

        print_jobs(back_end.jobs.list(status=status, search=search, limit=limit), json)


@commands.command(rich_help_panel=_PANEL)
def show(
    job_id: Id,
    url: Url = None,
    json: Json = False,
    methods: Annotated[bool, typer.Option("--methods", help="A paragraph for a paper.")] = False,
) -> None:
    """Show a job's result, or how far it has got.

    With --json it prints the job's status, and not its result. For that, export a .json file.
    """
    with _back_end(url) as back_end:
        if methods:
            print(back_end.jobs.result(job_id).methods())
        else:
            back_end.show(job_id, json)


@commands.command(rich_help_panel=_PANEL)
def logs(job_id: Id, url: Url = None) -> None:
    """Print the whole logs of a job's segments that failed."""
    with _back_end(url) as back_end:
        if not sum(map(sys.stdout.write, back_end.jobs.logs(job_id))):
            print("No segment of this job has failed.", file=sys.stderr)


@commands.command(rich_help_panel=_PANEL)
def cancel(job_id: Id, url: Url = None) -> None:
    """Stop work on a job. Finished work is kept."""
    with _back_end(url) as back_end:
        back_end.jobs.cancel(job_id)
        print(f"Cancelled. `tailrace resume {job_id}` carries on.")


@commands.command(rich_help_panel=_PANEL)
def extend(
    job_id: Id,
    relative_error: Annotated[float | None, typer.Option(help="The precision to reach.")] = None,
    repeats: Annotated[float | None, typer.Option(help="The repeats to reach in all.")] = None,
    steps: Annotated[float | None, typer.Option(help="A budget that leaves out spin-up.")] = None,
    total_steps: Annotated[float | None, typer.Option(help="A budget of all steps.")] = None,
    seconds: Annotated[float | None, typer.Option(help="A budget of working time.")] = None,
    length: Annotated[float | None, typer.Option(help="For a control run.")] = None,
    url: Url = None,
    wait: Wait = False,
    json: Json = False,
    workers: Workers = None,
    accept: Accept = False,
) -> None:
    """Carry on under new stopping rules, which count the work already done."""
    rules = {"relative_error": relative_error, "repeats": repeats}
    rules |= {"steps": steps, "total_steps": total_steps, "seconds": seconds, "length": length}
    given = {rule: value for rule, value in rules.items() if value is not None}
    if not given:
        raise typer.BadParameter(
            "give --relative-error, --repeats, --steps, --total-steps, --seconds or --length"
        )
    with _back_end(url) as back_end:
        job = back_end.jobs.extend(job_id, accept_changed_model=accept, **given)
        back_end.follow(job, wait, workers, json)


@commands.command(rich_help_panel=_PANEL)
def resume(
    job_id: Id,
    url: Url = None,
    wait: Wait = False,
    json: Json = False,
    workers: Workers = None,
    accept: Accept = False,
) -> None:
    """Carry on a job that failed or was interrupted. Finished work is not redone."""
    with _back_end(url) as back_end:
        job = back_end.jobs.resume(job_id, accept_changed_model=accept)
        back_end.follow(job, wait, workers, json)


@commands.command(rich_help_panel=_PANEL)
def delete(job_id: Id, url: Url = None) -> None:
    """Remove a job permanently, with its result and files."""
    with _back_end(url) as back_end:
        if notice := back_end.jobs.dependents(job_id).notice:
            print(notice, file=sys.stderr)
            if sys.stdin.isatty() and not typer.confirm("Delete it?", err=True):
                return
        back_end.jobs.delete(job_id)
        print("Deleted.")


@commands.command(rich_help_panel=_PANEL)
def share(job_id: Id, url: Url = None) -> None:
    """Let every user of the service find, read and use a control run."""
    with _back_end(url) as back_end:
        back_end.jobs.share(job_id)
        print(f"Shared. Any user's job can now have `--control {job_id}`.")


@commands.command(rich_help_panel=_PANEL)
def unshare(job_id: Id, url: Url = None) -> None:
    """Make a control run private again. The jobs that already use it go on."""
    with _back_end(url) as back_end:
        back_end.jobs.unshare(job_id)
        print("No longer shared.")


@commands.command(rich_help_panel=_PANEL)
def export(
    job_id: Id,
    file: Annotated[
        Path, typer.Argument(help="Ends in .json, .csv, .nc, .png, .svg, .pdf or .tar.")
    ],
    plot: Plot = None,
    ensemble: Annotated[bool, typer.Option("--ensemble", help="All its paths, to a .nc.")] = False,
    url: Url = None,
) -> None:
    """Save a job's result, or to a .tar the restart files that it kept."""
    with _back_end(url) as back_end:
        print(back_end.jobs.download(job_id, file, plot=plot, ensemble=ensemble))


@commands.command(rich_help_panel=_PANEL)
def replay(
    job_id: Id,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or an empty one.")],
    path: Annotated[int, typer.Option(min=0, help="Which kept path; 0 is the most extreme.")] = 0,
) -> None:
    """Run a kept path again here, and leave all its files, the state at the event among them."""
    with plain_errors("The request"):
        from tailrace_service.cli.back_ends import local_jobs
        from tailrace_service.cli.display import print_rows

        with local_jobs() as jobs:
            found = jobs.replay(job_id, path, folder)
        reached = f"{path}, which reached {found['level']:.6g}"
        event = f"at t = {found['event_time']:g}; its state is in {folder / 'event'}"
        print_rows([("Path", reached), ("Event", event), ("Files", str(folder))])


@commands.command("plot", rich_help_panel=_PANEL)
def plot_job(
    job_id: Id,
    file: Annotated[
        Path | None,
        typer.Argument(show_default="named after the job", help="A .png, .svg or .pdf."),
    ] = None,
    plot: Plot = None,
    others: Annotated[
        list[str] | None,
        typer.Option(
            "--with", metavar="ID", help="Another job, on the same plot. Can be repeated."
        ),
    ] = None,
    url: Url = None,
) -> None:
    """Draw one of a job's plots, or the curves of several jobs."""
    with _back_end(url) as back_end:
        from tailrace.output.files import PICTURES, file_name

        if file and file.suffix[1:].lower() not in PICTURES:
            raise typer.BadParameter("must end in .png, .svg or .pdf", param_hint="FILE")
        file = file or Path(file_name(back_end.jobs.get(job_id).name, job_id, "png", plot))
        if others and plot:
            raise typer.BadParameter("only curves are drawn together", param_hint="--plot")
        if others:
            from tailrace.output.overlay import save_together

            print(save_together([back_end.jobs.result(each) for each in [job_id, *others]], file))
        else:
            print(back_end.jobs.download(job_id, file, plot=plot))
