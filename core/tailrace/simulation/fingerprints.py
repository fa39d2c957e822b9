"""What identifies an external model: a hash of each key and each file that bears on its digits."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from tailrace.util.files import keep_whole
from tailrace.util.folders import cache_folder

_HIDDEN = "***"
_SECRET = r"[\w-]*(?:token|secret|passw|credential|auth|key|licen[sc]e)[\w-]*"
_SECRET_VALUE = re.compile(rf"((?:-{_SECRET}\s+|{_SECRET}[=:]\s*))(?:\"[^\"]*\"|'[^']*'|\S+)", re.I)
_URL = re.compile(r"(\w+://)\S+")
# Quoted, a folder's name can have spaces. After a word or a placeholder, a slash is no root.
_FOLDERS = re.compile(
    r"(?<=[\"'])[/~][^\"']*/|(?:(?<![\w})./*])(?!//)|(?<=-[A-Z]))[/~][^\s:,;\"']*/"
)


@dataclass(frozen=True)
class Fingerprint:
    """A class that is passed as an object has no parts, since its code may be in no file."""

    parts: Mapping[str, str] = field(default_factory=dict)  # hashes, by what a message calls each
    starts: tuple[str, ...] = ()  # the states of `start_from`, in the order in which seeds pick
    folder: Path | None = None
    is_imported: bool = False  # if so, an edit does not reach a model that has been loaded
    declaration: Mapping[str, Any] | None = None  # its keys, as `publishable` leaves them

    @cached_property
    def digest(self) -> str | None:
        return short_hash(json.dumps(sorted(self.parts.items())).encode()) if self.parts else None

    def changed_since(self, parts: Mapping[str, str]) -> list[str]:
        return sorted({name for name, _ in self.parts.items() ^ parts.items()})


def publishable(value: Any) -> Any:
    """Give a model's keys without whatever could be secret, or tell of the machine."""
    if isinstance(value, dict):
        hidden = {"environment": dict.fromkeys(value.get("environment") or (), _HIDDEN)}
        return {key: hidden.get(key) or publishable(each) for key, each in value.items()}
    if isinstance(value, list):
        flags = [False, *(re.fullmatch(f"-{_SECRET}", str(each), re.I) for each in value)]
        return [_HIDDEN if flag else publishable(x) for x, flag in zip(value, flags, strict=False)]
    if not isinstance(value, str):
        return value
    text = _URL.sub(rf"\1{_HIDDEN}", _SECRET_VALUE.sub(rf"\1{_HIDDEN}", value))
    is_one_path = text.startswith("/") and Path(text).exists()
    return f".../{Path(text).name}" if is_one_path else _FOLDERS.sub(".../", text)


def short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def outputs_file(folder: Path) -> Path:
    """Lists the files that a model was seen to write, which would otherwise keep changing it."""
    return cache_folder() / "outputs" / short_hash(bytes(folder))


def outputs_of(folder: Path) -> set[str]:
    try:
        return set(json.loads(outputs_file(folder).read_bytes()))
    except FileNotFoundError:
        return set()


def note_outputs(folder: Path, names: Iterable[str]) -> None:
    keep_whole(outputs_file(folder), json.dumps(sorted({*outputs_of(folder), *names})).encode())
