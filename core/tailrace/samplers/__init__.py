"""The sampling methods. Each runs a batch of independent repeats against a `Simulator`."""

from collections.abc import Callable
from typing import Any

from tailrace.samplers.cloning import clone
from tailrace.samplers.direct import simulate, take_block_maxima
from tailrace.samplers.ergodic import average_over_time
from tailrace.samplers.guided import follow_instanton
from tailrace.samplers.sample import Sample
from tailrace.samplers.splitting import split
from tailrace.samplers.steering import steer

# Each is called with a simulator, a question, the job's method and a key for each repeat.
SAMPLERS: dict[str, Callable[[Any, Any, Any, Any], Sample]] = {
    "mc": simulate,
    "ams": split,
    "gktl": clone,
    "gpa": clone,
    "steer": steer,
    "ergodic": average_over_time,
    "guided": follow_instanton,
    "gev": take_block_maxima,
}
