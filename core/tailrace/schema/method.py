"""The `method` of a job. Its choices are the registered methods, each with its own options."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Union

from pydantic import Field, GetCoreSchemaHandler
from pydantic_core import core_schema

from tailrace.schema import extensions
from tailrace.schema.fields import Section
from tailrace.schema.validation import validate


class MethodOptions(Section):
    """As much of a method as the layers beneath `methods` see.

    A stored method that is no longer valid is of this very class, with its options as they were.
    """

    name: str

    samples: ClassVar[bool] = True  # if not, it counts in runs that were made before

    @property
    def needs_pilot(self) -> bool:
        """Whether some of its options must be found by a pilot run first."""
        return False

    @property
    def amplitude(self) -> float | None:
        """That by which its copies are perturbed, once any pilot has chosen it."""
        given = getattr(self, "perturbation", None)
        return None if given == "auto" else given


@dataclass(frozen=True)
class _Registered:
    """Has pydantic validate against the registry, which it reads when a job is first checked."""

    with_auto: bool

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        known = extensions.methods()
        choices = tuple(each for each in known if self.with_auto or not each.chooses_another)
        sections: list[type[Section]] = [MethodOptions, *choices]
        for each in sections:  # older pydantic does not build them to serialize
            each.model_rebuild()
        union = Union[choices]  # type: ignore[valid-type]  # noqa: UP007
        schema = handler.generate_schema(Annotated[union, Field(discriminator="name")])
        return {**schema, "serialization": core_schema.simple_ser_schema("any")}


AnyMethod = Annotated[MethodOptions, _Registered(with_auto=True)]
ChosenMethod = Annotated[MethodOptions, _Registered(with_auto=False)]


class _Chosen(Section):
    method: ChosenMethod


def usable(stored: dict[str, Any]) -> MethodOptions:
    """Raises `JobRefused` if the method, or one of its options, does not exist today."""
    return validate(_Chosen, {"method": stored}).method
