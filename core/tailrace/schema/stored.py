"""Reading a job that was stored. It records what was asked, so today's rules cannot refuse it.

What those rules accept gets its usual type. Anything else, such as a method or an option that has
since been deleted, is kept as plain data. The job is checked in full only if it is to run again.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin

from pydantic import BaseModel, Field, TypeAdapter, ValidationError, field_validator

from tailrace.schema.fields import Section

Stored = TypeVar("Stored", bound=Section)


def as_stored(section: type[Stored], data: Any) -> Stored:
    return cast(Stored, _read(section, data, section.model_validate))


def _read(annotation: Any, data: Any, check: Callable[[Any], Any]) -> Any:
    try:
        return check(data)
    except ValidationError:
        if not isinstance(data, dict):
            raise
        return _unchecked(annotation, data)


def _unchecked(annotation: Any, data: Any) -> Any:
    if not (isinstance(data, dict) and (choices := [*_choices(annotation)])):
        return data
    section = max(choices, key=lambda each: _likeness(each, data))
    if get_origin(section) is dict:
        return {key: _unchecked(get_args(section)[1], each) for key, each in data.items()}
    values = dict(data)
    for key in data.keys() & _keys(section):
        adapter, inner = _field(section, key)
        try:
            values[key] = adapter.validate_python(data[key])
        except ValidationError:
            values[key] = _unchecked(inner, data[key])
    return section.model_construct(**values)


def _choices(annotation: Any) -> Iterator[Any]:
    """The sections and the mappings that a value of this type can be."""
    if get_origin(annotation) is dict or (
        isinstance(annotation, type) and issubclass(annotation, Section)
    ):
        yield annotation
    else:
        for each in get_args(annotation):
            yield from _choices(each)


def _likeness(section: Any, data: dict[str, Any]) -> tuple[bool, int]:
    """Whether it is of the data's kind, and how many of the data's keys it has."""
    if get_origin(section) is dict:
        return False, 0
    kind = section.model_fields.get("kind")
    is_its_kind = kind is not None and data.get("kind") in get_args(kind.annotation)
    return is_its_kind, len(data.keys() & _keys(section))


def _keys(section: type[Section]) -> dict[str, str]:
    """The name of each field, by its key in a job."""
    return {field.alias or name: name for name, field in section.model_fields.items()}


@cache
def _field(section: type[Section], key: str) -> tuple[TypeAdapter[Any], Any]:
    section.model_rebuild()
    field = section.model_fields[_keys(section)[key]]
    whole: Any = Annotated[
        field.annotation, *field.metadata, Field(discriminator=field.discriminator)
    ]
    return TypeAdapter(whole), field.annotation


def keeps_as_stored(field: str) -> Any:
    """A validator for the field of a record that holds a job, or a part of one."""

    def read(cls: type[BaseModel], data: Any, check: Callable[[Any], Any]) -> Any:
        return _read(cls.model_fields[field].annotation, data, check)

    return field_validator(field, mode="wrap")(classmethod(read))
