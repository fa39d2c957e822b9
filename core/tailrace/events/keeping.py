"""Which jobs keep their ensemble, what it holds, and how large it may be."""

from tailrace.schema.event import Event, LevelEvent
from tailrace.schema.job import PathOptions
from tailrace.simulation.model import Model, is_black_box

MAX_NUMBERS = 250_000_000  # 2 GB
MAX_ROWS_IN_A_REPEAT = 20_000_000  # which are all in memory when they are counted
MAX_REPEATS = 10_000
_MOST_OBSERVABLES = 64


def usual_observables(model: Model) -> list[str]:
    """All of them; but if they are many, a model's variables are left out."""
    names = [*model.observables]
    if len(names) > _MOST_OBSERVABLES and not is_black_box(model):
        return names[: -model.state_size] or names[:_MOST_OBSERVABLES]
    return names


def kept_observables(event: Event, options: PathOptions, model: Model) -> tuple[str, ...]:
    """There are none if the job keeps no ensemble. A transition's paths end too soon for one."""
    is_wanted = model.costly if options.ensemble is None else options.ensemble
    return (*usual_observables(model),) if is_wanted and isinstance(event, LevelEvent) else ()


def has_room(rows: float, observables: int, repeats: float = 1) -> bool:
    """Say whether so many repeats can be kept, if each has so many rows."""
    is_few = rows <= MAX_ROWS_IN_A_REPEAT and repeats <= MAX_REPEATS
    return is_few and rows * (observables + 2) * repeats <= MAX_NUMBERS  # with weight and family
