"""Names for the array types that pass between samplers and simulators."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Each names an independent stream of random numbers.
Keys = NDArray[np.uint64]

# Handles to states that a simulator holds: small numbers from 0, reused once released.
States = NDArray[np.int64]
