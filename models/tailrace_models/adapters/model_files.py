"""Finding and hashing the files that a model rests on.

They are those that its model.yaml names, and then whatever those files mention beside themselves:
a module, a sourced script, an included header or a table of coefficients. A file that is taken
needlessly costs only a few segments when it changes, so a bare mention is enough.
"""

import glob
import hashlib
import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from tailrace.simulation.catalog import MODEL_FILE
from tailrace.simulation.fingerprints import short_hash

Stamp = tuple[int, int, int, int] | None  # of a file or a folder; None if it is not there

_MOST_HASHED = 2**28  # bytes of a file or a folder. Beyond it, sizes and times stand for contents
_MOST_SEARCHED = 2**22
_TICK_NS, _COARSE_TICK_NS = 2 * 10**7, 2 * 10**9  # of a file system's clock
# Code, which other code can name without its ending.
_CODE = {".py", ".so", ".dylib", ".sh", ".awk", ".jl", ".m", ".r", ".lua", ".pl", ".pm", ".js"}
_CODE |= {".rb", ".jar", ".c", ".cc", ".cpp", ".h", ".hpp", ".f", ".f90", ".f95", ".mod", ".inc"}
_LOGS = {".log", ".err"}  # left out even where a command names one
_NO_INPUT = {".md", ".rst", ".pdf", ".png", ".svg", ".ipynb", ".pyc", ".nbi", ".nbc", *_LOGS}
_OF_AN_ENVIRONMENT = {"pyvenv.cfg", "conda-meta"}
_WORD = re.compile(r"[^\W\d_]+")
_NAME = re.compile(r"[\w.+*-]+")
_PATH = re.compile(r"(?:(?<![\w.})/])/|\.\./)[\w./+@~-]+")
_WHOLE_FOLDER = re.compile(r"\{model_dir\}/?(?![\w./])")
_IN_THE_FOLDER = re.compile(r"\{model_dir\}[\"']?/([^\s\"';|&<>:,)]+)")
_NOT_FILES = ("/dev/", "/proc/", "/sys/")


def stamp_of(path: Path) -> Stamp:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def is_settled(stamp: Stamp, since_ns: int) -> bool:
    """Say whether an edit after that moment must change the stamp, as one in its tick may not."""
    return stamp is None or abs(since_ns - stamp[2]) > (
        _TICK_NS if stamp[2] % 10**9 else _COARSE_TICK_NS
    )


class ModelFiles:
    def __init__(self, folder: Path, outputs: Iterable[str] = ()) -> None:
        self._folder, self._outputs = folder, {MODEL_FILE, *outputs}
        self.hashes: dict[str, str] = {}  # by the name within the folder, or else the whole path
        self._listings: dict[Path, list[Path]] = {}
        self._taken: set[Path] = set()
        self.stamps: dict[Path, Stamp] = {}  # of all that was looked at

    def name_of(self, path: Path) -> str:
        return str(path.relative_to(self._folder) if path.is_relative_to(self._folder) else path)

    def add(self, path: Path, searched: bool = True) -> None:
        """Take a file or a whole folder, through any links."""
        if path in self._taken:
            return
        self._taken.add(path)
        files = [*self._files_in(path, set())]
        is_large = sum((self.stamps[each] or (0,))[0] for each in files) > _MOST_HASHED
        for file in files:
            name, stamp = self.name_of(file), self.stamps[file]
            if stamp and name not in self.hashes and name not in self._outputs:
                self.hashes[name] = short_hash(str(stamp[:2]).encode()) if is_large else _hash(file)
                is_data = file != path and not (_is_code(file) or os.access(file, os.X_OK))
                if searched and not is_data and stamp[0] <= _MOST_SEARCHED:
                    self._search(file)

    def add_command(self, words: Iterable[str], search_path: str | None) -> None:
        """Take its program, and the files that its words name."""
        words = [*words]
        if words and "/" not in words[0] and (found := shutil.which(words[0], path=search_path)):
            self.stamps[Path(found)] = stamp_of(Path(found))
            self.hashes[f"the program {words[0]}"] = _hash(Path(found))
        for word in words:
            self.add_named_in(word)

    def add_template(self, file: Path) -> None:
        """Take it, and the inputs that it names by their whole paths."""
        self.add(file)
        self.add_named_in(_content(file).decode(errors="replace"))

    def add_named_in(self, text: str) -> None:
        """Take the files that a word of model.yaml or a template names."""
        whole = text.replace("{model_dir}", str(self._folder))
        for path in map(Path, (whole, *_PATH.findall(text.replace("{model_dir}", ".")))):
            if path.is_absolute() and path.suffix not in _LOGS and self._is_file(path):
                self.add(path)
        for place in _IN_THE_FOLDER.findall(text):
            if pattern := re.sub(r"(\$?\{[^}]*\}|\$\w+|\*)+", "*", place).strip("/"):
                self._note(self._folder)
                for each in sorted(glob.glob(pattern, root_dir=self._folder)):  # noqa: PTH207
                    if Path(each).suffix not in _LOGS:
                        self.add(self._folder / each)
        self._add_mentioned(self._folder, text, all_code=bool(_WHOLE_FOLDER.search(text)))

    def _search(self, file: Path) -> None:
        content = _content(file)
        is_inside = file.is_relative_to(self._folder)
        if b"\0" in content and not is_inside:  # an installed program, among many others
            return
        text = content.decode(errors="replace")
        for folder in dict.fromkeys([self._folder, file.parent, file.resolve().parent]):
            if is_inside or folder.name not in ("bin", "sbin"):
                self._add_mentioned(folder, text)
        for place in _PATH.findall(text) if b"\0" not in content else ():
            other = Path(os.path.normpath(file.parent / place))
            # Other files that code names by a whole path are often its logs.
            is_input = place[0] == "." or _is_code(other) or os.access(other, os.X_OK)
            if is_input and other.suffix not in _NO_INPUT and self._is_file(other):
                self.add(other)

    def _add_mentioned(self, folder: Path, text: str, all_code: bool = False) -> None:
        """A name may also be made from parts, as in `table_{n}.txt`, or be a glob."""
        names, words = {*_NAME.findall(text)}, {*_WORD.findall(text)}
        stems = {part for name in names for part in name.split(".")}
        endings = {f".{name.rpartition('.')[2]}" for name in names if "." in name}
        for entry in self._entries(folder):
            if entry in self._taken or entry.suffix in _NO_INPUT:
                continue
            stem, first = entry.name.partition(".")[0], _WORD.match(entry.name)
            is_mentioned: object
            if entry.is_dir():  # a word such as `results` in a comment is not enough
                name = re.escape(entry.name)
                is_package = any(each.suffix == ".py" for each in self._entries(entry))
                is_mentioned = (is_package and (all_code or stem in stems)) or (
                    entry.name in text and re.search(rf"(?<![\w.-]){name}/|[/\"']{name}\b", text)
                )
            else:
                is_mentioned = (
                    entry.name in names
                    or (entry.name in text and not _NAME.fullmatch(entry.name))
                    or (entry.suffix and f"*{entry.suffix}" in names)
                    or (_is_code(entry) and (all_code or stem in stems))
                    or (
                        first and first[0] != stem and first[0] in words and entry.suffix in endings
                    )
                )
            if is_mentioned and not self._folder.is_relative_to(entry):
                self.add(entry)

    def _files_in(self, path: Path, above: set[Path]) -> Iterator[Path]:
        if self._is_file(path):
            yield path
        elif path.is_dir() and (real := path.resolve()) not in above:
            for entry in self._entries(path):
                if entry.suffix not in _NO_INPUT and not entry.name.startswith("."):
                    yield from self._files_in(entry, above | {real, self._folder.resolve()})

    def _entries(self, folder: Path) -> list[Path]:
        if folder not in self._listings:
            self._note(folder)
            try:
                names = {each.name for each in folder.iterdir()} - {"__pycache__"}
            except OSError:
                names = set()
            is_installed = folder != self._folder and names & _OF_AN_ENVIRONMENT
            self._listings[folder] = [] if is_installed else [folder / n for n in sorted(names)]
        return self._listings[folder]

    def _is_file(self, path: Path) -> bool:
        if str(path).startswith(_NOT_FILES) and not str(path).startswith("/dev/shm/"):
            return False
        return self._note(path) is not None and path.is_file()

    def _note(self, path: Path) -> Stamp:
        return self.stamps.setdefault(path, stamp_of(path))


def _is_code(file: Path) -> bool:
    return file.suffix.lower() in _CODE


def _content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:
        return b""


def _hash(file: Path) -> str:
    stamp = stamp_of(file)
    return (_hashed if is_settled(stamp, time.time_ns()) else _hashed.__wrapped__)(file, stamp)


@lru_cache(maxsize=2**16)
def _hashed(file: Path, stamp: Stamp) -> str:
    try:
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()[:16]
    except OSError:  # a program can be allowed to run, and not to be read
        return short_hash(str(stamp and stamp[:2]).encode())
