"""A perturbation that is small in every variable, whatever the model's units."""

import math
from dataclasses import replace

import numpy as np

from tailrace.formulas import name
from tailrace.methods.base import STARTS_TO_SCALE
from tailrace.methods.pilots.trials import Trials
from tailrace.schema.measured import Calibration
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.model import SMALL_PERTURBATION, is_black_box, usual_perturbation
from tailrace.simulation.simulator import NO_END, Monitor, Simulator
from tailrace.util.arrays import Floats, Keys
from tailrace.util.randomness import Purpose, derive, replica_keys

_PATHS, _FEWEST_PATHS = 32, 2
_LARGEST_MOVE = 0.01  # of an observable's spread, in a program's first segment


def scales_of(variables: Floats) -> Calibration:
    """From [state, variable]."""
    return Calibration(
        mean=[float(f"{each:.8g}") for each in variables.mean(axis=0)],
        spread=[float(f"{each:.4g}") * (each > 1e-99) for each in variables.std(axis=0)],
    )


def scale_perturbation(trials: Trials) -> None:
    """Give the pilot's methods their default amplitude, and for equations the spreads."""
    study, keys = trials.study, trials.new_keys()
    if is_black_box(study.model):
        lowered = trials.within(math.inf, lambda simulator: _lowered(trials, simulator, keys))
        trials.perturbation = lowered or usual_perturbation(study.model)
        return

    def measure(simulator: Simulator) -> Calibration:
        event = study.compiled
        path = event.path_steps * (not study.model.stationary)  # its starts show the spreads
        affordable = trials.steps_left / 4 / (path + spinup_of(simulator) + 1)
        places = replica_keys(keys, int(np.clip(affordable, _FEWEST_PATHS, _PATHS)))
        states = simulator.start(derive(places, Purpose.START)).states
        if path:
            until = 100 * path if event.until == NO_END else path
            ends = simulator.advance(states, places, event.monitor, until, keep_ends=True).ends
            states = np.concatenate([states, ends])
        return scales_of(simulator.variables(states))

    # Without the spreads nothing is safe, so these few paths may pass the pilot's share.
    spare = replace(trials, allowance=math.inf, steps=0, spinup_steps=0)
    trials.scales = spare.within(math.inf, measure)
    trials.steps += spare.steps
    trials.spinup_steps += spare.spinup_steps
    trials.perturbation = SMALL_PERTURBATION


def _lowered(trials: Trials, simulator: Simulator, keys: Keys) -> float:
    """A program's variables are hidden, so its scale is how far the event's observables move."""
    model, places = trials.study.model, replica_keys(keys, STARTS_TO_SCALE)
    amplitude = usual_perturbation(model)
    states = simulator.start(derive(places, Purpose.START)).states
    copies = simulator.perturb(states, derive(places, Purpose.PERTURBATION), amplitude)
    monitor = Monitor(trace=tuple(map(name, trials.study.observed)))
    both = np.concatenate([states, copies])
    traces = simulator.advance(both, np.tile(places, 2), monitor, model.restart_every).trace
    plain, moved = np.split(traces, 2)
    first = model.output_every
    gaps = np.sqrt(((moved - plain)[:, first] ** 2).mean(axis=0))
    spreads = plain.std(axis=(0, 1))
    move = float((gaps / np.where(spreads > 0, spreads, np.inf)).max())
    if not move > _LARGEST_MOVE:
        return amplitude
    return float(f"{amplitude * SMALL_PERTURBATION / move:.2g}")
