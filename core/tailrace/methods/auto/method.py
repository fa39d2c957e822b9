"""`auto`: a pilot chooses one of the other methods, which then runs in its place."""

from typing import Any, Literal

from tailrace.events.study import Study
from tailrace.methods.base import Method, is_for_windows, with_perturbation
from tailrace.methods.mc import DirectEstimator
from tailrace.methods.pilots.prior import prior_of
from tailrace.methods.predictors import PREDICTORS, Names, checked_predictors
from tailrace.schema.fields import Positive, optional
from tailrace.schema.result import Choice
from tailrace.simulation.model import is_black_box
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.errors import refusal


class Automatic(Method):
    """A pilot run learns a score, and picks the sampler and its settings."""

    name: Literal["auto"]
    prior: dict[str, Any] | None = optional(
        "The `choice.method` of a similar job. The pilot keeps whatever of it still serves."
    )
    perturbation: Positive | None = optional(
        "For a model without noise: the amplitude, in place of the one that the pilot would choose."
    )
    predictors: Names | None = optional(PREDICTORS)

    estimator = DirectEstimator  # of no repeats, while the pilot runs
    version = 1
    checkpoints_each = 5
    chooses_another = True
    counts_windows = True

    @property
    def needs_pilot(self) -> bool:
        return True

    def fit(self, study: Study) -> Study:
        prior_of(study)
        checked_predictors(study)
        if self.perturbation is None:
            return study
        if self.perturbation >= 1 and not is_black_box(study.model) and is_for_windows(study):
            raise refusal("method.perturbation", "is a share of the spread, so must be below 1")
        return with_perturbation(study)

    def grows_branches(self, study: Study) -> bool:
        return is_for_windows(study)

    def pilot(self, study: Study, on_progress: ProgressCallback) -> Choice:
        from tailrace.methods.auto.pilot import choose

        return choose(study, on_progress)

    def sentence(self) -> str:
        return "Ran a pilot"
