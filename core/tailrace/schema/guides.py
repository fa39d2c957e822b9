"""Instantons in the form that guides sampling, as a job holds them."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from tailrace.schema.fields import WHOLE, Number, Positive, Section, field_error

MAX_ROUTES = 8
MAX_KNOTS = 512

Step = Annotated[int, Field(ge=0, le=10**9), WHOLE]


class Route(Section):
    """One instanton at a few steps, between which it is taken as straight."""

    share: Annotated[float, Field(ge=1e-6, le=1)] = Field(description="Of the replicas.")
    steps: list[Step] = Field(min_length=2, max_length=MAX_KNOTS)
    position: list[list[Number]]
    momentum: list[list[Number]] = Field(description="The slope of `log_chance` across the path.")
    log_chance: list[Number] = Field(description="Of the event from here, to leading order.")
    push: list[list[Number]] = Field(description="The mean given to each normal of a step.")
    start: list[Number] = Field(description="The mean given to each normal of the start.")
    multiplier: Number = Field(description="The slope of `log_chance` in a running mean.")

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        columns = self.position, self.momentum, self.log_chance, self.push
        widths = {len(row) for row in (*self.position, *self.momentum)}
        if (
            any(len(each) != len(self.steps) for each in columns)
            or any(before >= after for before, after in pairwise(self.steps))
            or widths != {len(self.start)}
            or len({len(row) for row in self.push}) != 1
        ):
            raise field_error("steps", "does not fit the rest; copy the guide whole from a result")
        return self


class Guide(Section):
    """The instantons of an event. Any guide gives an unbiased estimate; a poor one, a noisy one."""

    routes: list[Route] = Field(min_length=1, max_length=MAX_ROUTES)
    scale: list[Positive] | None = Field(
        None, description="Of each variable, where a path is placed by nearness and not by time."
    )
    converged: bool = True

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        shapes = {(len(route.start), len(route.push[0])) for route in self.routes}
        if len(shapes) != 1 or (self.scale and len(self.scale) != len(self.routes[0].start)):
            raise field_error("routes", "do not fit together; copy the guide whole from a result")
        return self


ROUTE = "$route"  # which one a path is pushed along


def ratio_name(route: int) -> str:
    """The log of a route's share times the density of a path under it, over the true density."""
    return f"$ratio{route}"


def lead_name(route: int) -> str:
    """The route's guess at the log of the event's probability from the present state."""
    return f"$lead{route}"
