"""What a model that has no formulas must say about its starts and its perturbation."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Declared:
    perturbation: float | None = None  # the default amplitude; None if noise makes copies diverge
    declares_perturbation: bool = True  # if not, that amplitude may not suit the model's units
    adjustable: bool = True  # whether `perturb` uses its amplitude
    scaled: bool = False  # whether the amplitude is a share of the state's spread, below 1
    spinup_steps: int = 0  # run from each start, after a perturbation if there is one
    memory_steps: int = 0  # about how long a stationary path takes to forget its start
    base_steps: int = 0  # of a run that is made once, and that every start shares
    # Observables that are taken from a mean, each with the one that has the plain values, if any.
    anomalies: Mapping[str, str | None] = field(default_factory=dict)
