"""What a model that has no formulas must say about its starts, its perturbation and its dates."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tailrace.simulation.dates import Clock
from tailrace.simulation.simulator import KEPT_KEYS


@dataclass(frozen=True, kw_only=True)
class Declared:
    perturbation: float | None = None  # the default amplitude; None if noise makes copies diverge
    declares_perturbation: bool = True  # if not, that amplitude may not suit the model's units
    adjustable: bool = True  # whether `perturb` uses its amplitude
    scaled: bool = False  # whether the amplitude is a share of the state's spread, below 1
    batch: int = 1  # the members that it can advance in one call
    spinup_steps: int = 0  # run from each start, after a perturbation if there is one
    memory_steps: int = 0  # about how long a stationary path takes to forget its start
    base_steps: int = 0  # of a run that is made once, and that every start shares
    # Observables that are taken from a mean, each with the one that has the plain values, if any.
    anomalies: Mapping[str, str | None] = field(default_factory=dict)
    clock: Clock | None = None
    yearly: bool = False  # whether the law of its starts, once spun up, repeats every year
    start_age: int = 0  # the steps from the clock's start to a start's date, before any spin-up
    control_age: int | None = None  # and to step 0 of its control run, if it has one

    @property
    def first_age(self) -> int:
        """The steps from the clock's start to step 0 of a path."""
        return self.start_age + self.spinup_steps

    def age_at_zero(self, key: int) -> int:
        """The same for a path with that start, which may be a state that the control run kept."""
        is_kept = key < KEPT_KEYS and self.control_age is not None
        return self.control_age or 0 if is_kept else self.first_age
