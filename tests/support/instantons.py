"""Instanton jobs to vary."""

import tailrace
from tests.support.jobs import vary

WELL = {"name": "equations", "drift": {"x": "x - x**3"}, "noise": {"x": "1"}}
CROSSING = {
    "kind": "instanton",
    "seed": 1,
    "model": WELL,
    "path": {"from": {"x": -1}, "to": {"x": 1}},
}
REACHING = {
    "kind": "instanton",
    "seed": 1,
    "model": {"name": "ou", "dt": 0.01, "start": {"x": 0}},
    "event": {"kind": "final", "observable": "x", "above": 3, "horizon": 2},
}
# Its stationary law is Poisson's, with a mean of 1.
QUEUE = {
    "name": "equations",
    "reactions": [{"rate": "1", "change": {"x": 1}}, {"rate": "x", "change": {"x": -1}}],
}


def solved(job, **changes):
    result = tailrace.run(vary(job, **changes))
    assert result.converged, result
    return result
