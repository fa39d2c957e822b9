"""The answer to a job that asks for a probability."""

from typing import Literal

from pydantic import Field

from tailrace.schema.base import BaseResult, Caveat, Check, Part
from tailrace.schema.event import Event
from tailrace.schema.fields import optional
from tailrace.schema.job import Job, Season
from tailrace.schema.method import ChosenMethod
from tailrace.schema.stored import keeps_as_stored

# Its square must still be a normal double, or the variance would vanish.
SMALLEST_PROBABILITY = 1e-140

StoppedBy = Literal["relative_error", "repeats", "steps", "total_steps", "seconds"]
BUDGETS = ("steps", "total_steps", "seconds")


class Estimate(Part):
    """A value with its 95% interval."""

    estimate: float | None = Field(description="Null when the runs give no value, or only a bound.")
    std_error: float | None = Field(description="Null when the runs cannot measure it.")
    low: float | None = Field(description="The lower end of the interval; null if unknown.")
    high: float | None = Field(description="The upper end; null if unknown or unbounded.")


class CurvePoint(Part):
    """The same event at another level."""

    level: float = Field(description="In the units of the event's observable.")
    probability: float = Field(description="Of the event at this level.")
    low: float | None = Field(description="The lower end of the 95% interval.")
    high: float | None = Field(description="Its upper end.")
    return_time: float | None = Field(description="Null if the event has none.")
    return_low: float | None = optional("The lower end of the return time's interval.")
    return_high: float | None = optional("Its upper end.")

    @classmethod
    def of(cls, level: float, chance: Estimate) -> "CurvePoint":
        ends = {"low": chance.low, "high": chance.high}
        return cls(level=level, probability=chance.estimate or 0.0, return_time=None, **ends)

    @property
    def chance(self) -> Estimate:
        return Estimate(estimate=self.probability, std_error=None, low=self.low, high=self.high)


class ControlCurve(Part):
    """The same event, counted in the control run."""

    length: float = Field(description="The model time that it has, in all.")
    probability: Estimate = Field(description="At the event's level.")
    return_time: Estimate | None = Field(description="Null if the event has none.")
    curve: list[CurvePoint] = Field(repr=False, description="The count at other levels.")


class OrdinaryPoint(Part):
    """What ordinary runs alone give at one level."""

    level: float = Field(description="On the scale of the result's curve.")
    probability: float = Field(description="As in the result's curve.")
    return_time: float | None = Field(description="Null if the event has none.")


class OrdinaryRuns(Part):
    """The runs that the branches grew off, without the branches: the alternative to this job."""

    length: float = Field(description="Their model time, with the control run's.")
    count: list[OrdinaryPoint] = Field(description="Counted, as far as they reach.")
    fit: list[OrdinaryPoint] = Field(description="By a generalized Pareto law for their tail.")


class ConvergencePoint(Part):
    """The estimate from the first so many repeats."""

    repeats: int = Field(description="How many had been pooled.")
    probability: float = Field(description="The estimate from those.")
    low: float | None = Field(description="The lower end of the 95% interval.")
    high: float | None = Field(description="Its upper end.")


class TiltPoint(Part):
    """What one tilt tells of the observable's mean over the horizon."""

    tilt: float = Field(description="k, negative for a low extreme.")
    scgf: float = Field(description="The scaled cumulant generating function at k.")
    scgf_error: float | None = Field(None, description="Its standard error, between repeats.")
    level: float = Field(description="The mean that k makes typical.")
    rate: float = Field(description="The rate function at that level: k level - scgf.")


class HorizonPoint(Part):
    """The same event with another horizon."""

    horizon: float = Field(description="In the model's time.")
    probability: Estimate = Field(description="Of the event with this horizon.")


class RatePoint(Part):
    """The rate function at one level."""

    level: float = Field(description="Of the observable's mean.")
    rate: float = Field(description="The rate function there.")
    low: float | None = Field(description="The lower end of the 95% interval.")
    high: float | None = Field(description="Its upper end.")


class RateFunction(Part):
    """How fast the probability falls with the horizon T: it is about exp(-rate T)."""

    rate: Estimate = Field(description="At the event's level.")
    horizons: list[HorizonPoint] = Field(description="The probability at each horizon.")
    curve: list[RatePoint] = Field(description="At the levels that every horizon supports.")


class GevFit(Part):
    """The law fitted to the block maxima, or for `below` to the minima turned upside down."""

    count: int = Field(description="Blocks.")
    location: float = Field(description="In the units of the observable.")
    scale: float = Field(description="In the same units.")
    shape: float = Field(description="Above 0 for a heavy tail, below 0 for a bounded one.")


class Mean(Estimate):
    """A weighted mean over the paths that reached the event."""

    defined: float | None = Field(description="The share of them that gave it a value.")


class Durations(Part):
    """The time from the start to the target, or that an episode spends beyond the level."""

    mean: Estimate = Field(description="In the model's time.")
    edges: list[float] = Field(description="Of the bins. A bin holds its upper edge.")
    shares: list[float] = Field(description="Of the paths, in each bin.")


class Band(Part):
    """One observable along the kept paths."""

    mean: list[float | None] = Field(description="The weighted mean of the paths, at each time.")
    spread: list[float | None] = Field(description="The standard deviation between paths.")


class KeptPath(Part):
    """One path that reached the event."""

    weight: float = Field(description="Its share of all the paths that reach the event.")
    repeat: int = Field(description="The repeat that it came from.")
    event_time: float = Field(description="When it first reached the event.")
    date: str | None = Field(None, description="Of that time, with no year if all years are alike.")
    level: float = Field(description="The most extreme level that it reached.")
    values: dict[str, list[float | None]] = Field(description="Null outside the path.")


class EventPaths(Part):
    """A weighted sample of the paths that reached the event, aligned on it."""

    time: list[float] = Field(description="Since the event, so negative before it.")
    share: list[float] = Field(description="The weight of the paths that are running then.")
    composite: dict[str, Band] = Field(
        description="For each observable, the mean and the spread of the kept paths."
    )
    sample: list[KeptPath] = Field(description="The most extreme first.")


class Composites(Part):
    """About the composite maps. Their values are in the NetCDF export and the plots."""

    names: list[str] = Field(description="The fields that were averaged.")
    lags: list[float] = Field(description="Times from the event.")
    shares: list[float] = Field(description="At each lag, the weight of the paths that reach it.")
    paths: int = Field(description="The hits that were averaged.")
    effective_size: float = Field(description="Of the independent groups that those form.")


class InstantonTrace(Part):
    """An instanton that guided the paths, in the observables that they follow."""

    time: list[float] | None = Field(description="Since the event; null for a timeless guide.")
    values: dict[str, list[float | None]] = Field(description="For each observable.")


class RestartPoint(Part):
    """What the program was given for one segment."""

    folder: str = Field(description="Holds the state, after any perturbation.")
    time: float = Field(description="At the start of the segment.")
    steps: int = Field(description="The length of the segment.")
    seed: int = Field(description="The seed that the program was given.")


class Snapshot(Part):
    """A field of the model, at one time."""

    field: str = Field(description="Its name.")
    time: float = Field(description="In the model's time.")
    values: list[list[float]] = Field(description="By y, then x.")


class Restarts(Part):
    """One of the most extreme paths, as restart files."""

    level: float = Field(description="The most extreme level that the path reached.")
    event_time: float = Field(description="When it first reached the event.")
    segments: list[RestartPoint] = Field(description="From the start of the path to its end.")
    snapshot: Snapshot | None = Field(description="Near the event, if the model has a field.")


class Branch(Part):
    """A path, from where it left its parent."""

    parent: int | None = Field(description="The earlier branch that it left; null for none.")
    start: float = Field(description="When it left its parent, or began.")
    end: float = Field(description="When it ended.")
    level: float = Field(description="The most extreme level that it reached.")


class Genealogy(Part):
    """How the hits of one repeat, the first that had any, are related."""

    repeat: int = Field(description="Its index, from 0.")
    hits: int = Field(description="How many of its paths reached the event.")
    ancestors: float = Field(description="The effective sample size of their ancestors.")
    branches: list[Branch] = Field(description="Up to 100 of the hits.")


class StartOfPaths(Part):
    """The given state from which every path began."""

    file: str | None = Field(None, description="The name of the file or folder that was given.")
    part: str | None = Field(None, description="Where in that folder or archive the state was.")
    values: dict[str, float] = Field(description="Its observables, or the variables of equations.")
    time: float = Field(
        0.0,
        description="That of the values. It is above 0 for a program that shows a state only by "
        "running on, and the values are then the mean of the paths' first rows.",
    )


class Outcomes(Part):
    """Ordinary paths from a given state, as quantiles."""

    paths: int = Field(description="How many were run.")
    shares: list[float] = Field(description="Of the paths, below each quantile.")
    levels: list[float | None] = Field(description="Of the event's quantity, as on `curve`.")
    time: list[float] = Field(description="Since the start. Empty for a `transition`.")
    values: list[list[float | None]] = Field(description="Of its observable: by share, then time.")


class ChosenStep(Part):
    """The time step of a job that gave none."""

    dt: float = Field(description="In the model's time.")
    shift: float = Field(description="The most that it is thought to move the event's level.")
    slope: float = Field(description="A guess at how fast the log of the probability falls there.")
    steps: int = Field(description="The steps that the test took.")


class SettledSpinup(Part):
    """What the test of the spin-up of equations found."""

    longer: float | None = Field(description="The length that it needs, if its own was too short.")
    check: Check = Field(description="For the result.")
    steps: int = Field(description="The steps that the test took.")


class Choice(Part):
    """What a pilot chose."""

    sentence: str = Field(description="What was chosen, and why.")
    method: ChosenMethod = Field(description="As a job's `method`, it skips the pilot.", repr=False)
    level: float | None = Field(description="Held here only while the job is stored.")
    steps: int = Field(description="The pilot's, which the job's cost includes.")
    spinup_steps: int = Field(description="The pilot's steps of spin-up.")
    direct_paths: int = Field(0, description="The pilot's independent ordinary paths.")
    direct_hits: int = Field(0, description="Those of them that reached the event.")
    direct_curve: list[tuple[float, int]] | None = optional(
        "Held here only while the job is stored."
    )
    outcomes: Outcomes | None = optional("Held here only while the job is stored.")
    step: ChosenStep | None = optional("Likewise.")
    spinup: SettledSpinup | None = optional("Likewise.")

    _method_as_stored = keeps_as_stored("method")


class Perturbation(Part):
    """How the copies of a path were made to differ, in a model without noise."""

    amplitude: float = Field(description="The size of each displacement.")
    relative: bool = Field(description="Whether it is a share of each variable's spread.")
    bias_estimate: float | None = Field(
        None,
        description="The bias that it may cause, as a share of the answer; null if unknown. It is "
        "extrapolated from ordinary runs, and the interval is widened by it.",
    )
    bias_bound: float | None = Field(
        None, description="That estimate, in a result of release 0.1.0. Its interval left it out."
    )


class Cost(Part):
    """What a job took."""

    steps: int = Field(description="Model steps, over every replica of every repeat.")
    spinup_steps: int = Field(description="Steps spent reaching stationary starts.")
    replayed_steps: int = Field(0, description="Steps taken again to rebuild the kept paths.")
    control_steps: int = Field(
        0, description="Of the control run, or the model's base run, which other jobs share."
    )
    check_steps: int = Field(
        0,
        description="Steps that tested the time step and the spin-up of equations, or an "
        "external model's restarts. Jobs on one fingerprint share those.",
    )
    seconds: float = Field(description="Time on the clock while the job was being worked on.")


class Source(Part):
    """The ensemble that a question was asked of."""

    method: str | None = Field(description="That sampled it; null for a control run.")
    event: Event | None = Field(description="That it was made for.")
    repeats: int = Field(description="Those of its job that it holds.")
    steps: int = Field(description="That its job took, with spin-up.")

    _event_as_stored = keeps_as_stored("event")


class Result(BaseResult):
    """The probability of the event, with all that is needed to trust and to reproduce it."""

    job: Job = Field(description="The job with every default filled in.")
    level: float | None = Field(
        description="The event's level, on the scale of `curve`. For a `return_period` it is the "
        "return level, or null if that was not found."
    )
    probability: Estimate = Field(
        description="Of the event. With no horizon, the share of the time beyond the level."
    )
    return_time: Estimate | None = Field(
        description="The mean time between episodes, for a `maximum` from a stationary start."
    )
    return_level: Estimate | None = Field(None, description="For a `return_period`.")
    curve: list[CurvePoint] = Field(description="From common levels to rare ones.", repr=False)
    convergence: list[ConvergencePoint] = Field([], description="Empty for `gev`.", repr=False)
    large_deviations: list[TiltPoint] | None = Field(None, description="For `gktl`, by tilt.")
    rate_function: RateFunction | None = Field(None, description="For `ams` with `horizons`.")
    fit: GevFit | None = Field(None, description="For `gev`.")
    saving: float | None = Field(
        description="The steps that direct simulation would take for the same error, over ours. "
        "For a stationary event that is one long run."
    )
    repeats: int = Field(description="Independent runs that were pooled.")
    redrawn_paths: int = Field(
        0, description="Paths of a program that failed, and that a retry replaced by others."
    )
    stopped_by: StoppedBy = Field(description="The stopping rule that ended the job.")
    choice: Choice | None = Field(None, description="If the job had a pilot.")
    perturbation: Perturbation | None = Field(None, description="For a model without noise.")
    cost: Cost = Field(description="The steps and the time that it took.")
    means: dict[str, Mean] = Field({}, description="One for each of the job's `paths.means`.")
    durations: Durations | None = Field(
        None, description="For a `transition`, or of episodes.", repr=False
    )
    paths: EventPaths | None = Field(None, description="Null without a hit.", repr=False)
    instantons: list[InstantonTrace] = Field([], description="Where any guided.", repr=False)
    restarts: list[Restarts] = Field([], description="For `paths.restarts`.", repr=False)
    start: StartOfPaths | None = Field(None, description="For a given state.", repr=False)
    outcomes: Outcomes | None = Field(None, description="From a given state.", repr=False)
    control: ControlCurve | None = Field(None, description="For `model.control`.", repr=False)
    ordinary: OrdinaryRuns | None = Field(None, description="For `cloning`.", repr=False)
    fields: Composites | None = Field(None, description="For `paths.fields`.", repr=False)
    units: dict[str, str] = Field({}, description="Of `time`, observables and fields, where known.")
    season: Season | None = Field(None, description="If the model's time is one repeated season.")
    genealogy: Genealogy | None = Field(None, description="Where paths are copied.", repr=False)

    @property
    def id(self) -> str | None:
        """What a later job gives as `ensemble`."""
        return self._handle.id


def amended(result: Result, *warnings: Caveat, replayed: int = 0, **parts: object) -> Result:
    """Add warnings, steps that were run again, and other parts to a result."""
    cost = result.cost.model_copy(update={"replayed_steps": result.cost.replayed_steps + replayed})
    more = {"warnings": [*result.warnings, *warnings], "cost": cost}
    return result.model_copy(update=parts | more)
