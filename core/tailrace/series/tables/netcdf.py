"""What the NetCDF library lacks: a lock, and a check for a classic file that is cut short."""

import threading
import warnings
from pathlib import Path

NETCDF_LOCK = threading.Lock()  # the library is not thread-safe


def check_whole(path: Path) -> None:
    """Raises `ValueError` where the library would read zeros. The newer format notices itself."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    from scipy.io import netcdf_file  # late: slow to load

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            netcdf_file(file, mmap=True).close()
    except Exception:  # a damaged file can raise nearly anything
        raise ValueError("it is cut short or damaged") from None
