"""The ways that things can go wrong."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass

from tailrace.util.formatting import some_of

LOG_FORMAT = "%(asctime)s %(levelname)s %(message)s"


@dataclass(frozen=True)
class Problem:
    """One thing wrong with a job: where it is, and what to do about it."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class JobRefused(ValueError):
    """The job makes no sense as written, and no work was done.

    Each of its `problems` has a `field` and a `message`.
    """

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    def moved(self, pattern: str, field: str) -> "JobRefused":
        """Give the same refusal, for a part that the user wrote under another field."""
        return JobRefused(
            *(Problem(re.sub(pattern, field, p.field), p.message) for p in self.problems)
        )


class JobFailed(RuntimeError):
    """The job was accepted, but could not be completed."""


class BlewUp(JobFailed):
    """The variables of equations left all bounds, which a shorter step may prevent."""


class SetupError(Exception):
    """The installation or its settings are wrong; the message says how to fix them."""


class StorageError(Exception):
    """The bucket did not answer, or refused. It may only be restarting."""


class StorageRefused(StorageError):
    """The bucket does not exist, or its keys do not allow the request."""


class ServiceError(Exception):
    """The service could not be reached, or would not do as asked."""


def refusal(field: str, message: str) -> JobRefused:
    return JobRefused(Problem(field, message))


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not known, and offer the nearest name or else the choices."""
    choices = list(known)
    given = str(name)[:60]
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(given.lower(), by_lower_case, n=1)
    if near:
        hint = f"did you mean {by_lower_case[near[0]]!r}?"
    elif choices:
        hint = f"choose from {some_of(choices, 30)}"
    else:
        hint = "there are none here, so remove it"
    return f"unknown {what} {given!r}; {hint}"
