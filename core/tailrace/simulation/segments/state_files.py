"""A state that a user gives as a file. Only the files of one checkpoint are taken from it."""

import json
import re
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from fnmatch import fnmatchcase
from functools import partial
from glob import escape
from pathlib import Path, PurePosixPath
from typing import IO

from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.ages import AGE
from tailrace.simulation.segments.archives import tar_of
from tailrace.simulation.segments.program import Program
from tailrace.util.errors import refusal
from tailrace.util.formatting import some_of
from tailrace.util.packing import COMPRESSED, DAMAGE, Member, members_of, packing_of

MAX_BYTES, MAX_FILES = 2**30, 10_000  # once unpacked
EVENT, INDEX = "event", "path.json"  # in the folder of a replay

_FIELD, _PART = "model.start", "model.start.part"
_FIRST_PATH = "path-1.json"  # among a job's restart files
_TOP = PurePosixPath()


def check_size(sizes: Sequence[int]) -> None:
    if len(sizes) > MAX_FILES or sum(sizes) > MAX_BYTES:
        raise refusal(
            _FIELD, f"a state can have {MAX_FILES:,} files, of {MAX_BYTES >> 30} GiB in all"
        )


def chunks_of(source: Path, part: str | None = None) -> Iterator[bytes]:
    """A file's content; or as a tar archive, as much of a folder as the state is sought in."""
    if source.is_dir():
        members = _in_the_folder(source)
        if chosen := _named(members, part) if part else _our_choice(members):
            notes = (each for each in members if each.path.name in (INDEX, _FIRST_PATH, AGE))
            members = [*dict.fromkeys([*notes, *_within(members, chosen)])]
        check_size([each.size for each in members])
        yield from tar_of(source, ".", [escape(str(each.path)) for each in members])
        return
    with source.open("rb") as file:
        yield from iter(partial(file.read, 2**20), b"")


def unpack(
    source: Path, program: Program, target: Path, name: str = "", part: str | None = None
) -> str | None:
    """Put the state in an empty folder, and return where in `source` it was. Raises `JobRefused`.

    `name` is that which the user gave the file, and `part` is their choice within it.
    """
    try:
        found = _unpack(source, program.state, target, name, part)
    except (OSError, *DAMAGE) as error:
        raise refusal(
            _FIELD, f"cannot read the state: {getattr(error, 'strerror', None) or error}"
        ) from None
    if missing := [each for each in program.state if not checkpoints.state_files(target, [each])]:
        raise refusal(
            _FIELD, f"the state lacks {missing[0]}; give a folder, tar or zip that has it"
        )
    if (age := target / AGE).exists() and not re.fullmatch(rb"\d{1,15}\s*", age.read_bytes()):
        raise refusal(_FIELD, f"its {AGE} must hold the steps that the state has run")
    program.accept(target)
    return None if found == _TOP else str(found)


def _unpack(
    source: Path, globs: Sequence[str], target: Path, name: str, part: str | None
) -> PurePosixPath:
    if source.is_file():
        check_size([source.stat().st_size])
        if packing_of(source) not in ("tar", "zip") or _is_of_pytorch(source):
            if part:
                raise refusal(_PART, "is for a folder, tar or zip; remove it")
            _take_as_the_state(source, globs, target, name)
            return _TOP
    listing = members_of(source, check_size) if source.is_file() else None
    with listing or nullcontext(_in_the_folder(source)) as members:
        chosen = _named(members, part) if part else _our_choice(members)
        if file := next((each for each in members if each.path == chosen), None):
            _check_once(each for each in members if each.path == chosen)
            with tempfile.TemporaryDirectory(dir=target) as scratch:
                _copy(file.open(), own := Path(scratch, "given"))
                _take_as_the_state(own, globs, target, file.path.name)
            _copy_all(
                [e for e in members if e.path == file.path.with_name(AGE)], file.path.parent, target
            )
            return file.path
        inside = _within(members, chosen or _TOP)
        if (folder := _only_state(inside, globs, chosen or _TOP)) is not None:
            own_files = [e for e in _within(inside, folder) if _is_of(e, folder, [*globs, AGE])]
            _copy_all(own_files, folder, target)
            return folder / globs[0] if checkpoints.is_one_file(globs) else folder
    if source.is_dir() or part or not _is_own_format(source, globs, name):
        held = _listed(each.path for each in inside) or "no file"
        advice = f". If one of those is the restart, name it as {_PART}"
        raise refusal(
            _FIELD,
            f"the state lacks {_lacking(inside, globs)}; it holds {held}"
            + advice * (checkpoints.is_one_file(globs) and bool(inside)),
        )
    _take_as_the_state(source, globs, target, name)
    return _TOP


def _take_as_the_state(file: Path, globs: Sequence[str], target: Path, name: str) -> None:
    """A single file is given the name of the model's one restart file, if it has only one."""
    if not checkpoints.is_one_file(globs):
        return
    packing, restart = packing_of(file), target / globs[0]
    if packing in COMPRESSED and not _is_own_format(file, globs, name):
        _copy(COMPRESSED[packing](file), restart)
        name = ""
    else:
        _copy(file.open("rb"), restart)
    if (packing := packing_of(restart)) and not _is_own_format(restart, globs, name):
        raise refusal(_FIELD, f"it is a {packing} file, and not {globs[0]}; unpack it first")


def _is_own_format(file: Path, globs: Sequence[str], name: str) -> bool:
    """Say whether a packed file is the restart itself, since some programs pack their own."""
    if not checkpoints.is_one_file(globs):
        return False
    restart, packing = PurePosixPath(globs[0]), packing_of(file)
    if name == restart.name or f".{packing}" in restart.name.replace(".tgz", ".tar").lower():
        return True
    if name and restart.suffix and PurePosixPath(name).suffix == restart.suffix != ".gz":
        return True
    is_of_numpy = {PurePosixPath(each).suffix for each in _zipped(file)} == {".npy"}
    return _is_of_pytorch(file) or (is_of_numpy and not name.endswith(".zip"))


def _is_of_pytorch(file: Path) -> bool:
    return {"data.pkl", "version"} <= {each.partition("/")[2] for each in _zipped(file)}


def _zipped(file: Path) -> list[str]:
    if packing_of(file) != "zip":
        return []
    with zipfile.ZipFile(file) as archive:
        return archive.namelist()


def _in_the_folder(folder: Path) -> list[Member]:
    return [
        Member(
            PurePosixPath(each), (folder / each).stat().st_size, partial(open, folder / each, "rb")
        )
        for each in checkpoints.state_files(folder, ["*"])
    ]


def _within(members: list[Member], place: PurePosixPath) -> list[Member]:
    return [each for each in members if each.path.is_relative_to(place)]


def _named(members: list[Member], part: str) -> PurePosixPath:
    """The folders around it can be left out, as an archive's top one usually is."""
    places = {place for each in members for place in (each.path, *each.path.parents)}
    wanted = PurePosixPath(part)
    found = {each for each in places if each.parts[-len(wanted.parts) :] == wanted.parts}
    if wanted in places:
        return wanted
    if len(found) == 1:
        return found.pop()
    choices = _listed(found or (each.path for each in members))
    raise refusal(
        _PART, f"{'several are' if found else 'nothing is'} called so; it holds {choices}"
    )


def _our_choice(members: list[Member]) -> PurePosixPath | None:
    """Of a replay, choose the state at the event. Of a job's restart files, choose the most
    extreme path's last state up to its event."""
    indexes = [each for each in members if each.path.name in (INDEX, _FIRST_PATH)]
    if len(indexes) != 1 or (index := indexes[0]).size > 2**26:
        return None
    try:
        with index.open() as content:
            about = json.load(content)
        until, folder = about["event_time"], EVENT
        if index.path.name == _FIRST_PATH:
            first, *later = about["segments"]
            folder = [first, *(each for each in later if each["time"] <= until)][-1]["folder"]
        chosen: PurePosixPath = index.path.parent / folder
    except (ValueError, LookupError, TypeError):  # it is someone else's file of that name
        return None
    return chosen if _within(members, chosen) else None


def _is_of(member: Member, folder: PurePosixPath, globs: Iterable[str]) -> bool:
    parts = member.path.parts[len(folder.parts) :]
    patterns = (PurePosixPath(each).parts for each in globs)
    return any(len(own) <= len(parts) and all(map(fnmatchcase, parts, own)) for own in patterns)


def _folders_with(members: list[Member], glob: str) -> set[PurePosixPath]:
    return {at for each in members for at in each.path.parents if _is_of(each, at, [glob])}


def _only_state(
    members: list[Member], globs: Sequence[str], top: PurePosixPath
) -> PurePosixPath | None:
    """Find the folder that holds a whole state. Copies that lie deeper in it are passed over."""
    whole = set.intersection(*(_folders_with(members, each) for each in globs))
    whole = {each for each in whole if each.is_relative_to(top)}
    if len(found := {each for each in whole if whole.isdisjoint(each.parents)}) > 1:
        raise refusal(
            _PART, f"is missing, and there are several states; name one of {_listed(found)}"
        )
    return next(iter(found), None)


def _lacking(members: list[Member], globs: Sequence[str]) -> str:
    absent = (each for each in globs if not _folders_with(members, each))
    return next(absent, f"a folder with all of {', '.join(globs)}")


def _listed(paths: Iterable[PurePosixPath]) -> str:
    return some_of(sorted(f"{each!s:.100}" for each in paths))


def _check_once(members: Iterable[Member]) -> None:
    for path, count in Counter(each.path for each in members).items():
        if count > 1:
            raise refusal(
                _FIELD, f"the archive has {count} files called {path!s:.100}; pack only one"
            )


def _copy_all(members: list[Member], folder: PurePosixPath, target: Path) -> None:
    _check_once(members)
    check_size([each.size for each in members])
    for member in members:
        _copy(member.open(), target / member.path.relative_to(folder))


def _copy(content: IO[bytes], file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with content, file.open("wb") as copy:
        while block := content.read(2**20):
            copy.write(block)
            check_size([copy.tell()])
