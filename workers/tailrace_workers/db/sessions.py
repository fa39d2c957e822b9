"""Browsers that have signed in. Each holds a random cookie, of which only a digest is stored."""

import secrets

from sqlalchemy import delete, insert, select

from tailrace_workers.db.database import Database, now
from tailrace_workers.db.schema import sessions
from tailrace_workers.db.tokens import digest_of

_LIFETIME_SECONDS = 30 * 86400


def begin(database: Database, token_digest: str) -> str:
    """Return the cookie of a new session, which stands for that token."""
    cookie = secrets.token_hex(32)
    with database.writing() as connection:
        moment = now(connection)
        connection.execute(delete(sessions).where(sessions.c.ends_at <= moment))
        connection.execute(
            insert(sessions).values(
                digest=digest_of(cookie),
                token_digest=token_digest,
                ends_at=moment + _LIFETIME_SECONDS,
            )
        )
    return cookie


def end(database: Database, cookie: str) -> None:
    with database.writing() as connection:
        connection.execute(delete(sessions).where(sessions.c.digest == digest_of(cookie)))


def live(database: Database) -> dict[str, str]:
    """Map the digest of each cookie that still counts to the digest of its token."""
    with database.reading() as connection:
        rows = connection.execute(select(sessions).where(sessions.c.ends_at > now(connection)))
        return {row.digest: row.token_digest for row in rows}
