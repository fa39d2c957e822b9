"""An instanton as the columns of a CSV file."""

from typing import Any

from tailrace.instantons.result import InstantonResult

ALONG = {
    "action": "action so far",
    "action_density": "action for a unit of time",
    "hamiltonian": "Hamiltonian",
    "observable": "observable of the event",
}


def columns(result: InstantonResult) -> dict[str, list[Any]]:
    """A row for each point. A dot cannot be in a variable's name, so no two headings clash."""
    path = result.path
    return {
        "time": path.time,
        **{key: getattr(path, key) for key in ALONG if getattr(path, key)},
        **{f"value.{key}": values for key, values in path.values.items()},
        **{f"momentum.{key}": values for key, values in path.momentum.items()},
    }
