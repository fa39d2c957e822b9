"""A job as the user writes it. What depends on the model is checked in `tailrace.study`."""

import secrets
from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from tailrace.fields import (
    SANE,
    WHOLE,
    FormulaText,
    Label,
    Name,
    NotNegative,
    Number,
    Positive,
    Section,
    field_error,
    optional,
)
from tailrace.guides import Guide
from tailrace.learned import LearnedScore

Scheme = Literal["euler", "heun", "rk4"]

_TIME = "model time"
_OBSERVED = "its units"


def _text_or_other(value: Any) -> str:
    return "(text)" if isinstance(value, str) else "(other)"


Start = Annotated[
    Annotated[dict[str, Number], Tag("(other)")] | Annotated[str, Tag("(text)")],
    Discriminator(_text_or_other),
]
Duration = Annotated[
    Annotated[NotNegative, Tag("(other)")] | Annotated[Literal["auto"], Tag("(text)")],
    Discriminator(_text_or_other),
]


MAX_TILTS = 8
MAX_FORMULAS = 8
Tilts = Annotated[
    Annotated[list[Number], Field(min_length=1, max_length=MAX_TILTS), Tag("(list)")]
    | Annotated[Number, Tag("(other)")],
    Discriminator(lambda value: "(list)" if isinstance(value, list | tuple) else "(other)"),
]


class ReactionSpec(Section):
    """A kind of jump."""

    rate: FormulaText = Field(description="How often it happens: a formula.", examples=["k*x"])
    change: dict[Name, FormulaText] = Field(
        min_length=1, description="What it adds to each variable.", examples=[{"x": -1}]
    )


class ModelSpec(Section):
    """The simulator, and where it starts."""

    name: str = Field(description="An installed model.", examples=["ou"])
    params: dict[Name, Number] = Field(default={}, description="Values for the model's params.")
    dt: Positive | None = optional("The time step.", _TIME)
    scheme: Scheme | None = optional("The time-stepping scheme.")
    start: Start | None = optional(
        "A value for each variable, as in `{x: 0}`; a named state; or `stationary`."
    )
    spinup: Duration | None = optional(
        "How long each replica runs to reach a stationary start; `auto` measures it.", _TIME
    )
    spinup_from: Start | None = optional("Where the spin-up begins.")
    drift: dict[Name, FormulaText] | None = optional(
        "`equations` only: the rate dx/dt of each variable."
    )
    noise: dict[Name, FormulaText] | None = optional(
        "`equations` only: the factor of each variable's own dW, in the Ito sense."
    )
    reactions: Annotated[list[ReactionSpec], Field(min_length=1, max_length=512)] | None = optional(
        "`equations` only: jumps, in place of drift and noise."
    )
    uncertain: dict[Name, Positive] | None = optional(
        "The standard deviations of params, or of variables at the start, that are normal draws."
    )
    observables: dict[Name, FormulaText] | None = optional(
        "`equations` only: named formulas for the event and the score to use."
    )


class LevelEvent(Section):
    """An observable goes strictly beyond a level: at some step, at the last, or on average."""

    kind: Literal["maximum", "final", "average"]
    observable: FormulaText = Field(
        description="A formula in the model's observables, its params and t.", examples=["x"]
    )
    above: Number | None = optional("The level, for a high extreme.", _OBSERVED)
    below: Number | None = optional("The level, for a low extreme.", _OBSERVED)
    horizon: Positive = Field(
        description="The length of a path.", json_schema_extra={"x-unit": _TIME}
    )
    return_period: Positive | None = optional(
        "For a `maximum`, in place of a level: find the one that is passed once in so long.", _TIME
    )
    side: Literal["high", "low"] | None = optional("Of a `return_period`; high by default.")
    curve_from: Number | None = optional(
        "A commoner level: the curve from there on is held to the relative error too.", _OBSERVED
    )
    window: Positive | None = optional("For a `maximum` of a moving mean: its length.", _TIME)

    @model_validator(mode="after")
    def _make_sense(self) -> Self:
        self._asks_for_one_thing()
        if self.above is None and self.below is None and self.return_period is None:
            raise field_error("above", "the level is missing; give above or below")
        if self.above is not None and self.below is not None:
            raise field_error(
                "below", "give above or below, not both; for a two-sided event observe abs(x)"
            )
        if self.window is not None and self.kind != "maximum":
            raise field_error("window", "only a maximum has a window; remove it")
        if self.window is not None and self.window > self.horizon:
            raise field_error("window", f"must be at most the horizon, {self.horizon:g}")
        return self

    def _asks_for_one_thing(self) -> None:
        level = self.below if self.above is None else self.above
        if self.return_period is None and self.side is not None:
            raise field_error("side", "goes with return_period; for a level use above or below")
        if self.return_period is not None and level is not None:
            raise field_error("return_period", "give a level or a return period, not both")
        if self.return_period is not None and self.curve_from is not None:
            raise field_error("curve_from", "needs a level; the curve is given anyway")
        if None not in (level, self.curve_from) and self.sign * (level - self.curve_from) <= 0:  # type: ignore[operator]
            raise field_error("curve_from", f"must be a commoner level than {level:g}")

    @property
    def sign(self) -> float:
        return -1.0 if self.below is not None or self.side == "low" else 1.0

    def at(self, level: float) -> Self:
        """The event at a level, in place of a return period."""
        key = "above" if self.sign > 0 else "below"
        return self.model_copy(update={key: level, "return_period": None, "side": None})


class TransitionEvent(Section):
    """One condition holds before another does."""

    kind: Literal["transition"]
    target: FormulaText = Field(description="The condition to reach.", examples=["x > 1"])
    avoid: FormulaText | None = optional("The condition that ends a path in failure.")
    horizon: Positive | None = optional("A time by which the target must be reached.", _TIME)

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if self.avoid is None and self.horizon is None:
            raise field_error("avoid", "nothing ends a path that fails; give avoid or horizon")
        return self


class Automatic(Section):
    """A pilot run learns a score, and picks the sampler and its settings."""

    name: Literal["auto"]


class Direct(Section):
    """Direct simulation: run paths and count the hits."""

    name: Literal["mc"]
    replicas: Annotated[int, Field(ge=1, le=1_000_000), WHOLE] | None = optional(
        "Paths in one repeat."
    )


class Ergodic(Section):
    """Time averaging: the share of time that long stationary runs spend beyond the level."""

    name: Literal["ergodic"]
    replicas: Annotated[int, Field(ge=2, le=1000), WHOLE] | None = optional("Runs in one repeat.")
    duration: Positive | None = optional("The length of a run; ten horizons by default.", _TIME)
    interval: Positive | None = optional("The time between looks at a run.", _TIME)


class Splitting(Section):
    """Adaptive multilevel splitting: replace the lowest paths by branches of the others."""

    name: Literal["ams"]
    replicas: Annotated[int, Field(ge=2, le=100_000), WHOLE] | None = optional(
        "Paths alive at a time in one repeat."
    )
    kill: Annotated[int, Field(ge=1, le=99_999), WHOLE] | None = optional(
        "The least number of paths replaced in an iteration; a tenth of `replicas` by default."
    )
    score: FormulaText | None = optional(
        "A formula that rises towards the event, a condition, `time_dependent` or `instanton`."
    )
    moving_level: FormulaText | None = optional(
        "For the `time_dependent` score: a formula in t that stands in for the level."
    )
    run_in: Duration | None = optional(
        "For a stationary start: how long before t = 0 splitting begins; `auto` measures it.", _TIME
    )
    perturbation: Positive | None = optional(
        "For a model without noise: the standard deviation added to each variable of a branch."
    )
    variant: Literal["classic", "no_extinction"] | None = optional(
        "`no_extinction` draws the step that crossed the level afresh, so that paths do not tie."
    )
    horizons: Annotated[list[Positive], Field(min_length=1, max_length=8)] | None = optional(
        "Other horizons at which to ask the same question, for the rate function.", _TIME
    )
    guide: Guide | None = optional("For the `instanton` score: one from a result's `choice`.")


class Cloning(Section):
    """Cloning: resample the paths at intervals, favouring high means (gktl) or values (gpa)."""

    name: Literal["gktl", "gpa"]
    replicas: Annotated[int, Field(ge=2, le=100_000), WHOLE] | None = optional(
        "Paths in one repeat, for each tilt."
    )
    tilt: Tilts = Field(
        description="How strongly paths are favoured: a number, or a list such as [1, 2]."
    )
    interval: Positive | None = optional("The time between resamplings.", _TIME)
    perturbation: Positive | None = optional(
        "For a model without noise: the standard deviation added to each variable of a clone."
    )

    @property
    def tilts(self) -> list[float]:
        """Towards the event, whichever sign they were given."""
        return [abs(tilt) for tilt in (self.tilt if isinstance(self.tilt, list) else [self.tilt])]


class Steering(Section):
    """Steering: resample the paths by a score that `auto` has learned."""

    name: Literal["steer"]
    replicas: Annotated[int, Field(ge=2, le=100_000), WHOLE] | None = optional(
        "The most paths alive at a time in one repeat."
    )
    islands: Annotated[int, Field(ge=1, le=1000), WHOLE] | None = optional(
        "Independent parts that they are divided into, which give one repeat a sound error."
    )
    breadth: Annotated[float, Field(ge=0, le=0.8), *SANE] | None = optional(
        "The share of them that is spread over commoner levels, for the curve."
    )
    perturbation: Positive | None = optional(
        "For a model without noise: the standard deviation added to each variable of a clone."
    )
    score: LearnedScore = Field(description="From the `choice` of an `auto` job's result.")


class Guided(Section):
    """Importance sampling: push the paths along the instanton, and weigh them to undo that."""

    name: Literal["guided"]
    replicas: Annotated[int, Field(ge=2, le=100_000), WHOLE] | None = optional(
        "Paths in one repeat."
    )
    interval: Positive | None = optional(
        "The time between resamplings; the horizon for none.", _TIME
    )
    guide: Guide | None = optional("From a result's `choice`, to skip finding the instanton.")


class BlockMaxima(Section):
    """Extrapolation: fit the extreme value distribution to the maxima of blocks of direct runs."""

    name: Literal["gev"]
    replicas: Annotated[int, Field(ge=1, le=1_000_000), WHOLE] | None = optional(
        "Paths in one repeat: a whole number of blocks."
    )
    block: Annotated[int, Field(ge=1, le=1_000_000), WHOLE] | None = optional("Paths in a block.")


class Reading(Section):
    """One number from each path that reached the event."""

    of: FormulaText = Field(description="A formula; a condition gives a share of the paths.")
    at: FormulaText | None = optional(
        "`event` (the default), `start`, `end`, or a condition: the first step at which it holds."
    )
    over: Literal["mean", "max", "min"] | None = optional("Reduce over the whole path instead.")

    @model_validator(mode="before")
    @classmethod
    def _from_a_bare_formula(cls, given: Any) -> Any:
        return {"of": given} if isinstance(given, str) else given

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        described: dict[str, Any] = handler(schema)
        handler.resolve_ref_schema(described)["type"] = ["object", "string"]
        return described

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if self.at is not None and self.over is not None:
            raise field_error("over", "give at or over, not both")
        return self


class PathOptions(Section):
    """What to learn of the paths that reach the event."""

    keep: Annotated[int, Field(ge=0, le=1000), WHOLE] | None = optional(
        "How many to keep, drawn by their weights."
    )
    observables: (
        Annotated[list[FormulaText], Field(min_length=1, max_length=MAX_FORMULAS)] | None
    ) = optional("Formulas to follow along them; those of the event by default.")
    restarts: Annotated[int, Field(ge=0, le=10), WHOLE] | None = optional(
        "For a model that runs in segments: keep the restart files of so many of the most extreme."
    )
    means: Annotated[dict[Name, Reading], Field(max_length=MAX_FORMULAS)] | None = optional(
        "Named quantities to average over all of them."
    )


class Stop(Section):
    """When to end. The first rule that is met ends the job."""

    relative_error: Annotated[float, Field(gt=0, le=1), *SANE] | None = optional(
        "The standard error divided by the estimate: 0.05 is 5%."
    )
    repeats: Annotated[int, Field(ge=1, le=10**9), WHOLE] | None = optional(
        "Independent runs of the method."
    )
    steps: Annotated[int, Field(ge=1, le=10**15), WHOLE] | None = optional(
        "Model steps, over all replicas and repeats."
    )
    seconds: Annotated[float, Field(gt=0, le=10**8), *SANE] | None = optional(
        "Time on the clock while the job is being worked on."
    )


Event = Annotated[LevelEvent | TransitionEvent, Field(discriminator="kind")]
Sampling = Splitting | Direct | Cloning | BlockMaxima | Steering | Ergodic | Guided
Explicit = Annotated[Sampling, Field(discriminator="name")]
Method = Annotated[Automatic | Sampling, Field(discriminator="name")]


class AnyKind(Section):
    """What every kind of job has."""

    kind: str
    name: Label | None = optional("Any text.")
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] | None = optional(
        "Fixes every digit of the answer. One is drawn and recorded if none is given."
    )

    @property
    @abstractmethod
    def subject(self) -> str:
        """The model or the file that it is about."""

    @abstractmethod
    def question(self) -> str:
        """In a sentence."""

    def seed_or_new(self) -> int:
        # 48 bits survive any JSON reader, those that hold numbers as doubles included.
        return secrets.randbits(48) if self.seed is None else self.seed


class Job(AnyKind):
    """A question about a rare event."""

    kind: Literal["probability"] = "probability"
    model: ModelSpec
    event: Event
    method: Method | None = optional("How to sample; `auto` by default.")
    stop: Stop | None = optional("When to end; at a relative error of 0.05 by default.")
    paths: PathOptions | None = optional("What to learn of the paths that reach the event.")

    @property
    def subject(self) -> str:
        return self.model.name

    def question(self) -> str:
        from tailrace.summary import ask

        return ask(self)
