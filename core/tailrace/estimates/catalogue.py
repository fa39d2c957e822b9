"""The one list of warnings, from which the manual's page and every verdict are made."""

import tomllib
from pathlib import Path

WARNINGS: dict[str, dict[str, list[str]]] = tomllib.loads(
    Path(__file__).with_suffix(".toml").read_text("utf-8")
)


def _marked(mark: str) -> frozenset[str]:
    entries = (entry for section in WARNINGS.values() for entry in section.items())
    return frozenset(code for code, (_, _, *marks) in entries if mark in marks)


HARMLESS = _marked("harmless")  # the answer and its interval still hold. Any other is a doubt
UNDERSTATED = _marked("understated")  # the standard error may be far below the true error
TOO_LOW = _marked("too_low")  # the sampler missed paths to the event, so only its lower end holds
