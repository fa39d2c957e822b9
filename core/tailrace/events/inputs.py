"""The inputs of a learned score: how near the event is, and some of the model's observables."""

from collections.abc import Sequence
from dataclasses import replace

from tailrace.events.compiling import CompiledEvent, parse_on
from tailrace.formulas import compose, name
from tailrace.simulation.model import Model
from tailrace.simulation.simulator import Accumulator


def with_inputs(event: CompiledEvent, observables: Sequence[str], model: Model) -> CompiledEvent:
    """The event with the inputs as its last readings. The first input is `progress`."""
    monitor, accumulators = event.monitor, []
    # A moving mean has a memory that the model's state lacks: what is about to leave its window.
    for place, steps in enumerate([monitor.delay / 2, monitor.delay / 6] * bool(monitor.delay)):
        kept, rate = name(f"$recent{place}"), 1 / (1 + steps)
        update = compose("kept + rate * (new - kept)", kept=kept, rate=rate, new=monitor.delayed[0])
        accumulators.append(Accumulator(kept.name, 0.0, update))
    seen = [parse_on(model, text, "method.score.observables") for text in observables]
    inputs = (event.progress or event.approach, *(name(each.name) for each in accumulators), *seen)
    monitor = replace(
        monitor,
        accumulators=(*monitor.accumulators, *accumulators),
        readings=monitor.readings + inputs,
    )
    return replace(event, monitor=monitor, inputs=len(inputs))
