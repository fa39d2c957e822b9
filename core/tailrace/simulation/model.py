"""What every model offers, and the abilities that only some have.

Three things about a model are separate. It may be `costly`, which makes every default frugal. Its
formulas may be known, or it may be a `BlackBox`. And it may keep its states in files and run in
segments, as a `segmented.SegmentedModel` does. A program is a costly black box in segments, but an
emulator can be a quick black box in memory.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeGuard, cast

from tailrace.schema.grids import Fields
from tailrace.schema.guides import Guide
from tailrace.schema.job import ModelSpec
from tailrace.simulation.controls import Control
from tailrace.simulation.declared import Declared
from tailrace.simulation.simulator import ProgressCallback, Simulator
from tailrace.simulation.systems import StartingLaw, System
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal

DEFAULT_PERTURBATION = 1e-3
# Of a variable's spread. Splitting keeps whatever a perturbation adds to the score, so its bias is
# of first order: about this times the steepness of the tail.
SMALL_PERTURBATION = 3e-4


class Model(Protocol):
    """A model with its params, step and start chosen. Making one is quick and runs nothing."""

    @property
    def spec(self) -> ModelSpec:
        """As the job gave it, with every default filled in."""

    @property
    def dt(self) -> float: ...

    @property
    def observables(self) -> tuple[str, ...]: ...

    @property
    def fields(self) -> tuple[str, ...]: ...

    @property
    def state_size(self) -> int:
        """The numbers in one state: a guide to the memory and time that a replica takes."""

    @property
    def noisy(self) -> bool:
        """Whether two copies of a state diverge without a perturbation."""

    @property
    def autonomous(self) -> bool:
        """Whether the dynamics and the observables are independent of t."""

    @property
    def stationary(self) -> bool:
        """Whether starts are drawn from the stationary distribution."""

    @property
    def first_values(self) -> Mapping[str, float] | None:
        """The observables at step 0, or None if they are random or not known yet."""

    @property
    def costly(self) -> bool:
        """Whether a job can afford only hundreds of paths, and not millions."""

    @property
    def output_every(self) -> int:
        """The steps from one row of its observables to the next."""

    @property
    def restart_every(self) -> int:
        """The steps from one state that can be copied to the next."""

    def simulator(self, on_progress: ProgressCallback) -> Simulator: ...


class BlackBox(Model, Protocol):
    """A model that can only be run. It declares what would otherwise be read from its formulas."""

    @property
    def declared(self) -> Declared: ...


class ModelWithEquations(Model, Protocol):
    """A model whose formulas are known, so that it has a Hamiltonian."""

    @property
    def system(self) -> System: ...

    @property
    def law(self) -> StartingLaw: ...

    @property
    def origin(self) -> Floats:
        """The start as it was named, before any rounding to whole numbers of jumps."""

    def fields_of(self, variables: Floats, names: Sequence[str]) -> Fields:
        """From [frame, variable]."""

    def starting_at(self, states: Floats) -> Model:
        """The same model, in which a start is the row of `states` that its key picks, as it is."""

    def controlled(self, control: Control) -> Model:
        """The same model, which can also begin at the states that the control run kept."""

    def stepped(
        self, dt: float, paired_noise: bool = False, spinup: float | None = None
    ) -> "ModelWithEquations":
        """The same equations and scheme with another step. See `System.paired_noise`."""

    def measuring_steps(self, spinup: int) -> int:
        """The steps that it took to find that the spin-up needs so many; 0 if it was given."""

    def scaled(self, mean: Sequence[float], spread: Sequence[float]) -> Model:
        """The same model, whose perturbations are a share of each variable's spread."""

    def unguided(self) -> "ModelWithEquations": ...

    def guided(self, guide: Guide) -> Model:
        """The same model, pushed by the guide and carrying the variables of `schema.guides`."""


def is_black_box(model: Model) -> TypeGuard[BlackBox]:
    return hasattr(model, "declared")


def declared_by(model: Model) -> Declared:
    """Equations declare nothing, so they get the defaults."""
    return model.declared if is_black_box(model) else Declared()


def is_settled(model: Model) -> bool:
    """Whether its starts follow a long-run law, which is steady or repeats every year."""
    return model.stationary or declared_by(model).yearly


def usual_perturbation(model: Model) -> float:
    return declared_by(model).perturbation or DEFAULT_PERTURBATION


def with_equations(model: Model, field: str) -> ModelWithEquations:
    if is_black_box(model):
        raise refusal(
            field,
            f"an instanton needs the derivatives of a model's equations, and {model.spec.name} is "
            "a black box that can only be run; sample it with the method auto, whose result shows "
            "the paths to the event",
        )
    return cast(ModelWithEquations, model)
