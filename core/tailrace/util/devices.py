"""Arrays of NumPy, JAX, PyTorch or CuPy, which may be on another device."""

from typing import Any

import numpy as np
from array_api_compat import is_cupy_array, is_torch_array
from numpy.typing import NDArray


def on_host(array: Any) -> NDArray[Any]:
    """Give it as a NumPy array, which may share its memory."""
    if is_torch_array(array):
        array = array.numpy(force=True)
    return np.asarray(array.get() if is_cupy_array(array) else array)
