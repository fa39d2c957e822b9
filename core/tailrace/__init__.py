"""Probabilities and return times of rare events, for any simulator that can be restarted."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tailrace.schema import extensions as _extensions
from tailrace.util.errors import JobFailed, JobRefused, ServiceError
from tailrace.util.version import __version__

if TYPE_CHECKING:
    from tailrace.client import Client
    from tailrace.controls.job import ControlJob
    from tailrace.controls.result import ControlResult
    from tailrace.instantons.job import InstantonJob
    from tailrace.instantons.result import InstantonResult
    from tailrace.running.asking.job import EnsembleJob, EnsembleResult
    from tailrace.running.attribution.job import AttributionJob
    from tailrace.running.attribution.result import AttributionResult
    from tailrace.running.local import run
    from tailrace.schema.job import Job
    from tailrace.schema.result import Result
    from tailrace.series.job import SeriesJob
    from tailrace.series.result import SeriesResult

__all__ = [
    "AttributionJob",
    "AttributionResult",
    "Client",
    "ControlJob",
    "ControlResult",
    "EnsembleJob",
    "EnsembleResult",
    "InstantonJob",
    "InstantonResult",
    "Job",
    "JobFailed",
    "JobRefused",
    "Result",
    "SeriesJob",
    "SeriesResult",
    "ServiceError",
    "__version__",
    "run",
]

# Loaded on first use, so that the command line starts without NumPy or numba.
_LAZY = {
    "AttributionJob": "tailrace.running.attribution.job",
    "AttributionResult": "tailrace.running.attribution.result",
    "Client": "tailrace.client",
    "ControlJob": "tailrace.controls.job",
    "ControlResult": "tailrace.controls.result",
    "EnsembleJob": "tailrace.running.asking.job",
    "EnsembleResult": "tailrace.running.asking.job",
    "InstantonJob": "tailrace.instantons.job",
    "InstantonResult": "tailrace.instantons.result",
    "Job": "tailrace.schema.job",
    "Result": "tailrace.schema.result",
    "SeriesJob": "tailrace.series.job",
    "SeriesResult": "tailrace.series.result",
    "run": "tailrace.running.local",
}


_extensions.presenter = lambda: import_module("tailrace.output.presenter")
_extensions.methods = lambda: import_module("tailrace.methods.registry").METHODS


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'tailrace' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
