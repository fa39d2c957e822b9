"""The building blocks of the job's types, each strict about what it accepts."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)
from pydantic_core import PydanticCustomError

from tailrace.formulas.parser import LOGIC_WORDS
from tailrace.util.errors import unknown

MODEL_TIME = "model time"


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _number_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _printable(text: str) -> str:
    if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]", text):
        raise ValueError("must hold no control characters")
    return text


def _usable_name(text: str) -> str:
    if ")" in text:
        raise ValueError(
            "inside {...} YAML cuts a formula at each comma; put the formula in quotes"
        )
    if not re.fullmatch(r"[^\W\d]\w{0,39}", text):
        raise ValueError("a name is a letter, then up to 39 letters, digits or underscores")
    if text == "t" or text in LOGIC_WORDS:
        raise ValueError(f"{text!r} has a meaning of its own in formulas; choose another name")
    return text


def _moderate(value: float) -> float:
    """So that no product or ratio of two of a job's numbers overflows."""
    if value and not 1e-100 <= abs(value) <= 1e100:
        raise ValueError("must be 0, or between 1e-100 and 1e100 in size; change the units")
    return value


_TEXT = BeforeValidator(_number_as_text, json_schema_input_type=str | float)
SANE = BeforeValidator(_no_truth_value), AfterValidator(_moderate)
Number = Annotated[float, Field(allow_inf_nan=False), *SANE]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), *SANE]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), *SANE]
FormulaText = Annotated[str, _TEXT]
Name = Annotated[str, AfterValidator(_usable_name)]
Label = Annotated[str, Field(max_length=200), _TEXT, AfterValidator(_printable)]
WHOLE = BeforeValidator(_no_truth_value)


def optional(description: str, unit: str | None = None) -> Any:
    """A field that may be left out, and is then left out of the output too."""
    return Field(
        default=None,
        description=description,
        json_schema_extra={"x-unit": unit} if unit else None,
        exclude_if=lambda value: value is None,
    )


class Section(BaseModel):
    """A part of a job. It refuses unknown keys with the nearest right name."""

    # Only `schema.stored` gets past the validator below, with the keys of an earlier release.
    model_config = ConfigDict(
        extra="allow",
        json_schema_extra={"additionalProperties": False},
        frozen=True,
        defer_build=True,
        serialize_by_alias=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                raise field_error(key, unknown("key", key, known))
        return given


def field_error(key: object, message: str) -> PydanticCustomError:
    """An error raised by a section about one of its keys."""
    shown = str(key)[:60].encode(errors="backslashreplace").decode()
    return PydanticCustomError("section_key", "{message}", {"key": shown, "message": message})


def text_or_other(value: Any) -> str:
    return "(text)" if isinstance(value, str) else "(other)"


Other = TypeVar("Other")
Text = TypeVar("Text")
# Each names the one alternative that applies, so that an error does not list them all.
OrText = Annotated[
    Annotated[Other, Tag("(other)")] | Annotated[Text, Tag("(text)")], Discriminator(text_or_other)
]
