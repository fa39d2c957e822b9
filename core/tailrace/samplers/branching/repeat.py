"""One repeat of branching, from its ordinary runs to what the pool takes of it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailrace.ensembles.counting import Samples
from tailrace.ensembles.ensemble import Ensemble
from tailrace.samplers.branching import seasons
from tailrace.samplers.branching.keeping import tree_of
from tailrace.samplers.branching.observing import Observer
from tailrace.samplers.branching.plan import Plan
from tailrace.samplers.branching.sampler import Levels, grow
from tailrace.samplers.branching.trunk import Trunk
from tailrace.samplers.sample import LEG, UNPERTURBED, Sample
from tailrace.samplers.scores import seasonal
from tailrace.samplers.scores.forecast import Score, learn
from tailrace.samplers.scores.joint import learn_each
from tailrace.samplers.windows import of_its_families, sample_of, trunk_alone
from tailrace.util.arrays import NONE, Flags, Ints, Keys
from tailrace.util.randomness import Purpose, derive


def branch(
    trunk: Trunk,
    observer: Observer,
    plan: Plan,
    key: Keys,
    amplitude: float | None,
    on_level: Callable[[], None],
) -> Sample:
    ensemble, levels, predictors = trunk.ensemble, Levels([], []), trunk.predictors
    groups = [*map(len, observer.predictors.groups), *observer.cells]
    grows = plan.statistics.branch_share and trunk.paid < trunk.allowed
    event = observer.event
    runs = seasons.outcomes(ensemble.parts[0]) if plan.windows.seasons else None
    rarest = event.rarest * plan.windows.is_plain

    def learned(part: Ensemble) -> Score | None:
        if runs is None:
            return learn(part, predictors, groups, plan.memory, rarest / (plan.windows.span or 1))
        reach = seasonal.Reach(
            plan.lead, plan.memory, plan.windows.samples(plan.statistics.settled)
        )
        outcomes = np.concatenate(seasons.outcomes(part))
        return seasonal.learn(part, predictors, groups, reach, outcomes, rarest)

    if grows and (score := learn_each(ensemble, learned)):
        ensemble.score[:] = score.of(ensemble, np.arange(ensemble.size), predictors)
        levels = grow(trunk, observer, score, plan, key, amplitude, on_level)
    observer.simulator.release(ensemble.state[ensemble.state != NONE])

    weight = ensemble.counted * levels.weights(ensemble.score)
    samples, tree = ensemble.samples(trunk.weight * weight), None
    if event.kept:
        tree = tree_of(ensemble, weight, trunk.origins, event.kept, observer.horizon)

    def traced(places: Ints) -> tuple[Flags, Ints, _Lineages]:
        segment, within = np.divmod(places, plan.segment)
        known = ensemble.origin[segment] != NONE
        steps = ensemble.step[segment] - (plan.segment - 1 - within) * plan.windows.stride
        keys = derive(key.repeat(known.sum()), Purpose.KEEP, places[known])
        return known, steps[known], _Lineages(trunk, segment[known], keys)

    alone = Samples._make(column[: trunk.size * plan.segment] for column in samples)
    alone = alone._replace(weight=np.where(alone.weight > 0, trunk.weight, 0.0))
    found = sample_of(samples, event, plan.separation, 1, trunk.families, traced, alone)
    more = {"own_runs": np.array([trunk.own_steps]), "control": np.array([trunk.stored_size])}
    stored = ensemble.family[: trunk.stored_size].max(initial=-1) + 1
    return found._replace(
        steps=np.array([trunk.paid * ensemble.steps]),
        spinup_steps=np.array([trunk.spinup_steps]),
        columns=found.columns | of_its_families(found, trunk.families, stored) | more,
        curves=(found.curves or {}) | trunk_alone(alone, plan.windows, plan.separation),
        seasons=runs and runs[trunk.stored_runs :],
        ensemble=tree,
    )


class _Lineages:
    def __init__(self, trunk: Trunk, segments: Ints, keys: Keys) -> None:
        self._trunk, self._segments, self._keys = trunk, segments, keys

    def last_keys(self, places: Ints) -> Keys:
        return self._keys[places]

    def lineage(self, place: int) -> NDArray[Any]:
        trunk, segment = self._trunk, self._segments[place]
        ensemble: Ensemble = trunk.ensemble
        origin, legs = ensemble.origin[segment], []
        while segment >= trunk.size and (parent := ensemble.parent[segment]) != NONE:
            if ensemble.noise[parent] != ensemble.noise[segment]:
                legs.append(
                    (ensemble.step[parent], ensemble.noise[segment], ensemble.kick[segment])
                )
            segment = parent
        step = trunk.start_steps[origin]
        first = [
            (step, key, UNPERTURBED) for key in (trunk.start_keys[origin], ensemble.noise[segment])
        ]
        later = legs[::-1]
        return np.array(first[: 1 if later and later[0][0] == step else 2] + later, LEG)
