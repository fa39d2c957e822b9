"""Each method's options: checked against the event and the model, with their defaults filled in."""

import math
from dataclasses import replace

from tailrace.catalog import Model, with_equations
from tailrace.errors import refusal
from tailrace.events import MAX_PATH_STEPS, Question, can_slide, pose, whole_steps
from tailrace.instantons import methods as instantons
from tailrace.job import (
    Automatic,
    BlockMaxima,
    Cloning,
    Direct,
    Ergodic,
    Event,
    Guided,
    LevelEvent,
    Method,
    Splitting,
    Steering,
    Stop,
)
from tailrace.learning.inputs import watching
from tailrace.scores import build_score, default_score, with_potential
from tailrace.times import time_at

DEFAULT_PERTURBATION = 1e-3
_DEFAULT_INTERVALS = 20
_DEFAULT_BLOCKS = 100
_COSTLY_REPLICAS = 100
_HORIZONS_IN_A_RUN = 10
_DEFAULT_LOOKS, _MOST_LOOKS = 1000, 10_000
_BREADTH, _BREADTH_OF_A_RANGE = 0.15, 0.6


def fit_method(
    method: Method, event: Event, question: Question, model: Model, stop: Stop
) -> tuple[Method, Question]:
    """The filled method, and the question with what the method needs watched."""
    if isinstance(method, Automatic):
        return method, question
    if isinstance(method, BlockMaxima):
        return _block_maxima(method, event, question, stop, model), question
    replicas = method.replicas or _default_replicas(method, stop, question, model)
    method = method.model_copy(update={"replicas": replicas})
    if isinstance(method, Direct):
        return method, question
    if isinstance(method, Ergodic):
        return _ergodic(method, event, question, model)
    if isinstance(method, Guided):
        return _guided(method, event, question, model)
    if model.noisy and method.perturbation is not None:
        raise refusal("method.perturbation", "the model's own noise parts its copies; remove it")
    usual = usual_perturbation(model)
    if model.traits and not model.traits.adjustable and method.perturbation not in (None, usual):
        raise refusal("method.perturbation", "the model's perturb takes no {amplitude}; remove it")
    if not model.noisy and model.first_values is None and method.perturbation is None:
        method = method.model_copy(update={"perturbation": usual})
    if isinstance(method, Splitting):
        return _splitting(method, replicas, event, question, model)
    if isinstance(method, Steering):
        return _steering(method, event, question, model), question
    return _cloning(method, event, question, model)


def usual_perturbation(model: Model) -> float:
    return (model.traits and model.traits.perturbation) or DEFAULT_PERTURBATION


def _steering(method: Steering, event: Event, question: Question, model: Model) -> Steering:
    if not isinstance(event, LevelEvent):
        raise refusal("method.name", "steer needs a horizon and a level; use auto or ams")
    steps, inputs = method.score.steps, watching(question, method.score.observables, model).inputs
    starts = steps[0] == 0 or (steps[0] < 0 and model.stationary)
    on_time = steps[-1] < question.until and not any(step % question.grain for step in steps)
    if not (starts and on_time and inputs == len(method.score.centre)):
        raise refusal("method.score", "was learned for another horizon, window or start; use auto")
    breadth = _BREADTH if event.curve_from is None else _BREADTH_OF_A_RANGE
    if 2 * (method.islands or 1) > (method.replicas or 0):
        raise refusal("method.islands", "must be at most half of method.replicas")
    usual = {"breadth": breadth, "islands": 1}
    return method.model_copy(update={k: v for k, v in usual.items() if getattr(method, k) is None})


def _guided(
    method: Guided, event: Event, question: Question, model: Model
) -> tuple[Guided, Question]:
    instantons.check(method, event, question, model)
    # Reactions are not pushed, so cloning does all the work; without noise it can do none.
    intervals = (
        5 * _DEFAULT_INTERVALS if with_equations(model, "").system.reactions else _DEFAULT_INTERVALS
    )
    usual = max(1, question.until // intervals) if model.noisy else question.until
    method = method.model_copy(update={"interval": method.interval or time_at(usual, model.dt)})
    steps = whole_steps(method.interval or 0, model, "method.interval", MAX_PATH_STEPS)
    if steps > question.until:
        raise refusal("method.interval", f"must be at most the horizon, {event.horizon:g}")
    watch = question.watch
    if method.guide:
        watch = replace(watch, score=instantons.potential(method.guide, question))
    return method, replace(question, watch=watch, interval=steps)


def _default_replicas(method: Method, stop: Stop, question: Question, model: Model) -> int:
    """Many, unless the budget would then hold too few repeats."""
    usual = {Direct: (1000, 1, 10), Splitting: (500, 50, 200), Ergodic: (128, 2, 400)}
    many, few, paths_each = usual.get(type(method), (1000, 50, 30))
    affordable = (stop.steps or 10**15) // (paths_each * question.path_steps)
    return min(_COSTLY_REPLICAS if model.traits else many, max(few, affordable))


def _ergodic(
    method: Ergodic, event: Event, question: Question, model: Model
) -> tuple[Ergodic, Question]:
    if not can_slide(event, question, model):
        raise refusal(
            "method.name",
            "ergodic needs a final event, start: stationary, and a model and an observable that "
            "are free of t; use auto",
        )
    horizon, every = question.until, model.traits.output_every if model.traits else 1
    duration = method.duration or time_at(_HORIZONS_IN_A_RUN * horizon, model.dt)
    until = whole_steps(duration, model, "method.duration", MAX_PATH_STEPS)
    if until < horizon:
        raise refusal("method.duration", f"must be at least the horizon, {event.horizon:g}")
    usual = every * max(1, math.ceil((until - horizon) / every / _DEFAULT_LOOKS))
    interval = method.interval or time_at(usual, model.dt)
    steps = whole_steps(interval, model, "method.interval", MAX_PATH_STEPS)
    if (until - horizon) // steps >= _MOST_LOOKS:
        raise refusal("method.interval", f"gives over {_MOST_LOOKS:,} looks at a run; lengthen it")
    method = method.model_copy(update={"duration": duration, "interval": interval})
    return method, replace(question, until=until, interval=steps, slides=True)


def _block_maxima(
    method: BlockMaxima, event: Event, question: Question, stop: Stop, model: Model
) -> BlockMaxima:
    if not isinstance(event, LevelEvent):
        raise refusal("method.name", "gev needs an observable to extrapolate; use ams")
    affordable = (stop.steps or 10**15) // question.until
    paths = min(affordable, (method.replicas or affordable) * (stop.repeats or affordable))
    # Long blocks fit the limit law better, but a fit also needs many of them.
    longest = min(10 if model.traits else 100, max(1, paths // _DEFAULT_BLOCKS))
    block = method.block or max(
        size for size in range(1, longest + 1) if (method.replicas or size) % size == 0
    )
    blocks = max(1, min(_DEFAULT_BLOCKS, affordable // (10 * block), 10**6 // block))
    replicas = method.replicas or block * blocks
    if replicas % block:
        near = f"{max(block, replicas - replicas % block):,}"
        raise refusal("method.replicas", f"must be a whole number of blocks of {block}; use {near}")
    return method.model_copy(update={"replicas": replicas, "block": block})


def _splitting(
    method: Splitting, replicas: int, event: Event, question: Question, model: Model
) -> tuple[Splitting, Question]:
    # Replacing a tenth at a time costs no more work than one at a time, and runs in parallel.
    kill = method.kill or max(1, replicas // 10)
    if kill >= replicas:
        raise refusal("method.kill", f"must be less than method.replicas, which is {replicas}")
    stationary = model.stationary
    if not stationary and method.run_in is not None:
        raise refusal("method.run_in", "needs start: stationary; remove it")
    if method.variant == "no_extinction" and not model.noisy:
        raise refusal(
            "method.variant", "a model without noise has no step to draw again; remove it"
        )
    if instantons.uses_instanton(method):
        instantons.check(method, event, question, model)
    elif method.guide:
        raise refusal("method.guide", "needs score: instanton")
    filled = {
        "kill": kill,
        "variant": method.variant or "classic",
        "score": default_score(event) if method.score is None else method.score,
        "run_in": "auto" if stationary and method.run_in is None else method.run_in,
    }
    method = method.model_copy(update=filled)
    run_in = _run_in(method, model)
    watch = replace(question.watch, score=build_score(method, event, question, model))
    return method, replace(question, watch=watch, run_in=run_in and question.in_grains(run_in))


def other_horizons(method: Method, event: Event, model: Model, stop: Stop) -> list[Question]:
    """The same question at each of the method's `horizons` but the event's own."""
    if not isinstance(method, Splitting) or method.horizons is None:
        return []
    if event.kind not in ("average", "final"):
        raise refusal(
            "method.horizons", "a rate function needs an average, or a final value such as x/t"
        )
    horizons = sorted(set(method.horizons) - {event.horizon})
    if not horizons:
        raise refusal("method.horizons", "needs a horizon that differs from the event's")
    questions = []
    for horizon in horizons:
        whole_steps(horizon, model, "method.horizons", MAX_PATH_STEPS)
        other = event.model_copy(update={"horizon": horizon})
        questions.append(fit_method(method, other, pose(other, model), model, stop)[1])
    return questions


def _run_in(method: Splitting, model: Model) -> int | None:
    if method.run_in == "auto":
        return None
    if (method.run_in or 0) > MAX_PATH_STEPS * model.dt:
        raise refusal("method.run_in", f"is over the limit of {MAX_PATH_STEPS:,} steps")
    return round((method.run_in or 0) / model.dt)


def _cloning(
    method: Cloning, event: Event, question: Question, model: Model
) -> tuple[Cloning, Question]:
    if not isinstance(event, LevelEvent):
        raise refusal("method.name", f"{method.name} needs an observable to tilt; use ams")
    about_a_mean = event.kind == "average" or event.window is not None
    if method.name == "gktl" and not about_a_mean:
        raise refusal("method.name", "gktl favours high means, not high values; use gpa or ams")
    if method.name == "gpa" and about_a_mean:
        raise refusal("method.name", "gpa favours high values, not high means; use gktl or ams")
    if method.interval is None:
        steps = max(1, question.until // _DEFAULT_INTERVALS)
        steps = min(question.in_grains(steps), question.until)
        method = method.model_copy(update={"interval": time_at(steps, model.dt)})
    elif method.interval > event.horizon:
        raise refusal("method.interval", f"must be at most the horizon, {event.horizon:g}")
    assert method.interval is not None
    question = replace(
        question,
        watch=with_potential(method, event, question, model),
        interval=whole_steps(method.interval, model, "method.interval", MAX_PATH_STEPS),
        # A high value grows from a rare start as it does in splitting; a long mean hardly does.
        run_in=None if method.name == "gpa" and model.stationary else 0,
    )
    return method, question
