"""A check that the NetCDF library lacks: it reads the missing end of a classic file as zeros."""

import warnings
from pathlib import Path


def check_whole(path: Path) -> None:
    """Raises `ValueError`. The newer format notices by itself."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    from scipy.io import netcdf_file  # late: slow to load

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            netcdf_file(file, mmap=True).close()
    except Exception:  # a damaged file can raise nearly anything
        raise ValueError("it is cut short or damaged") from None
