"""Tokens. Only a digest of each is stored, so neither the database nor a back-up gives one away."""

import hashlib
import hmac
import re
import secrets
from typing import Any, NamedTuple

from sqlalchemy import Row, insert, or_, select, update

from tailrace.util.errors import SetupError
from tailrace_workers.db.database import Database, now
from tailrace_workers.db.schema import tokens


class Caller(NamedTuple):
    owner: str | None
    admin: bool


OPERATOR = Caller(None, True)  # local commands, the operator's token, and --no-token


def digest_of(secret: str) -> str:
    """A plain hash will do: a token or a cookie is too random to be guessed from it."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def digest_of_token(token: bytes) -> str:
    """Databases hold these digests, so the formula cannot change."""
    return digest_of(hmac.new(token, b"pages", "sha256").hexdigest())


def issue(database: Database, owner: str, admin: bool = False) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9_.@-]{0,63}", owner):
        raise SetupError("An owner's name is up to 64 of a-z, 0-9 and _ . @ -")
    token_id = secrets.token_hex(4)
    token = f"tailrace_{token_id}_{secrets.token_hex(24)}"
    row = {"id": token_id, "owner": owner, "admin": admin}
    with database.writing() as connection:
        digest = digest_of_token(token.encode())
        connection.execute(insert(tokens).values(**row, digest=digest, created_at=now(connection)))
    return token


def revoke(database: Database, id_or_owner: str) -> int:
    """Returns the number of tokens revoked."""
    named = or_(tokens.c.id == id_or_owner, tokens.c.owner == id_or_owner)
    with database.writing() as connection:
        live = update(tokens).where(named, tokens.c.revoked_at.is_(None))
        return connection.execute(live.values(revoked_at=now(connection))).rowcount


def listed(database: Database) -> list[Row[Any]]:
    with database.reading() as connection:
        return list(connection.execute(select(tokens).order_by(tokens.c.created_at)))
