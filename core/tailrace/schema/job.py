"""A job as the user writes it. What depends on the model is checked when it is prepared."""

import re
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, FiniteFloat, Tag, model_validator

from tailrace.schema.base import BaseJob
from tailrace.schema.event import Event
from tailrace.schema.fields import (
    MODEL_TIME,
    SANE,
    WHOLE,
    FormulaText,
    Label,
    Name,
    NotNegative,
    Number,
    OrText,
    Positive,
    Section,
    field_error,
    optional,
    text_or_other,
)
from tailrace.schema.method import AnyMethod
from tailrace.util.errors import refusal

MAX_CONTROL_RUNS = 1000
Scheme = Literal["euler", "heun", "rk4"]

_NUMBER = re.compile(r"\s*[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


Start = OrText[dict[str, Number], str]


def _names_a_state(value: Any) -> bool:
    """Rather than giving variables of the same names their values."""
    if not isinstance(value, dict):
        return isinstance(value, GivenState)
    texts = [str(value[key]) for key in ("job", "file", "upload") if key in value]
    return any(
        (len(text) >= 16 and text.isalnum()) or not _NUMBER.fullmatch(text) for text in texts
    )


ModelStart = Annotated[
    Annotated[dict[str, Number], Tag("(other)")]
    | Annotated[str, Tag("(text)")]
    | Annotated["GivenState", Tag("(state)")],
    Discriminator(lambda value: "(state)" if _names_a_state(value) else text_or_other(value)),
]
Duration = OrText[NotNegative, Literal["auto"]]

MAX_FORMULAS = 8
MAX_LAGS = 32


Amplitude = OrText[Positive, Literal["auto"]]


class ReactionSpec(Section):
    """A kind of jump."""

    rate: FormulaText = Field(description="How often it happens: a formula.", examples=["k*x"])
    change: dict[Name, FormulaText] = Field(
        min_length=1, description="What it adds to each variable.", examples=[{"x": -1}]
    )


class Season(Section):
    """The one season that a model repeats for ever."""

    name: Annotated[Label, Field(min_length=1, max_length=40)] = Field(examples=["summer"])
    length: Positive = Field(description="In the model's time.")


Units = Annotated[
    dict[Name, Annotated[Label, Field(min_length=1, max_length=40)]], Field(max_length=512)
]
Step = Annotated[int, Field(ge=-(10**9), le=10**9)]
ControlId = Annotated[FormulaText, Field(pattern="^[0-9a-f]{1,32}$")]


Key = Annotated[str, Field(pattern="^[0-9a-f]{1,16}$")]  # as text, since a double cannot hold it


class Origin(Section):
    """How to make a kept path's state again, whatever becomes of its job."""

    of: str = Field(max_length=100, description="The `job`, `path` and `before` that it is for.")
    values: dict[str, FiniteFloat] = Field(description="The variables, or a program's observables.")
    model: "ModelSpec | None" = optional("Of a program's path.")
    legs: list[tuple[Step, Key, Key]] = Field([], description="Each step, key and perturbation.")
    end: Step = 0
    amplitude: NotNegative = 0.0


class GivenState(Section):
    """One state, from which every path begins."""

    job: ControlId | None = optional("A finished job that kept paths.")
    path: Annotated[int, Field(ge=0, le=999), WHOLE] | None = optional(
        "Which of them; by default 0, the most extreme."
    )
    before: NotNegative | None = optional("How long before its event; 0 by default.", MODEL_TIME)
    file: str | None = optional("A restart file; or a folder, tar or zip of several.")
    upload: ControlId | None = optional("The id of such a file that was sent to the service.")
    name: Label | None = optional("What to call an uploaded file.")
    part: Label | None = optional("Of a folder or archive with several states: the one to take.")
    date: Label | None = optional("Of a file's state, if that is not the model's `start_date`.")
    perturbation: Positive | None = optional(
        "For a model without noise: how much each path is displaced; its own amplitude by default."
    )
    origin: Origin | None = optional("Filled in from the job.")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(each is not None for each in (self.job, self.file, self.upload)) != 1:
            raise field_error("job", "give one of job, file and upload")
        for key in ("path", "before", "origin"):
            if self.job is None and getattr(self, key) is not None:
                raise field_error(key, "goes with job; remove it")
        for key in ("part", "date"):
            if self.job is not None and getattr(self, key) is not None:
                raise field_error(key, "goes with file or upload; remove it")
        return self

    @property
    def file_name(self) -> str | None:
        own = PurePath(self.file).name if self.file else self.name
        return own and "".join(each if each.isprintable() else "?" for each in own[:200])

    def uploaded_as(self, upload: str) -> "GivenState":
        return self.model_copy(update={"file": None, "upload": upload, "name": self.file_name})

    @property
    def asked(self) -> str:
        return f"{self.job} {self.path or 0} {self.before or 0:.12g}"

    @property
    def known_origin(self) -> Origin:
        if self.origin is None or self.origin.of != self.asked:
            raise refusal(
                "model.start.job",
                "needs the stored jobs; use `tailrace run`, or send the job to their service",
            )
        return self.origin


class ControlKeys(Section):
    """A control run of the job's model. It is made first, unless an equal one is stored."""

    length: Positive = Field(description="Of all the runs together, in the model's time.")
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] = Field(1, description="Its own.")
    runs: Annotated[int, Field(ge=1, le=MAX_CONTROL_RUNS), WHOLE] | None = optional(
        "As in a control job."
    )
    keep_every: Positive | None = optional("Likewise.", MODEL_TIME)
    observables: Annotated[list[Name], Field(min_length=1, max_length=256)] | None = optional(
        "Likewise."
    )
    fields: Annotated[list[Name], Field(max_length=MAX_FORMULAS)] | None = optional("Likewise.")
    spinup: Duration | None = optional("Its own, if that is not the job's.", MODEL_TIME)
    spinup_from: Start | None = optional("Likewise.")


def _id_or_keys(value: Any) -> str:
    return "(other)" if isinstance(value, dict | ControlKeys) else "(text)"


AnyControl = Annotated[
    Annotated[ControlId, Tag("(text)")] | Annotated[ControlKeys, Tag("(other)")],
    Discriminator(_id_or_keys),
]


class ModelSpec(Section):
    """The simulator, and where it starts."""

    name: str = Field(description="An installed model.", examples=["ou"])
    params: dict[Name, Number] = Field(default={}, description="Values for the model's params.")
    dt: Positive | None = optional(
        "The time step. For equations, one is chosen by a test if none is given.", MODEL_TIME
    )
    scheme: Scheme | None = optional("The time-stepping scheme.")
    start: ModelStart | None = optional(
        "A value for each variable, as in `{x: 0}`; a named state; `stationary`; or a given state, "
        "as in `{job: ID, path: 0, before: 10}`."
    )
    spinup: Duration | None = optional(
        "How long each replica runs to reach a stationary start; `auto` measures it.", MODEL_TIME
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
    units: Units | None = optional(
        "Of `time`, observables and fields that the model gives none, as in `{time: s, x: m}`."
    )
    season: Season | None = optional("If the model's time is one repeated season.")
    control: AnyControl | None = optional(
        "A control run of this model and these params: its id, or its keys, as in `{length: 5000}`."
    )
    control_length: Positive | None = optional(
        "How much of the control run to use; all that it has so far by default.", MODEL_TIME
    )
    reference: dict[Name, Number] | None = optional(
        "For a program: the params of the world whose mean anomalies are taken from, and whose "
        "control run or base run gives the starts."
    )

    @property
    def control_id(self) -> str | None:
        """A model that has been configured knows its control run by this alone."""
        return self.control if isinstance(self.control, str) else None

    @property
    def control_keys(self) -> ControlKeys | None:
        return self.control if isinstance(self.control, ControlKeys) else None

    @property
    def given_state(self) -> GivenState | None:
        return self.start if isinstance(self.start, GivenState) else None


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
        "How many to keep, drawn by their weights; 100 by default."
    )
    level: Number | None = optional(
        "For an event with no horizon: keep and map the paths beyond this commoner level instead."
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
    fields: Annotated[list[Name], Field(min_length=1, max_length=MAX_FORMULAS)] | None = optional(
        "Gridded fields of the model to average over them, as composite maps."
    )
    lags: Annotated[list[Number], Field(min_length=1, max_length=MAX_LAGS)] | None = optional(
        "Times from the event at which to map the fields; negative before it.", MODEL_TIME
    )
    mapped: Annotated[int, Field(ge=2, le=20_000), WHOLE] | None = optional(
        "How many of them the maps average at most, drawn by their weights; 1,000 by default."
    )
    ensemble: bool | None = optional(
        "Keep every path's rows and weight, to ask other questions of. A costly model does so by "
        "default."
    )

    @model_validator(mode="after")
    def _has_something_to_map(self) -> Self:
        for key in ("lags", "mapped"):
            if getattr(self, key) and not self.fields:
                raise field_error(key, "goes with fields; name some in paths.fields")
        return self

    @property
    def sample_size(self) -> int:
        return max(self.keep or 0, self.mapped or 0)


class Stop(Section):
    """When to end. The first rule that is met ends the job."""

    relative_error: Annotated[float, Field(gt=0, le=1), *SANE] | None = optional(
        "The standard error divided by the estimate: 0.05 is 5%."
    )
    repeats: Annotated[int, Field(ge=1, le=10**9), WHOLE] | None = optional(
        "Independent runs of the method."
    )
    steps: Annotated[int, Field(ge=1, le=10**15), WHOLE] | None = optional(
        "Model steps over all replicas and repeats, without spin-up."
    )
    total_steps: Annotated[int, Field(ge=1, le=10**15), WHOLE] | None = optional(
        "Every step that the job takes: pilot, spin-up, run-in and the replay of kept paths too."
    )
    seconds: Annotated[float, Field(gt=0, le=10**8), *SANE] | None = optional(
        "Time on the clock while the job is being worked on."
    )

    @property
    def budget(self) -> int | None:
        """The tighter of the two limits on steps."""
        return min(filter(None, (self.steps, self.total_steps)), default=None)


class Job(BaseJob):
    """A question about a rare event."""

    kind: Literal["probability"] = "probability"
    model: ModelSpec
    event: Event
    method: AnyMethod | None = optional("How to sample; `auto` by default.")
    stop: Stop | None = optional("When to end; at a relative error of 0.05 by default.")
    paths: PathOptions | None = optional("What to learn of the paths that reach the event.")
    accept_changed_model: bool | None = optional(
        "Use `model.control` although the model has changed since it was made."
    )

    @property
    def subject(self) -> str:
        return self.model.name
