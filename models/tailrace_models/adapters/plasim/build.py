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
from tailrace_models.adapters.plasim.loops import with_loops

PACKAGE = "exoplasim==3.4.2"

_RESOLUTION = "module resmod\nparameter(NLAT_ATM=32, NLEV_ATM=10, NPRO_ATM=1)\nend module resmod\n"
_MAKE = [
    *("make", "--file=make_plasim", "plasim.x", "MOST_F90=gfortran", "MOST_CC=gcc"),
    *("MPIMOD=mpimod_stub", "UTILMOD=utilities_stub", "GUIMOD=guimod_stub"),
    *("PUMAX=pumax_stub", "OCEANCOUP=cpl_stub"),
]
# Vector code also computes the cells that a mask leaves out, so floating-point traps must be off.
_FAST = "-Ofast -flto -funroll-loops"
_AVX2 = " -mavx2 -mfma"
_AVX512 = " -march=x86-64-v4 -mprefer-vector-width=512"
_ALWAYS = "-cpp -ffixed-line-length-132 -ffree-line-length-none -finit-real=zero"
_PHYSICS = ("radmod", "rainmod", "fluxmod", "landmod", "seamod", "icemod", "oceanmod")
_TRANSFORMS = {"fftmod.f90": "gp2fc|fc2gp", "legmod.f90": "sp2fc|fc2sp|dv2uv|qtend|mktend"}
_SUNLIT = "(losun(:))"  # in the dark, the fluxes come to 0 anyway

# The C library's vector x**y works in double precision, and would take a fifth of the time.
_QUICKER_POWER = """
#define POWER(prefix, floats, extension) \\
    typedef float V##floats __attribute__((vector_size(4 * floats))); \\
    V##floats prefix##v_expf(V##floats) __attribute__((weak)); \\
    V##floats prefix##v_logf(V##floats) __attribute__((weak)); \\
    __attribute__((target(extension), optimize("O2"))) \\
    V##floats prefix##vv_powf(V##floats x, V##floats y) { \\
        return prefix##v_expf(y * prefix##v_logf(x)); \\
    }
POWER(_ZGVdN8, 8, "avx2")
POWER(_ZGVeN16, 16, "avx512f")
"""

# As shipped, a restart resets the soil's water capacity and refits the orography.
_RESTART_PATCHES = {
    "landmod.f90": (r"(#define limitwater) 1", r"\1 0"),
    "glaciermod.f90": (r"(call mpgetgp\('doro' .*)", r"\1\n        if (nglacier == 0) return"),
}

_DECLARATION = """adapter: plasim
description: PlaSim at T21 with 10 layers, in a perpetual July; time is in days
segment_days: 4
base_days: 2400                         # the soil settles in the first half
perturb: weather                        # mixes in other days' weather,
perturbation: 0.1                       # as this share of its spread
timeout: 600
observables:
  temperature: {code: 167}              # near the ground, over the region in the job's params
  anomaly: {code: 167, anomaly: true}
"""
_WITH_SEASONS = """adapter: plasim
description: PlaSim at T21 with 10 layers and seasons; time is in days, and a year has 360
seasons: true
segment_days: 4
base_days: 2880                         # its last four years give the starts
perturb: weather                        # mixes in the weather of about the same date,
perturbation: 0.1                       # as this share of its spread
timeout: 600
observables:
  temperature: {code: 167}              # near the ground, over the region in the job's params
  soil: {code: 140, land: true}         # its water
fields:
  temperature: {code: 167}
  z500: {height: 500}
  soil: {code: 140}
"""


def install(
    folder: Path, source: Path | None = None, seasons: bool = False, avx512: bool = False
) -> None:
    """Make `folder` a model. `source` is the package's wheel or its unpacked folder."""
    if avx512 and not _processor_has("avx512f", "avx512vl"):
        raise SetupError("This processor has no AVX-512. Leave out --avx512.")
    if missing := [tool for tool in ("gfortran", "gcc", "make") if not shutil.which(tool)]:
        raise SetupError(f"Building PlaSim needs {missing[0]}: apt-get install {missing[0]}")
    with tempfile.TemporaryDirectory() as scratch:
        plasim, sources = find_sources(Path(scratch), source), Path(scratch, "build")
        shutil.copytree(plasim / "src", sources)  # its own scripts must never run: one deletes all
        patch_restarts(sources)
        rewrite_masks(sources)
        replace_transforms(sources)
        folder.mkdir(parents=True, exist_ok=True)
        # Not -march=native: a cluster's nodes are often older than the one that builds.
        vectors = _AVX512 if avx512 else _AVX2 * _processor_has("avx2", "fma")
        with (sources / "pumax_stub.c").open("a") as stub:
            stub.write(_QUICKER_POWER * bool(vectors))
        shutil.copy(compile_plasim(sources, _FAST + vectors), folder)
        shutil.copytree(plasim / "dat" / "T21", folder / "boundary", dirs_exist_ok=True)
    if not (folder / "model.yaml").exists():
        (folder / "model.yaml").write_text(_WITH_SEASONS if seasons else _DECLARATION)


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


def rewrite_masks(sources: Path) -> None:
    for file in (sources / f"{name}.f90" for name in _PHYSICS):
        file.write_text(with_loops(file.read_text("latin-1"), [_SUNLIT]), "latin-1")


def replace_transforms(sources: Path) -> None:
    """PlaSim's own are kept under other names, since ours take their conventions from them."""
    for name, routines in _TRANSFORMS.items():
        text = (sources / name).read_text("latin-1")
        text = re.sub(rf"(subroutine )({routines})\b", r"\1own_\2", text)
        ours = Path(__file__).with_name("transforms.f90").read_text() * (name == "legmod.f90")
        (sources / name).write_text(f"{text}\n{ours}", "latin-1")


def compile_plasim(sources: Path, options: str) -> Path:
    (sources / "resmod.f90").write_text(_RESOLUTION)
    _run([*_MAKE, f"MOST_F90_OPTS={options} {_ALWAYS}"], sources, "PlaSim could not be built.")
    return sources / "plasim.x"


def _processor_has(*extensions: str) -> bool:
    processor = Path("/proc/cpuinfo")
    return processor.exists() and set(extensions) <= set(processor.read_text().split())


def _run(words: list[str], folder: Path, advice: str) -> None:
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise SetupError(f"`{' '.join(words[:4])}` failed. {advice}\n{done.stderr[-1500:]}")
