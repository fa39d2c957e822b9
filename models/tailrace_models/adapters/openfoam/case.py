"""Where OpenFOAM looks for things in a case. Any of its files may be compressed, as NAME.gz."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path

from tailrace.simulation.segments.program import SegmentFailed

_TIME = re.compile(r"-?\d+\.?\d*(e[-+]?\d+)?")
_INDEX = re.compile(rb"(?:^|;)\s*index\s+(\d+)\s*;", re.M)
_RANDOM_INLET = re.compile(rb"type\s+(turbulent(?:DFSEM|DigitalFilter)?Inlet)\s*;")


def files(case: Path) -> list[Path]:
    """Relative to `case`, and through links, by which cases often share a mesh."""

    def within(folder: Path, above: set[Path]) -> Iterator[Path]:
        for entry in folder.iterdir():
            if entry.is_file():
                yield entry.relative_to(case)
            elif entry.is_dir() and entry.resolve() not in above:
                yield from within(entry, above | {entry.resolve()})

    return sorted(within(case, {case.resolve(), *case.resolve().parents}))


def times(case: Path) -> list[Path]:
    """The time folders, earliest first."""
    found = [each for each in case.iterdir() if _TIME.fullmatch(each.name) and each.is_dir()]
    return sorted(found, key=lambda each: float(each.name))


def latest(case: Path) -> Path:
    if not (found := times(case)):
        raise SegmentFailed("The case has no time folder, such as 0, to start from.")
    return found[-1]


def time_index(time: Path) -> int:
    """The steps taken up to this time folder, from which a solver counts on."""
    if (file := _stored(time / "uniform" / "time")) is None:
        return 0
    content = file.read_bytes()
    found = _INDEX.search(gzip.decompress(content) if file.suffix == ".gz" else content)
    return int(found[1]) if found else 0


def meshes(case: Path) -> list[Path]:
    """The polyMesh folders that hold a whole mesh, and not just moved points; earliest first."""
    folders = [each / "polyMesh" for each in (case / "constant", *times(case))]
    return [each for each in folders if _stored(each / "owner")]


def unusable_mesh(case: Path) -> str | None:
    """Why the mesh that the case was given is not the one that it would be run on."""
    constant = case / "constant" / "polyMesh"
    for link in (constant, constant / "owner", constant / "owner.gz"):
        if link.is_symlink() and not link.exists():
            return f"{link.relative_to(case)} is a link to nothing; fix it"
    for part in [case / "processor0", *case.glob("processors*")]:
        if not (part.is_dir() and (decomposed := meshes(part))):
            continue
        # A mesh that was made or changed in parallel has no addressing into the undivided one.
        if not meshes(case) or not _stored(decomposed[-1] / "cellProcAddressing"):
            return f"its mesh is only in {part.name} and the like; run reconstructParMesh on it"
    return None


def random_inlet(time: Path) -> str | None:
    """Say what is wrong if a field has a random inlet, whose generator no time folder holds.

    The solver must have written the folder, so that no condition hides behind an #include.
    """
    for file in sorted(time.iterdir()):
        if file.is_file() and (found := _RANDOM_INLET.search(file.read_bytes())):
            return (
                f"The field {file.name} has a {found[1].decode()}, whose random numbers begin "
                "again at every restart, so each segment would get the same inflow. Make the "
                "turbulence within the flow, with an obstacle or a `mapped` inlet."
            )
    return None


def carry_mesh_forward(case: Path) -> None:
    """Move into the latest time folder the mesh files that a solver would find in earlier ones.

    A mesh is written only when it changes, and of the time folders only the latest is kept.
    """
    *earlier, last = times(case)
    for time in reversed(earlier):
        if _stored(last / "polyMesh" / "owner"):
            return
        for entry in sorted((time / "polyMesh").glob("*")):
            if not _stored(last / "polyMesh" / entry.name.removesuffix(".gz")):
                (last / "polyMesh").mkdir(exist_ok=True)
                entry.rename(last / "polyMesh" / entry.name)


def _stored(file: Path) -> Path | None:
    return next((each for each in (file, file.with_name(f"{file.name}.gz")) if each.exists()), None)
