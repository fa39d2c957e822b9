"""The seam between samplers and simulators.

A sampler sees a model only through `Simulator`, whose methods take batches of states. States
are opaque and never change once made; whoever receives one releases it. What to look for along a
path is data, a `Monitor`, so that an equation model can compile it and stay inside its kernel for
whole paths.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from tailrace.formulas import Formula, name, number
from tailrace.schema.grids import Fields
from tailrace.util.arrays import Flags, Floats, Ints, Keys, States

# Names that a monitor may use beside the model's observables, its params and t.
STEP = name("$step")
DELAYED = tuple(name(f"$delayed{line}") for line in range(4))
AGE = name("$age")  # in a model with dates: the steps since its `start_date`

NO_END = 2**52
KEPT_KEYS = 2**24  # a key that is drawn at random is as good as never below it
MAX_STATE_BYTES = 2**30  # that one simulator may hold
NOT_A_NUMBER = (
    "The event's or the score's formula was not a number {}. Look for the root or log of a "
    "negative value, or 0/0."
)
_NOTHING = number(0)

# Called by a simulator at least every second or so with the steps made since the last call.
# It raises to stop the work, after which the simulator is thrown away.
ProgressCallback = Callable[[int], None]


def ignore_progress(steps: int) -> None:
    """The progress callback for work that cannot be cancelled."""


@dataclass(frozen=True)
class Accumulator:
    """A running quantity, such as a sum or a maximum, that is carried as part of the state.

    At each step, the first included, it becomes `update`: a formula that can use its own last
    value and the new values of the accumulators before it.
    """

    name: str
    initial: float
    update: Formula


@dataclass(frozen=True)
class Monitor:
    """What to work out at each step of a path."""

    stop: Formula = _NOTHING  # the path ends where this holds
    hit: Formula = _NOTHING  # read at the end: did the event happen?
    margin: Formula = _NOTHING  # read at the end: how far beyond the level did the path get?
    score: Formula = _NOTHING
    gauge: Formula = _NOTHING  # the margin so far, for showing progress
    accumulators: tuple[Accumulator, ...] = ()
    # Each of DELAYED is the value of one of these `delay` steps ago, and 0 before the start.
    delayed: tuple[Formula, ...] = ()
    delay: int = 0
    takes_the_least: bool = False  # of the last `delay` values, in place of the one before them
    readings: tuple[Formula, ...] = ()  # read at the end
    trace: tuple[Formula, ...] = ()  # returned for every step


class Records(NamedTuple):
    """The states at which paths set a new highest score, each path's in the order set."""

    path: Ints
    score: Floats
    state: States


@dataclass
class Retry:
    """A segment of a program that failed, and ran when it was tried again."""

    step: int  # at which it ends
    repeats: bool  # whether one more run of it gave the same values
    # A sampler with unequal weights sets this to that of all the paths that pass through it.
    weight: float | None = None


class Paths(NamedTuple):
    """What became of each state given to `advance`."""

    steps: Ints
    hit: Flags
    margin: Floats
    score: Floats  # at the end
    readings: Floats  # [path, formula]
    ends: States  # empty unless asked for
    records: Records
    trace: Floats  # [path, steps since the state given, formula]; NaN after the path's end
    retries: Sequence[tuple[int, Retry]] = ()  # each with its path

    def weigh_retries(self, weights: Floats) -> None:
        """Give the retries the weights of their paths."""
        for path, retry in self.retries:
            retry.weight = weights[path]


class Started(NamedTuple):
    states: States
    spinup_steps: int  # for each state


class Simulator(Protocol):
    def prepare(self, monitor: Monitor) -> None:
        """Do ahead of time whatever is only done once, such as compiling."""

    def memory_steps(self) -> int:
        """About how long a path from a stationary start takes to forget it."""

    def start(self, keys: Keys, step: int | Ints = 0) -> Started:
        """Make one state for each key, independent of the others.

        A stationary start can be placed at a negative `step`. Until step 0, t stays at 0. With a
        control run, a key below `KEPT_KEYS` gives that one of its kept states, as it is.
        """

    def ready(
        self, states: States, keys: Keys, monitor: Monitor, until: Ints, records_above: Floats
    ) -> Flags:
        """Begin to run these paths, and wait until `advance` would return at once for some."""

    def advance(
        self,
        states: States,
        keys: Keys,
        monitor: Monitor,
        until: int | Ints,
        *,
        records_above: Floats | None = None,
        keep_ends: bool = False,
    ) -> Paths:
        """Run on from each state, with the noise of its key, to `monitor.stop` or step `until`.

        A key gives the same noise at the same step, so a path can be run again in any pieces.
        With `records_above`, keep each state whose score beats that and all before it. The state
        given is a candidate only where `records_above` is minus infinity. The states of one path
        must all be advanced with the same accumulators and delay.
        """

    def steps_of(self, states: States) -> Ints:
        """The step at which each state stands."""

    def branch(self, states: States) -> States:
        """Copy states, so that the copies outlive the originals."""

    def perturb(
        self, states: States, keys: Keys, amplitude: float, tentative: bool = False
    ) -> States:
        """Make slightly displaced copies: without noise, clones would never diverge.

        A `tentative` amplitude may be too large. If the model then breaks down, `advance` raises
        `JobFailed`, and the simulator and its other states can still be used.
        """

    def variables(self, states: States) -> Floats:
        """As [state, variable]. A program has none to show."""

    def fields(self, state: int) -> Fields:
        """Give those that a program stored for the segment that ends in this state."""

    def rescale(self, mean: Sequence[float], spread: Sequence[float]) -> None:
        """From now on, a perturbation's amplitude is a share of each variable's spread."""

    def release(self, states: States) -> None:
        """Free states that nothing will use again."""
