"""Finding jobs by words."""

import re
import unicodedata

from sqlalchemy import Column, ColumnElement, or_

from tailrace_workers.db.schema import jobs

_MOST_WORDS = 8
_SHORTEST_ID = 6  # a shorter word is more likely a part of a name


def conditions(search: str) -> list[ColumnElement[bool]]:
    words = unicodedata.normalize("NFC", search).replace("\0", " ").split()[:_MOST_WORDS]
    return [
        or_(
            _contains(jobs.c.name, word),
            _contains(jobs.c.model, word),
            *[jobs.c.id.startswith(word, autoescape=True)] * (len(word) >= _SHORTEST_ID),
        )
        for word in words
    ]


def _contains(column: Column[str], word: str) -> ColumnElement[bool]:
    """SQLite, and PostgreSQL in some locales, know the cases of ASCII letters alone."""
    if word.isascii():
        return column.icontains(word, autoescape=True)
    cases = (sorted({each, each.lower(), each.upper()}) for each in word)
    return column.regexp_match("".join(f"({'|'.join(map(re.escape, each))})" for each in cases))
