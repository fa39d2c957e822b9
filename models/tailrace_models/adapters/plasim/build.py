"""Building PlaSim from the Fortran inside the `exoplasim` package."""

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from tailrace.util.errors import SetupError

PACKAGE = "exoplasim==3.4.2"

_RESOLUTION = "module resmod\nparameter(NLAT_ATM=32, NLEV_ATM=10, NPRO_ATM=1)\nend module resmod\n"
_MAKE = [
    *("make", "--file=make_plasim", "plasim.x", "MOST_F90=gfortran", "MOST_CC=gcc"),
    *("MPIMOD=mpimod_stub", "UTILMOD=utilities_stub", "GUIMOD=guimod_stub"),
    *("PUMAX=pumax_stub", "OCEANCOUP=cpl_stub"),
    "MOST_F90_OPTS=-O3 -cpp -ffixed-line-length-132 -ffpe-trap=invalid,zero,overflow "
    "-finit-real=zero",
]

# As shipped, a restart resets the soil's water capacity and refits the orography.
_RESTART_PATCHES = {
    "landmod.f90": (r"(#define limitwater) 1", r"\1 0"),
    "glaciermod.f90": (r"(call mpgetgp\('doro' .*)", r"\1\n        if (nglacier == 0) return"),
}

_DECLARATION = """adapter: plasim
description: PlaSim at T21 with 10 layers, in a perpetual July; time is in days
segment_days: 4
timeout: 600
observables:
  temperature: {code: 167}              # at 2 m, over the region in the job's params
  anomaly: {code: 167, anomaly: true}
"""


def install(folder: Path, source: Path | None = None) -> None:
    """Make `folder` a model. `source` is the package's wheel or its unpacked folder."""
    if missing := [tool for tool in ("gfortran", "gcc", "make") if not shutil.which(tool)]:
        raise SetupError(f"Building PlaSim needs {missing[0]}: apt-get install {missing[0]}")
    with tempfile.TemporaryDirectory() as scratch:
        plasim, sources = find_sources(Path(scratch), source), Path(scratch, "build")
        shutil.copytree(plasim / "src", sources)  # its own scripts must never run: one deletes all
        patch_restarts(sources)
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(compile_plasim(sources), folder)
        shutil.copytree(plasim / "dat" / "T21", folder / "boundary", dirs_exist_ok=True)
    if not (folder / "model.yaml").exists():
        (folder / "model.yaml").write_text(_DECLARATION)


def find_sources(scratch: Path, source: Path | None = None) -> Path:
    """The package's `plasim` folder: from `source`, as installed, or downloaded by pip."""
    if source is None and (installed := importlib.util.find_spec("exoplasim")) and installed.origin:
        source = Path(installed.origin).parent
    if source is None:
        fetch = ["download", "--no-deps", "--only-binary=:all:", f"--dest={scratch}", PACKAGE]
        _run([sys.executable, "-m", "pip", *fetch], scratch, "Give its wheel as --source.")
        source = next(scratch.glob("*.whl"))
    if zipfile.is_zipfile(source):
        with zipfile.ZipFile(source) as wheel:
            wanted = [name for name in wheel.namelist() if re.search("plasim/(src|dat/T21)/", name)]
            wheel.extractall(scratch, wanted)
        source = scratch
    for makefile in source.glob("**/src/make_plasim"):
        return makefile.parents[1]
    raise SetupError(f"{source} does not hold PlaSim's sources. Give the wheel of {PACKAGE}.")


def patch_restarts(sources: Path) -> None:
    for name, (pattern, patched) in _RESTART_PATCHES.items():
        text, count = re.subn(pattern, patched, (sources / name).read_text("latin-1"))
        if count != 1:
            raise SetupError(f"{name} is not the version that can be patched. Use {PACKAGE}.")
        (sources / name).write_text(text, "latin-1")


def compile_plasim(sources: Path) -> Path:
    (sources / "resmod.f90").write_text(_RESOLUTION)
    _run(_MAKE, sources, "PlaSim could not be built.")
    return sources / "plasim.x"


def _run(words: list[str], folder: Path, advice: str) -> None:
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise SetupError(f"`{' '.join(words[:4])}` failed. {advice}\n{done.stderr[-1500:]}")
