"""One command to run, and the messages for how it ended."""

import signal
from typing import NamedTuple

LOG = "tailrace.log"


class Task(NamedTuple):
    words: list[str]
    environment: dict[str, str]
    declared: dict[str, str]  # the part of it that the model and its adapter ask for
    timeout: float
    stdin: str | None  # files in the run's folder
    stdout: str

    def timed_out(self) -> str:
        return f"was stopped at its timeout of {self.timeout:g} s"


def trouble_with(status: int) -> str | None:
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}" if status else None
