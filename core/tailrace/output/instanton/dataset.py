"""An instanton as an xarray dataset."""

import numpy as np
import xarray as xr

from tailrace.instantons.result import InstantonResult
from tailrace.output.instanton.table import ALONG
from tailrace.output.netcdf import assembled, labels, numbers
from tailrace.output.units import Units


def dataset(result: InstantonResult) -> xr.Dataset:
    path, curve = result.path, result.curve
    across = "space" if path.space else "variable"
    units, event = Units.of(result.job.model), result.job.event
    alike = {units.by_name.get(name) for name in path.values}
    shared = {"value": alike.pop()} if len(alike) == 1 else {}
    variables = [
        # No standard_name: CF's "time" needs units since a date, which a model's time lacks.
        ("time", numbers("time", path.time, "model time", units.time)),
        ("variable_name", labels(across, [*path.values], "name of the variable")),
        *[("space", numbers("space", path.space or [], "place on the ring"))] * bool(path.space),
    ]
    for key, found in (("value", path.values), ("momentum", path.momentum)):
        along = np.array([*found.values()], float).T
        meaning = f"{key} along the instanton"
        variables += [(key, numbers(f"time {across}", along, meaning, shared.get(key)))]
    for key, meaning in ALONG.items():
        if values := getattr(path, key):
            variables += [(key, numbers("time", values, meaning))]
    if curve:
        unit = units.of_formula(event.observable) if event else None
        variables += [
            ("level", numbers("level", [at.level for at in curve], "level of the event", unit)),
            ("rate", numbers("level", [at.action for at in curve], "action at the level")),
            ("slope", numbers("level", [at.multiplier for at in curve], "multiplier")),
            ("sound", numbers("level", [at.converged for at in curve], "1 if it converged", "1")),
        ]
    facts = {key: getattr(result, key) for key in ("epsilon", "multiplier", "residual")}
    return assembled(
        result,
        variables,
        facts | {"total_action": result.action, "converged": int(result.converged)},
    )
