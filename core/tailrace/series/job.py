"""A series job as the user writes it."""

import codecs
from collections.abc import Collection
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from tailrace.schema.base import BaseJob
from tailrace.schema.documents import with_plain_spaces
from tailrace.schema.fields import (
    SANE,
    WHOLE,
    Label,
    Number,
    Positive,
    Section,
    field_error,
    optional,
)
from tailrace.schema.job import ControlId
from tailrace.tables.lengths import length_of, season_of

UPLOAD_ID = r"[0-9a-f]{32}"
MAX_SAMPLES = 100_000
_OF_A_CONTROL = {"control", "name", "column", "start", "end", "exclude"}
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}

Calendar = Literal["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def _scalar(value: Any) -> str | int | float:
    if isinstance(value, str) and len(value := with_plain_spaces(value)) <= 200:
        if value.replace("\t", "").isprintable():
            return value
        raise ValueError(f"holds a character that cannot be printed: {value!a}")
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e100:
        return value
    raise ValueError("must be a finite number, or text of up to 200 characters")


def _length(value: Any) -> str | int | float:
    if length_of(value := _scalar(value)) is None:
        raise ValueError("must be a length such as 3 days, or a number in the series' own time")
    return value  # type: ignore[no-any-return]


def _run_length(value: Any) -> str | int | float:
    if (value := _scalar(value)) not in ("auto", "none") and length_of(value) is None:
        raise ValueError(
            "must be auto, none, a length such as 3 days, or a number in the series' own time"
        )
    return value  # type: ignore[no-any-return]


def _block(value: Any) -> str | int | float:
    if length_of(value := _scalar(value)) is None and season_of(value) is None:
        raise ValueError(
            "must be year, a season such as DJF or May-Sep, a length such as 30 days, or a number "
            "in the series' own time"
        )
    return value  # type: ignore[no-any-return]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _choices(value: Any) -> Any:
    if isinstance(value, list | tuple) and 0 < len(value) <= 100:
        return [*map(_scalar, value)]
    return _scalar(value)


def _encoding(name: str) -> str:
    try:
        b"0000".decode(name, "replace")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise ValueError("is not an encoding that Python knows, such as cp1252") from None


def _separator(given: str) -> str:
    found = SEPARATOR_NAMES.get(given.lower(), given)
    if len(found) != 1 or found.isalnum() or found in '".-+':
        raise ValueError("must be tab, space, or one character such as ';'")
    return given


_EITHER = {"json_schema_input_type": str | float}
_AS_LIST = BeforeValidator(_listed)
Scalar = Annotated[str | int | float, PlainValidator(_scalar, **_EITHER)]
Span = Annotated[str | int | float, PlainValidator(_length, **_EITHER)]
RunLength = Annotated[str | int | float, PlainValidator(_run_length, **_EITHER)]
Choices = Annotated[Any, PlainValidator(_choices, json_schema_input_type=str | float | list[Any])]
Period = Annotated[list[Scalar], _AS_LIST, Field(min_length=1, max_length=2)]
Block = Annotated[str | int | float, PlainValidator(_block, **_EITHER)]


class Data(Section):
    """The file, and any settings that override what is detected from it."""

    file: Annotated[str, Field(max_length=4096, pattern=r"^[^\x00]+$")] | None = optional(
        "A path, relative to the job file. Not over HTTP."
    )
    upload: Annotated[str, Field(pattern=f"^{UPLOAD_ID}$")] | None = optional(
        "The id that `POST /api/v1/uploads` gave the file."
    )
    control: ControlId | None = optional("The id of a control run, in place of a file.")
    name: Label | None = optional("What to call an uploaded file.")
    column: Scalar | None = optional("The values: a heading, a number from 1, or a variable.")
    time: Annotated[list[Scalar], _AS_LIST, Field(min_length=1, max_length=6)] | None = optional(
        "The time: a column; several, as in `[year, month, day]`; or `none`."
    )
    select: Annotated[dict[Label, Choices], Field(max_length=16)] | None = optional(
        "A value for each other dimension, or the values of a column that rows must have. Several "
        "members, or `all`, are pooled."
    )
    start: Scalar | None = optional("Leave out what is before this date or time.")
    end: Scalar | None = optional("Leave out what is after it.")
    exclude: Annotated[list[Period], _AS_LIST, Field(max_length=200)] | None = optional(
        "Years, dates or pairs of them to leave out, as in `[1978, [1995-10, 1996-09]]`."
    )
    flagged: Literal["drop", "keep"] | None = optional(
        "What to do with values that the file marks as bad; drop by default."
    )
    missing: Annotated[list[Scalar], _AS_LIST, Field(max_length=50)] | None = optional(
        "The numbers and words that stand for no value, as in `[-999, Ice]`; `[]` for no number."
    )
    part: Label | None = optional("A workbook's sheet, or a file in a zip or tar archive.")
    stamps: Literal["start", "end"] | None = optional(
        "Which end of its interval a NetCDF time stands at, in a file that has lost its bounds."
    )
    separator: Annotated[str, AfterValidator(_separator)] | None = optional(
        "Between cells: `tab`, `space`, or a character."
    )
    decimal: Literal[".", ","] | None = optional("The decimal mark.")
    encoding: Annotated[str, Field(max_length=40), AfterValidator(_encoding)] | None = optional(
        "Of the text, such as `cp1252`."
    )
    dates: Literal["dmy", "mdy", "ymd"] | None = optional("The order in a date like 01/02/2003.")
    first_year: Annotated[int, Field(ge=0, le=9999), WHOLE] | None = optional(
        "For years of two digits: the earliest that any can be."
    )
    time_units: Label | None = optional("For numeric times, as in `days since 1850-01-01`.")
    calendar: Calendar | None = optional("Of a model's dates.")
    step: Span | None = optional("The time between values, as in `1 day`.")
    sampling: Literal["regular", "events"] | None = optional(
        "`events` if the rows list only peaks, so that the time between them was observed too."
    )
    duplicates: Literal["first", "last", "join"] | None = optional(
        "Which to keep of rows at one time, or `join` for runs that each begin at the same time."
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.control:
            for key in sorted(self.model_dump().keys() - _OF_A_CONTROL):
                raise field_error(key, "is for a file, not a control run; remove it")
        elif self.file is None and self.upload is None:
            raise field_error("file", "is missing; choose or name one")
        if self.file is not None and self.upload is not None:
            raise field_error("upload", "give file or upload, not both")
        return self


class Fit(Section):
    """Which extremes to take, and the distribution to fit to them."""

    distribution: Literal["gev", "gpd", "none"] | None = optional(
        "`gev` of block maxima, `gpd` over a threshold, or `none` for the record alone."
    )
    side: Literal["high", "low"] | None = optional("Which extremes; high by default.")
    block: Block | None = optional(
        "`year`, a season such as `DJF`, a length such as `30 days`, or one in the series' time."
    )
    year_starts: Annotated[int, Field(ge=1, le=12), WHOLE] | None = optional(
        "The first month of a water year."
    )
    threshold: Number | None = optional("For `gpd`: values strictly beyond it count.", "its units")
    decluster: RunLength | None = optional(
        "For `gpd`: exceedances this close are one event. `auto`, the default, finds the length; "
        "`none` counts every value."
    )
    trend: Literal["auto", "none", "linear"] | None = optional(
        "With a trend, the levels are those of the record's last year. `auto` fits one that is "
        "clear, and is the default unless you name a distribution."
    )
    covariate: Scalar | None = optional(
        "A column, such as global temperature, for the trend to follow in place of the time."
    )
    window: Span | None = optional("Take the moving mean over this length first.")
    complete: Annotated[float, Field(ge=0, le=1), *SANE] | None = optional(
        "The share of a block that must be observed; 0.9 by default."
    )
    method: Literal["mle", "lmoments"] | None = optional("Maximum likelihood, or L-moments.")
    interval: Literal["profile", "bootstrap"] | None = optional("How the intervals are found.")
    samples: Annotated[int, Field(ge=200, le=MAX_SAMPLES), WHOLE] | None = optional(
        "For the bootstrap; 1,000 by default."
    )

    @model_validator(mode="after")
    def _make_sense(self) -> Self:
        for key in ("threshold", "decluster"):
            if self.distribution == "gev" and getattr(self, key) is not None:
                raise field_error(key, "goes with distribution: gpd; remove it")
        if self.trend == "none" and self.covariate is not None:
            raise field_error("covariate", "is for a trend; remove it, or trend: none")
        if self.method == "lmoments" and self.interval == "profile":
            raise field_error("interval", "L-moments have no likelihood to profile; use bootstrap")
        if self.year_starts and self.block is not None and season_of(self.block):
            raise field_error("year_starts", "a season has its own first month; remove it")
        return self

    @property
    def sign(self) -> float:
        return -1.0 if self.side == "low" else 1.0


class SeriesJob(BaseJob):
    """Return levels from a record or a control run."""

    kind: Literal["series"] = "series"
    data: Data
    fit: Fit | None = optional("The GEV of yearly maxima by default.")
    return_periods: (
        Annotated[list[Positive], _AS_LIST, Field(min_length=1, max_length=50)] | None
    ) = optional("As in `[10, 100]`: in years if the series has dates, or else in its own time.")
    period_unit: Literal["years", "days", "hours", "seconds"] | None = optional(
        "For a series with dates: another unit for periods, to match a model's time."
    )

    @property
    def subject(self) -> str:
        unnamed = f"control run {self.data.control}" if self.data.control else "an uploaded file"
        name = self.data.name or PurePath(self.data.file or "").name or unnamed
        return name.encode(errors="replace").decode()[:200]

    @property
    def title(self) -> str:
        column = "" if self.data.column is None else f": {self.data.column}"
        return self.name or f"{self.subject}{column}".encode(errors="replace").decode()[:200]

    @classmethod
    def implied_by(cls, keys: Collection[str]) -> bool:
        return "data" in keys
