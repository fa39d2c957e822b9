"""Importing a model's Python code, afresh after each edit and apart from that of other models.

Python has one table of modules, so each model keeps its own modules, and puts them in that table
before its code runs or imports anything. They keep their usual names, which pickles rely on.
"""

import builtins
import contextlib
import importlib
import importlib.util
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ClassVar

from tailrace.util.folders import cache_folder

_INSTALLED = {"site-packages", "dist-packages"}
_LOCK, _THREAD = threading.RLock(), threading.local()


class OwnModules:
    """The modules of one model, as its files were when it had this digest."""

    active: ClassVar["OwnModules | None"] = None

    def __init__(self, folder: Path, digest: str) -> None:
        self.folder, self.digest = folder, digest
        self.files: list[Path] = []
        self.builtins = {**vars(builtins), "__import__": self._import}
        self._names: set[str] = set()
        self._modules: dict[str, ModuleType] = {}  # while it is not active
        self._hidden: dict[str, ModuleType] = {}  # the process's own of the same names
        self._paths = [str(folder)]

    def load(self, file: Path) -> ModuleType:
        name = f"tailrace_user_{self.folder.name}"
        spec = importlib.util.spec_from_file_location(name, file, loader=_Loader(name, file, self))
        assert spec
        assert spec.loader
        importlib.invalidate_caches()
        with self._importing():
            self._names.add(name)
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        return module

    def activate(self) -> None:
        if OwnModules.active is self:
            return
        with _LOCK:
            if OwnModules.active:
                OwnModules.active._withdraw()
            if _Finder not in sys.meta_path:
                sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)
            beside = {each.name.partition(".")[0] for each in self.folder.glob("*")}
            names = [n for n in [*sys.modules] if n.partition(".")[0] in beside or n in self._names]
            names = [name for name in names if _is_users(_spec_of(name))]
            self._hidden = {name: sys.modules.pop(name) for name in names}
            sys.modules.update(self._modules)
            sys.path.extend(self._paths)
            OwnModules.active = self

    def claim(self, spec: ModuleSpec) -> None:
        self._names.add(spec.name)
        if isinstance(spec.loader, SourceFileLoader) and spec.origin:
            spec.loader = _Loader(spec.name, Path(spec.origin), self)
        self.files += [Path(spec.origin)] if spec.origin else []

    def _withdraw(self) -> None:
        self._modules = {name: sys.modules.pop(name) for name in self._names & sys.modules.keys()}
        sys.modules.update(self._hidden)
        for each in self._paths:
            if each in sys.path:
                del sys.path[len(sys.path) - 1 - sys.path[::-1].index(each)]

    @contextlib.contextmanager
    def _importing(self) -> Iterator[None]:
        with _LOCK:
            self.activate()
            was_importing, _THREAD.imports = getattr(_THREAD, "imports", False), True
            before = {*sys.path}
            try:
                yield
            finally:
                _THREAD.imports = was_importing
                added = [each for each in sys.path if each not in before]
                self._paths += [each for each in added if not _INSTALLED & {*Path(each).parts}]
                self._paths = [*dict.fromkeys(self._paths)]

    def _import(self, name: str, *arguments: Any, **options: Any) -> ModuleType:
        if name in sys.modules and OwnModules.active is self:  # it may be in a step's inner loop
            return __import__(name, *arguments, **options)
        with self._importing():
            return __import__(name, *arguments, **options)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        own, spec = OwnModules.active, PathFinder.find_spec(name, path, target)
        if own and spec and _is_users(spec):
            is_asked_by_it = getattr(_THREAD, "imports", False)
            if is_asked_by_it and path is None:  # a script's own folder comes earlier in the path
                beside = PathFinder.find_spec(name, [str(own.folder)])
                spec = beside if beside and beside.origin else spec
            if is_asked_by_it or Path(_place(spec)).is_relative_to(own.folder):
                own.claim(spec)
        return spec


class _Loader(SourceFileLoader):
    def __init__(self, name: str, file: Path, own: OwnModules) -> None:
        super().__init__(name, str(file))
        self._own = own

    def get_code(self, fullname: str) -> CodeType:
        """Never use a .pyc file, which misses an edit of the same size within a second."""
        return self.source_to_code(self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._own.builtins
        if b"numba" not in self.get_data(self.path):
            super().exec_module(module)
            return
        from numba import config  # slow to load

        # numba would keep machine code in which an old constant from another file is frozen.
        usual, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / "numba" / self._own.digest)
        try:
            super().exec_module(module)
        finally:
            config.CACHE_DIR = usual


def _spec_of(name: str) -> ModuleSpec | None:
    return getattr(sys.modules.get(name), "__spec__", None)


def _place(spec: ModuleSpec) -> str:
    return spec.origin or next(iter(spec.submodule_search_locations or ()), "")


def _is_users(spec: ModuleSpec | None) -> bool:
    """Say whether it is neither Python's, nor ours, nor an installed library's."""
    if spec is None or spec.name == "__main__" or not (place := _place(spec)).startswith("/"):
        return False
    is_installed = place.startswith(sysconfig.get_path("stdlib")) or _INSTALLED & {
        *place.split("/")
    }
    return not (is_installed or spec.name.startswith("tailrace"))
