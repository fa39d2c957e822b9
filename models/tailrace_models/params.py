"""A model's params: what a job may set, and checking what it did."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from tailrace.simulation.catalog import ParamInfo
from tailrace.util.errors import refusal, unknown

Params = Mapping[str, float]


@dataclass(frozen=True)
class Param:
    default: float
    description: str
    least: float = -math.inf
    most: float = math.inf
    whole: bool = False
    unit: str | None = None


def described(params: Mapping[str, Param]) -> dict[str, ParamInfo]:
    return {
        key: ParamInfo(default=param.default, description=param.description, unit=param.unit)
        for key, param in params.items()
    }


def filled(params: Mapping[str, Param], given: Params) -> dict[str, float]:
    for key, value in given.items():
        where, param = f"model.params.{key}", params.get(key)
        if param is None:
            raise refusal(where, unknown("param", key, params))
        if value < param.least:
            raise refusal(where, f"must be at least {param.least:g}")
        if value > param.most:
            raise refusal(where, f"must be at most {param.most:g}")
        if param.whole and value % 1:
            raise refusal(where, "must be a whole number")
    return {key: float(given.get(key, param.default)) for key, param in params.items()}
