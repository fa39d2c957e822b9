"""A stored job goes on only under the version of its method that it began with."""

from typing import Any

from tailrace.methods.base import Method
from tailrace.methods.registry import method_named
from tailrace.schema.method import MethodOptions


def columns_for(method: MethodOptions | None) -> dict[str, Any]:
    """What a job's row records of the method that samples it, if one does."""
    if not isinstance(method, Method):
        return {"method": None, "method_version": 0}
    return {"method": method.name, "method_version": method.version}


def why_outdated(name: str | None, version: int) -> str | None:
    """Why a job whose row has these columns cannot go on, if it cannot."""
    today = method_named(name)
    if name is None or (today and today.version == version):
        return None
    change = (
        f"The method {name} has changed since this job began, and one estimate must not mix the two"
        if today
        else f"The method {name} no longer exists"
    )
    return f"{change}. The job keeps what it has found, but cannot go on. Submit it as a new job."
