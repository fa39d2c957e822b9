"""The event of a job, as the user writes it."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from tailrace.schema.during import Days, days_of
from tailrace.schema.fields import (
    MODEL_TIME,
    FormulaText,
    Number,
    OrText,
    Positive,
    Section,
    field_error,
    optional,
    text_or_other,
)

_OBSERVED = "its units"
_Short = Annotated[str, Field(max_length=40, pattern=r"^[\w ,.\[\]+-]*$")]
Period = OrText[Positive, _Short]
During = Annotated[
    Annotated[_Short, Tag("(text)")] | Annotated[list[_Short], Tag("(other)")],
    Discriminator(text_or_other),
]


class Condition(Section):
    """Another observable, which must be beyond its own level over the same window."""

    observable: FormulaText = Field(description="A formula, as the event's own is.")
    above: Number | None = optional("Its level, for a high extreme.", _OBSERVED)
    below: Number | None = optional("Its level, for a low extreme.", _OBSERVED)
    anomaly: bool | None = optional("Subtract the control run's mean from this one.")

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise field_error("above", "give either above or below")
        return self

    @property
    def sign(self) -> float:
        return 1.0 if self.below is None else -1.0


class LevelEvent(Section):
    """An observable goes strictly beyond a level: at some step, at the last, or on average."""

    kind: Literal["maximum", "final", "average"]
    observable: FormulaText = Field(
        description="A formula in the model's observables, its params and t.", examples=["x"]
    )
    above: Number | None = optional("The level, for a high extreme.", _OBSERVED)
    below: Number | None = optional("The level, for a low extreme.", _OBSERVED)
    horizon: Positive | None = optional(
        "The length of a path. A `maximum` on a stationary model can do without.", MODEL_TIME
    )
    during: During | None = optional(
        "For a model with dates, in place of `horizon`: months, as in `JJA`, or the first and last "
        "day, as in `[06-15, 07-31]`."
    )
    anomaly: bool | None = optional(
        "Subtract the control run's mean; with seasons, that of the day of the year."
    )
    return_period: Period | None = optional(
        "For a `maximum` or with `during`, in place of a level: find the one that is passed once "
        "in so long. It may have a unit, as in `1000 years`.",
        MODEL_TIME,
    )
    side: Literal["high", "low"] | None = optional("Of a `return_period`; high by default.")
    curve_from: Number | None = optional(
        "A commoner level: the curve from there on is held to the relative error too.", _OBSERVED
    )
    window: Positive | None = optional("For a `maximum` of a moving mean: its length.", MODEL_TIME)
    lasting: Positive | None = optional(
        "For a `maximum`: how long it must stay beyond the level without a break.", MODEL_TIME
    )
    also: Annotated[list[Condition], Field(min_length=1, max_length=3)] | None = optional(
        "Other conditions, as in `[{observable: soil, below: -1}]`. Each is reduced as the event's "
        "own is, over the same window."
    )

    @model_validator(mode="after")
    def _make_sense(self) -> Self:
        self._asks_for_one_thing()
        if self.above is None and self.below is None and self.return_period is None:
            raise field_error("above", "the level is missing; give above or below")
        if self.above is not None and self.below is not None:
            raise field_error(
                "below", "give above or below, not both; for a two-sided event observe abs(x)"
            )
        for key in ("window", "lasting"):
            if (length := getattr(self, key)) and self.kind != "maximum":
                raise field_error(
                    key, f"only a maximum has {'a window' if key == 'window' else 'it'}; remove it"
                )
            if length and self.horizon and length > self.horizon:
                raise field_error(key, f"must be at most the horizon, {self.horizon:g}")
        if self.window and self.lasting:
            raise field_error(
                "lasting", "is of the observable itself, not of a mean; remove window"
            )
        if self.also and self.return_period is not None:
            raise field_error(
                "also", "needs a level, and not a return period; the curve has others"
            )
        if self.is_endless and self.kind != "maximum":
            raise field_error("horizon", "is missing; add it")
        if self.during is not None:
            if self.horizon is not None:
                raise field_error("during", "takes the place of horizon; give only one of them")
            try:
                days_of(self.during)
            except ValueError as error:
                raise field_error("during", str(error)) from None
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

    @property
    def is_endless(self) -> bool:
        """Whether it can happen at any time, so that its episodes are what is counted."""
        return self.horizon is None and self.during is None

    @property
    def width(self) -> float | None:
        """The time that a maximum's moving mean or its spell takes."""
        return self.window or self.lasting

    @property
    def is_plain(self) -> bool:
        """Whether it is about one mean or one value of one observable."""
        return not (self.also or self.lasting)

    @property
    def days(self) -> Days | None:
        return None if self.during is None else days_of(self.during)

    @property
    def period(self) -> float | None:
        """The return period of a job that has been prepared, which has it in the model's time."""
        assert not isinstance(self.return_period, str)
        return self.return_period

    def at(self, level: float) -> Self:
        """The event at a level, in place of a return period."""
        key = "above" if self.sign > 0 else "below"
        return self.model_copy(update={key: level, "return_period": None, "side": None})


class TransitionEvent(Section):
    """One condition holds before another does."""

    kind: Literal["transition"]
    target: FormulaText = Field(description="The condition to reach.", examples=["x > 1"])
    avoid: FormulaText | None = optional("The condition that ends a path in failure.")
    horizon: Positive | None = optional("A time by which the target must be reached.", MODEL_TIME)

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if self.avoid is None and self.horizon is None:
            raise field_error("avoid", "nothing ends a path that fails; give avoid or horizon")
        return self


Event = Annotated[LevelEvent | TransitionEvent, Field(discriminator="kind")]
