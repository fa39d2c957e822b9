"""The versions that a result records."""

from functools import cache

__version__ = "0.2.0"


@cache
def libraries() -> dict[str, str]:
    import platform  # late: the command line reads this module as it starts
    from importlib.metadata import version

    numerical = {name: version(name) for name in ("numpy", "scipy", "numba", "llvmlite")}
    return {"python": platform.python_version(), **numerical}
