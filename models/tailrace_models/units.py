"""A job's `model.units` and `model.season`, joined with those that the model declares."""

from collections.abc import Collection, Mapping

from tailrace.schema.job import ModelSpec, Season
from tailrace.util.errors import refusal, unknown


def with_units(
    spec: ModelSpec,
    names: Collection[str],
    own: Mapping[str, str] | None = None,
    season: Season | None = None,
) -> ModelSpec:
    """`names` are the model's observables and fields."""
    own = own or {}
    for name, unit in (spec.units or {}).items():
        if name != "time" and name not in names:
            raise refusal(f"model.units.{name}", unknown("name", name, ["time", *names]))
        if own.get(name, unit) != unit:
            raise refusal(f"model.units.{name}", f"the model's is {own[name]}; remove it")
    units = {**own, **(spec.units or {})}
    return spec.model_copy(update={"units": units or None, "season": spec.season or season})
