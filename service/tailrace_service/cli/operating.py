"""The operator's commands. They act on the local database, whether or not a service is running."""

import contextlib
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailrace.util.errors import ServiceError, SetupError
from tailrace_service.cli.common import plain_errors

if TYPE_CHECKING:
    from tailrace_workers.db.database import Database

commands = typer.Typer()
token = typer.Typer(no_args_is_help=True, help="Give out, list and revoke tokens.")
commands.add_typer(token, name="token")


@contextlib.contextmanager
def _database(restoring: bool = False) -> Iterator["Database"]:
    with plain_errors():
        from tailrace_workers.execution.worker_pool import opened
        from tailrace_workers.settings import read_settings
        from tailrace_workers.storage import homes

        with opened(read_settings(), (lambda _: None) if restoring else homes.check) as store:
            yield store.database


@token.command("add")
def add_token(
    owner: Annotated[str, typer.Argument(metavar="NAME", help="Whose jobs it gives access to.")],
    admin: Annotated[bool, typer.Option("--admin", help="Give access to all jobs.")] = False,
) -> None:
    """Make a token for a user of the service, and print it."""
    with _database() as database:
        from tailrace_workers.db.tokens import issue

        print(issue(database, owner, admin))
    print("It is not stored, and cannot be shown again.", file=sys.stderr)


@token.command("list")
def list_tokens() -> None:
    """List the tokens' ids and owners."""
    with _database() as database:
        from tailrace_workers.db.tokens import listed

        for row in listed(database):
            role = "revoked" if row.revoked_at else "admin" if row.admin else "user"
            print(
                f"{row.id}  {datetime.fromtimestamp(row.created_at, UTC):%F}  {role:7}  {row.owner}"
            )


@token.command("revoke")
def revoke_token(
    which: Annotated[str, typer.Argument(metavar="ID_OR_NAME", help="A token's id, or an owner.")],
) -> None:
    """Revoke one token, or all of an owner's. The jobs stay."""
    with _database() as database:
        from tailrace_workers.db.tokens import revoke

        if not (count := revoke(database, which)):
            raise SetupError("No live token has this id or owner. See `tailrace token list`.")
    print(f"Tokens revoked: {count}")


@commands.command()
def clean(
    older_than: Annotated[
        float | None,
        typer.Option(min=0, max=10**6, metavar="DAYS", help="Also delete jobs older than this."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only list the jobs, folders and uploads.")
    ] = False,
) -> None:
    """Remove files that no job needs."""
    with _database() as database:
        from tailrace_workers.storage import cleaning, homes

        homes.require(database)
        if dry_run:
            files = cleaning.leftovers(database, orphans=True)
            for each in [*cleaning.expired(database, older_than), *files]:
                print(each)
        else:
            print(f"Jobs deleted: {cleaning.clean(database, older_than, orphans=True):,}")


@commands.command()
def backup(file: Annotated[Path, typer.Argument(help="A .tar or .tar.gz file to write.")]) -> None:
    """Save the jobs, tokens, checkpoints and uploads. Jobs can go on running."""
    with _database() as database:
        from tailrace_workers.admin.backup import back_up
        from tailrace_workers.admin.missing_files import jobs_without_files
        from tailrace_workers.storage import homes

        lacking = jobs_without_files(database)  # first, so that a wrong home folder is not tied
        homes.require(database)
        print(f"Jobs saved: {back_up(database, file):,}")
        if lacking:
            raise ServiceError(
                f"Files of these jobs were not found, so the back-up lacks them: "
                f"{', '.join(lacking)}. Check TAILRACE_HOME and TAILRACE_STORAGE_URL."
            )


@commands.command()
def restore(file: Annotated[Path, typer.Argument(help="A back-up.")]) -> None:
    """Put a back-up into a new home folder or database, SQLite or PostgreSQL."""
    with _database(restoring=True) as database:
        from tailrace_workers.admin import backup

        print(f"Jobs restored: {backup.restore(database, file):,}")
