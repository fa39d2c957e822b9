"""The memory that the driver and the generated functions share: rows of `LANES` doubles.

A *frame* is the rows of one step. The variables' buffer holds frames 0 to `BLOCK`, then the
scheme's scratch rows. The monitor's buffer holds the rows below, then frames 0 to `BLOCK`.
"""

LANES = 32
BLOCK = 16  # even, as normals come in pairs

CLOCK = 0  # the step of frame 0
BEST = 1  # the score to beat
ALERT = 2  # nonzero if the block has a record, an end or a NaN
DELAYED = 3  # four rows, each on its way to or from its part of the history
FIRST_FRAME = 7

# A monitor's frame: these rows, the accumulators before this step, the readings, then the trace.
SCORE = 0
STOP = 1  # NaN if any formula is
HIT = 2
MARGIN = 3
ACCUMULATORS = 4

# A stored state: these columns, then the variables, the accumulators and the history.
STEP = 0
BEGUN = 1  # 0 until the path's accumulators and history have been set up
VARIABLES = 2
