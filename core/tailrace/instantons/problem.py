"""An event as the solvers take it, and how much work they can afford on it."""

from dataclasses import dataclass

import numpy as np

from tailrace.events.compiling import CompiledEvent
from tailrace.formulas import Formula, compose
from tailrace.schema.event import Event, LevelEvent
from tailrace.simulation.model import ModelWithEquations
from tailrace.simulation.systems import SCHEMES, StartingLaw, System
from tailrace.util.errors import refusal

MAX_STEPS = 10**6
MAX_WORK = 4 * 10**9  # terms in one pass: a few seconds, since a pass cannot be cancelled
_CHEAP_WORK = 2 * 10**7
DEFAULT_ITERATIONS = 400
FEW_VARIABLES = 24  # up to this many, a fine mesh and many first guesses are cheap


@dataclass(frozen=True)
class Extreme:
    """The mean of a margin over `width` steps is to reach 0: at `horizon`, or at any step."""

    system: System
    law: StartingLaw
    margin: Formula
    horizon: int | None  # None: from an equilibrium, infinitely long ago
    width: int = 1
    any_step: bool = False

    @property
    def is_cheap(self) -> bool:
        steps = 4000 if self.horizon is None else self.horizon * (1 + 20 * self.any_step)
        return steps * terms_in_a_step(self.system) <= _CHEAP_WORK


def terms_in_a_step(system: System) -> int:
    formulas = *system.drift.values(), *system.noise.values()
    return len(SCHEMES[system.scheme]) * sum(each.size for each in formulas)


def extreme_of(
    model: ModelWithEquations, event: Event, compiled: CompiledEvent, infinite_horizon: bool
) -> Extreme:
    margin = compiled.approach
    if isinstance(event, LevelEvent):
        parts = {"sign": compiled.sign, "level": compiled.level}
        margin = compose("sign * (f - level)", f=compiled.subject, **parts)
    if infinite_horizon:
        return Extreme(model.system, model.law, margin, None)
    width = compiled.until if event.kind == "average" else compiled.monitor.delay or 1
    return Extreme(model.system, model.law, margin, compiled.until, width, event.kind == "maximum")


def check(
    model: ModelWithEquations, compiled: CompiledEvent, field: str, infinite_horizon: bool
) -> None:
    """Refuse what no solver here can do."""
    system = model.system
    if compiled.together:
        raise refusal(field, "an instanton is for one level of one mean or value; use auto or ams")
    if not system.sources and (infinite_horizon or not np.any(model.law.scatter)):
        raise refusal(
            field,
            "an instanton needs something random: give the model noise, with epsilon above 0, or "
            "list params or variables under model.uncertain",
        )
    if infinite_horizon and not (
        system.autonomous and "t" not in compiled.subject.substitute(system.observables).names
    ):
        raise refusal(
            field, "a path without a horizon needs a model and an event that are free of t"
        )
    if infinite_horizon and model.spec.uncertain:
        raise refusal("model.uncertain", "needs an event with a horizon; add one, or remove this")
    most = min(MAX_STEPS, MAX_WORK // terms_in_a_step(system))
    if not infinite_horizon and compiled.until > most:
        raise refusal(
            "event.horizon", f"is over {most:,} steps, the limit for an instanton of this model"
        )
