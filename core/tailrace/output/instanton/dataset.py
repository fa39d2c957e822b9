"""An instanton as an xarray dataset."""

import numpy as np
import xarray as xr

from tailrace.instantons.result import InstantonResult
from tailrace.output.instanton.table import ALONG
from tailrace.output.netcdf import assembled, labels, numbers


def dataset(result: InstantonResult) -> xr.Dataset:
    path, curve = result.path, result.curve
    across = "space" if path.space else "variable"
    variables = [
        # No standard_name: CF's "time" needs units since a date, which a model's time lacks.
        ("time", numbers("time", path.time, "model time")),
        ("variable_name", labels(across, [*path.values], "name of the variable")),
        *[("space", numbers("space", path.space or [], "place on the ring"))] * bool(path.space),
    ]
    for key, found in (("value", path.values), ("momentum", path.momentum)):
        along = np.array([*found.values()], float).T
        variables += [(key, numbers(f"time {across}", along, f"{key} along the instanton"))]
    for key, meaning in ALONG.items():
        if values := getattr(path, key):
            variables += [(key, numbers("time", values, meaning))]
    if curve:
        variables += [
            ("level", numbers("level", [at.level for at in curve], "level of the event")),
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
