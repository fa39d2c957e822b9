"""The arrays that pass between samplers and simulators: their types, and their limits."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Each names an independent stream of random numbers.
Keys = NDArray[np.uint64]

# Handles to states that a simulator holds: small numbers from 0, reused once released.
States = NDArray[np.int64]

TRACED_AT_ONCE = 2**21  # the most numbers that one call of a simulator should trace
LARGEST = 1e150  # of the numbers that are summed or squared
NONE = -1  # in place of an index or a handle
