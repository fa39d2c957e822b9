"""A study's guide, expressed in the observables that are recorded along its kept paths."""

import math
from collections.abc import Iterator

import numpy as np

from tailrace.events.compiling import parse_on
from tailrace.events.study import Study
from tailrace.schema.result import InstantonTrace
from tailrace.simulation.model import with_equations


def traces(study: Study) -> Iterator[InstantonTrace]:
    if (guide := study.guide) is None:
        return
    system = with_equations(study.model, "method").system
    for route in guide.routes:
        time, values = system.dt * np.array(route.steps), {}
        known = system.values_at(np.transpose(route.position)) | {"t": time}
        for text in study.paths.observables or ():
            formula = parse_on(study.model, text, "paths.observables").substitute(
                system.observables
            )
            along = np.broadcast_to(formula.evaluate(known), time.shape).tolist()
            values[text] = [value if math.isfinite(value) else None for value in along]
        yield InstantonTrace(
            time=None if guide.scale else (time - time[-1]).tolist(), values=values
        )
