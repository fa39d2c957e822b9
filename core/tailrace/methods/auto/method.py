"""`auto`: a pilot chooses one of the other methods, which then runs in its place."""

from typing import TYPE_CHECKING, Literal

from tailrace.events.compiling import CompiledEvent
from tailrace.events.study import Study
from tailrace.methods.base import Method
from tailrace.methods.direct import DirectEstimator
from tailrace.schema.result import Choice
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.util.arrays import Keys

if TYPE_CHECKING:
    from tailrace.samplers.sample import Sample


class Automatic(Method):
    """A pilot run learns a score, and picks the sampler and its settings."""

    name: Literal["auto"]

    estimator = DirectEstimator  # of no repeats, while the pilot runs
    chooses_another = True
    counts_windows = True

    @property
    def needs_pilot(self) -> bool:
        return True

    def fit(self, study: Study) -> Study:
        return study

    def pilot(self, study: Study, on_progress: ProgressCallback) -> Choice:
        from tailrace.methods.auto.pilot import choose

        return choose(study, on_progress)

    def sample(self, simulator: Simulator, event: CompiledEvent, keys: Keys) -> "Sample":
        raise TypeError("auto is replaced by its choice before any repeat is run")

    def sentence(self) -> str:
        return "Ran a pilot"
