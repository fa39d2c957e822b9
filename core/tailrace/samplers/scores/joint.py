"""A score for a spell or for several conditions, from a forecast of each part."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tailrace.ensembles.ensemble import Ensemble
from tailrace.samplers.scores.forecast import TOP, Score
from tailrace.util.arrays import Floats, Ints

# The chance of them all is that of the rarest if they go together, and the product of their chances
# if they are independent. So on the scale of logs, the others count by half.
_OTHERS = 0.5


@dataclass(frozen=True)
class Joint:
    scores: list[Score | None]  # of each part. One that never varies has none

    def of(self, ensemble: Ensemble, places: Ints, predictors: Floats) -> Floats:
        pairs = zip(self.scores, ensemble.parts, strict=True)
        own = np.array([score.of(part, places, predictors) for score, part in pairs if score])
        *others, largest = np.sort(np.maximum(TOP - own, 0), axis=0)
        found = TOP - largest - _OTHERS * sum(others)
        is_hit = (ensemble.margins[places].max(axis=1) > 0) & (found > -np.inf)
        return np.where(is_hit, np.inf, found)


def learn_each(ensemble: Ensemble, learn: Callable[[Ensemble], Score | None]) -> Score | None:
    scores = [learn(part) for part in ensemble.parts]
    if ensemble.windows.is_plain:
        return scores[0]
    return Joint(scores) if any(scores) else None
