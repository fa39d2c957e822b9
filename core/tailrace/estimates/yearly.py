"""Return times of a season: one that comes with a chance p each year is waited for 1 / p years."""

from tailrace.estimates.first_hits import with_return_time
from tailrace.schema.result import CurvePoint, Estimate, OrdinaryPoint, Result


def with_return_times(result: Result, year: float) -> Result:
    """Fill them in from the probabilities. `year` is in the model's time."""

    def curve(points: list[CurvePoint]) -> list[CurvePoint]:
        return [with_return_time(at, _wait(at.chance, year)) for at in points]

    def counted(points: list[OrdinaryPoint]) -> list[OrdinaryPoint]:
        return [at.model_copy(update={"return_time": year / at.probability}) for at in points]

    changes = {"return_time": _wait(result.probability, year), "curve": curve(result.curve)}
    parts = {}
    if control := result.control:
        own = {"return_time": _wait(control.probability, year), "curve": curve(control.curve)}
        parts["control"] = control.model_copy(update=own)
    found = result.model_copy(update=changes | parts)
    if runs := result.ordinary:
        runs = runs.model_copy(update={"count": counted(runs.count), "fit": counted(runs.fit)})
    return found.model_copy(update={"ordinary": runs})


def _wait(chance: Estimate, year: float) -> Estimate:
    value, low, high = (
        year / each if each else None for each in (chance.estimate, chance.high, chance.low)
    )
    error = value and chance.std_error and chance.std_error * value**2 / year
    return Estimate(estimate=value, std_error=error, low=low, high=high)
