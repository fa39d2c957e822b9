"""A toy method, added through the registry alone."""

from typing import Literal

from tailrace.methods.base import Method, with_replicas
from tailrace.methods.mc import DirectEstimator
from tailrace.methods.registry import METHODS


class Toy(Method):
    """Direct runs, by another name."""

    name: Literal["toy"]
    replicas: int | None = None
    flavour: Literal["plain", "fancy"] | None = None

    estimator = DirectEstimator
    version = 1

    def fit(self, study):
        return with_replicas(study, many=777).with_options(flavour=self.flavour or "plain")

    def sample(self, simulator, event, keys):
        from tailrace.samplers.direct import simulate

        return simulate(simulator, event, keys, self.replicas)

    def sentence(self):
        return "Played"


METHODS.append(Toy)
