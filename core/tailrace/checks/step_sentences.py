"""The check of the time step, as a result gives it."""

import math

from tailrace.checks.halving import Change
from tailrace.checks.step import MUCH
from tailrace.events.study import Study
from tailrace.schema.base import Check
from tailrace.schema.result import ChosenStep, Result
from tailrace.util.formatting import figure

_SCHEMES = {"euler": "Euler", "heun": "Heun", "rk4": "Runge-Kutta (rk4)"}
_COMMONER = 3.0  # the change in log p over which the curve's slope is taken


def of_a_chosen_step(study: Study, chosen: ChosenStep, result: Result) -> Check:
    chance, bias = result.probability, chosen.shift * _slope(result, chosen.slope)
    said = f"{_steps(study)} were chosen{_looks(study)}."
    said += f" Halving the step in ordinary runs puts its bias under {_size(bias)}"
    if not (chance.estimate and chance.std_error) or bias <= chance.std_error / chance.estimate:
        return Check(name="step", outcome="passed", sentence=f"{said}.")
    advice = "Run the job again with the precision that you want, or with a smaller model.dt."
    sentence = f"{said}, which is more than the answer's standard error. {advice}"
    return Check(name="step", outcome="not_tested", sentence=sentence)


def of_a_given_step(study: Study, change: Change | None, result: Result | None = None) -> Check:
    said = f"The answer is for {_steps(study)}{_looks(study)}. Ordinary runs with half that step"
    if change is None:
        return Check(name="step", outcome="not_tested", sentence=f"{said} could not be made.")
    slope = _slope(result, change.slope) if result else change.slope
    size, most = slope * abs(change.shift), slope * change.at_most
    if change.is_seen and size > MUCH:
        sentence = (
            f"{said} {'raise' if change.shift > 0 else 'lower'} the probability by a factor of "
            f"about {figure(math.exp(min(size, 300)), 2)}, so the equations themselves have "
            "another answer. Leave model.dt out to get that."
        )
        return Check(name="step", outcome="failed", sentence=sentence)
    if change.is_seen or slope * change.error < MUCH:
        found = f"about {_size(size)}" if change.is_seen else f"under {_size(most)}"
        sentence = f"{said} change the probability by {found}."
        return Check(name="step", outcome="passed", sentence=sentence)
    sentence = f"{said} look alike, but the test could have missed {_size(most)}."
    return Check(name="step", outcome="not_tested", sentence=sentence)


def of_a_program(study: Study) -> Check:
    sentence = f"The program keeps its own scheme, with steps of {study.model.dt:g}{_looks(study)}."
    return Check(name="step", outcome="not_tested", sentence=sentence)


def of_reactions(study: Study) -> Check:
    sentence = f"Jumps are simulated exactly, and the state is seen every {study.model.dt:g}."
    return Check(name="step", outcome="passed", sentence=sentence)


def _slope(result: Result, guess: float) -> float:
    """How fast log p falls as the level is approached, by the job's own curve if it shows that."""
    chance = result.probability.estimate
    if not (chance and guess) or result.level is None:
        return guess
    commoner = [
        (abs(point.level - result.level), math.log(point.probability / chance))
        for point in result.curve
        if math.log(point.probability / chance) > _COMMONER / 3
    ]
    distance, rise = min(commoner, key=lambda each: abs(each[1] - _COMMONER), default=(0, 0))
    return rise / distance if distance else guess


def _steps(study: Study) -> str:
    return f"{_SCHEMES[study.model.spec.scheme or 'euler']} steps of {study.model.dt:g}"


def _looks(study: Study) -> str:
    if study.event.kind not in ("maximum", "transition"):
        return ""
    every = study.model.dt * study.model.output_every
    return f", and the level is tested every {every:g}"


def _size(change: float) -> str:
    """A change in log p, in words."""
    if change < math.log(1.3):
        return f"{figure(max(100 * math.expm1(change), 0.1), 2)}%"
    return f"a factor of {figure(math.exp(min(change, 300)), 2)}"
