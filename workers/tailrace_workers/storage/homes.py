"""A home folder belongs to one database, and so does a bucket. A file in each says which.

Without it, a command that lacked TAILRACE_DATABASE_URL would open an empty database, and take
every job's files for leftovers.
"""

from pathlib import Path

from pydantic import BaseModel, ValidationError
from sqlalchemy import URL, select

from tailrace.util.errors import SetupError
from tailrace.util.folders import home_folder, job_folder
from tailrace.util.storage import Storage, storage
from tailrace_workers.db.database import Database
from tailrace_workers.db.schema import identity, jobs, tokens
from tailrace_workers.storage import uploads

_LOCAL = Storage()


class Tie(BaseModel):
    id: str  # of the database, which keeps it when it is moved or has another address
    address: str  # only for messages
    spared: list[str]  # job folders and uploads that were there before, and may be another's


def check(database: Database) -> None:
    """Refuse a database that is not the home folder's. This does not ask the bucket."""
    _is_tied(database, _LOCAL)


def tie(database: Database) -> None:
    """Tie the home folder and the bucket to a database that is to store jobs, or refuse it."""
    for place in [each for each in _places() if not _is_tied(database, each)]:
        _tie(database, place)


def retie(database: Database) -> None:
    """Give the home folder and the bucket to a database that has just been restored."""
    for place in _places():
        _tie(database, place)


def require(database: Database) -> None:
    """Refuse, unless the files are known to be this database's."""
    if not (any(_is_tied(database, each) for each in _places()) or _is_in_use(database)):
        raise SetupError(
            f"The database {_address(database)} holds no job. If your jobs are in "
            "another, set TAILRACE_DATABASE_URL and TAILRACE_HOME as the service has them."
        )
    tie(database)


def spared() -> set[Path]:
    ties = filter(None, map(_read, _places()))
    return {home_folder() / name for each in ties for name in each.spared}


def unknown_folders(database: Database, place: Storage) -> set[Path]:
    """Return the folders of jobs that the database does not have."""
    folders = place.entries(job_folder(""))  # first, so that none is newer than the query
    with database.reading() as connection:
        known = set(connection.scalars(select(jobs.c.id))) if folders else set()
    return {each for each in folders if each.name not in known}


def _places() -> list[Storage]:
    return [_LOCAL, storage()] if storage().is_remote else [_LOCAL]


def _file(place: Storage) -> Path:
    return home_folder() / ("bucket-database.json" if place.is_remote else "database.json")


def _named(place: Storage) -> str:
    return f"{_file(place).name} in the bucket" if place.is_remote else str(_file(place))


def _read(place: Storage) -> Tie | None:
    try:
        return Tie.model_validate_json(place.read(_file(place)))
    except FileNotFoundError:
        return None
    except ValidationError:
        raise SetupError(f"{_named(place)} is damaged. Remove it, and it is made again.") from None


def _is_tied(database: Database, place: Storage) -> bool:
    if (found := _read(place)) and found.id != _id_of(database):
        what = "The bucket" if place.is_remote else f"The home folder {home_folder()}"
        raise SetupError(
            f"{what} belongs to the database that was at {found.address}, and "
            f"{_address(database)} is another. Set TAILRACE_DATABASE_URL to the first, or use "
            f"another home folder and bucket. If the first is gone, remove {_named(place)}."
        )
    return found is not None


def _tie(database: Database, place: Storage) -> None:
    others = unknown_folders(database, place) | uploads.unnamed(database, place)
    names = sorted(each.relative_to(home_folder()).as_posix() for each in others)
    made = Tie(id=_id_of(database), address=_address(database), spared=names)
    home_folder().mkdir(0o700, parents=True, exist_ok=True)
    place.write(_file(place), made.model_dump_json(indent=1).encode())


def _id_of(database: Database) -> str:
    with database.reading() as connection:
        return str(connection.execute(select(identity.c.id)).scalar_one())


def _is_in_use(database: Database) -> bool:
    with database.reading() as connection:
        return any(connection.scalar(select(each.c.id).limit(1)) for each in (jobs, tokens))


def _address(database: Database) -> str:
    """Return its URL without the user, the password or the options, which may hold a secret."""
    url = database.engine.url
    return str(URL.create(url.get_backend_name(), None, None, url.host, url.port, url.database))
