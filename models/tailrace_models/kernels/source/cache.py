"""Generated source to machine code, kept on disk under the hash of the source."""

import hashlib
import importlib.util
import os
import sys
import tempfile
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba

from tailrace.util.files import drafted
from tailrace.util.folders import cache_folder
from tailrace_models.kernels import elementary, jumps, packs
from tailrace_models.kernels.pointers import DOUBLES, addressable


@lru_cache(maxsize=256)
def load_kernel(source: str) -> Any:
    """Compile `kernel(four arrays, lanes)`, or load it if this source was compiled before."""
    # Different machines that share a home folder get files of their own.
    identity = (
        source,
        [Path(each.__file__ or "").read_bytes() for each in (packs, elementary, jumps)],
        numba.__version__,
        llvm.get_host_cpu_name(),
        sys.version,
    )
    name = "tailrace_kernel_" + hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
    text = source + "\n"
    try:
        path = _saved(cache_folder() / "kernels" / f"{name}.py", text)
        try:
            return _compile(path)
        except Exception:  # a damaged cache can raise nearly anything
            for damaged in path.parent.glob(f"__pycache__/{name}.*"):
                damaged.unlink(missing_ok=True)
            return _compile(path)
    except OSError:  # a read-only or full disk costs time, not the job
        with tempfile.TemporaryDirectory() as folder:
            return _compile(_saved(Path(folder, f"{name}.py"), text))


def _saved(path: Path, text: str) -> Path:
    if path.exists() and path.read_bytes() == text.encode():
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafted(path) as draft:
        draft.write_text(text)
        # numba dates its cache by the source's time, which racing writers must not keep changing.
        os.utime(draft, (10**9, 10**9))
    return path


def _compile(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None
    assert spec.loader is not None
    module: ModuleType = importlib.util.module_from_spec(spec)
    sys.modules[path.stem] = module  # numba looks it up when it loads from its cache
    vars(module).update(packs.VOCABULARY, jump=jumps.jump)
    spec.loader.exec_module(module)
    return addressable(module.kernel, *[DOUBLES] * 4)
