"""An instanton job, checked and with its defaults filled in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailrace.events.compiling import compile_event
from tailrace.instantons import problem
from tailrace.instantons.job import MAX_POINTS, InstantonJob, Solver
from tailrace.schema.event import LevelEvent
from tailrace.schema.job import Job, ModelStart
from tailrace.schema.validation import validate
from tailrace.simulation.catalog import find_family
from tailrace.simulation.model import ModelWithEquations, with_equations
from tailrace.simulation.stability import refuse_if_unstable
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobRefused, refusal

MAX_MESH = 2**25  # points x variables**2, which is what a mesh's matrices take


@dataclass(frozen=True)
class CheckedJob:
    asked: InstantonJob
    model: ModelWithEquations
    extreme: problem.Extreme | None = None
    ends: Floats | None = None

    @classmethod
    def prepare(cls, job: InstantonJob) -> "CheckedJob":
        task = _for_a_path(job) if job.path else _for_an_event(job)
        if not task._has_room:
            size = task.model.state_size
            raise refusal(
                "method.points", f"are too many for {size:,} variables; use fewer of either"
            )
        return task

    @property
    def _has_room(self) -> bool:
        points, size = self.solver.points or 0, self.model.state_size
        power = 1 if self.extreme and self.extreme.horizon else 2
        return points * size**power <= MAX_MESH and points * size <= 2**18

    def refined(self) -> "CheckedJob | None":
        """Give the same job with twice the points, unless they would not fit."""
        points = 2 * (self.solver.points or 0)
        method = self.solver.model_copy(update={"points": points})
        finer = replace(self, asked=self.job.model_copy(update={"method": method}))
        return finer if points <= MAX_POINTS and finer._has_room else None

    @cached_property
    def solver(self) -> Solver:
        size, given = self.model.state_size, self.asked.method or Solver()
        if self.extreme:
            name, points, starts = "adjoint", 200, 6 if self.extreme.is_cheap else 2
        elif size > problem.FEW_VARIABLES:
            name, points, starts = "gmam", 100, 2
        else:
            name, points, starts = "gmam", 800, 12 if size > 1 else 2
        usual = {
            "name": name,
            "points": points,
            "starts": starts,
            "iterations": problem.DEFAULT_ITERATIONS,
        }
        return Solver.model_validate(usual | given.model_dump())

    @cached_property
    def job(self) -> InstantonJob:
        filled = {"model": self.model.spec, "method": self.solver, "seed": self.asked.seed_or_new()}
        return self.asked.model_copy(update=filled)


def _configured(job: InstantonJob, start: ModelStart | None) -> ModelWithEquations:
    family = find_family(job.model.name)
    if family.describe().segment_steps:  # a black box: reject it as such, not for its start
        start = job.model.start
    return with_equations(
        family.configure(job.model.model_copy(update={"start": start})), "model.name"
    )


def _for_a_path(job: InstantonJob) -> CheckedJob:
    assert job.path
    models = []
    for field, state in (("path.from", job.path.from_), ("path.to", job.path.to)):
        if state == "stationary":
            raise refusal(field, "must be a point: give values, or name a state")
        try:
            models.append(_configured(job, state))
        except JobRefused as refused:
            raise refused.moved("^model.start", field) from None
    system, ends = models[0].system, np.array([each.origin for each in models])
    for wrong, field, message in (
        (job.model.uncertain, "model.uncertain", "is for an event with a horizon; remove it"),
        (not system.sources, "model", "has no noise, so it makes no transitions; add some"),
        (not system.autonomous, "path", "needs a model that is free of t; ask for an event"),
        (system.mixing is not None, "path", "needs noise at every site; ask for an event"),
        (np.array_equal(*ends), "path.to", "is the same as path.from"),
    ):
        if wrong:
            raise refusal(field, message)
    return CheckedJob(job, models[0], ends=ends)


def _for_an_event(job: InstantonJob) -> CheckedJob:
    assert job.event
    model = _configured(job, job.model.start)
    event = validate(Job, {"model": job.model, "event": job.event.within(model.dt)}).event
    assert isinstance(event, LevelEvent)
    compiled, spun_up = compile_event(event, model), model.law.spinup_steps != 0
    if spun_up and (event.kind == "average" or event.window):
        raise refusal("model.start", "a mean needs a given start, not a stationary one")
    infinite_horizon = spun_up or job.event.horizon is None
    problem.check(model, compiled, "model", infinite_horizon)
    if not infinite_horizon:  # the path is then one of the chain's
        refuse_if_unstable(model, compiled.until)
    extreme = problem.extreme_of(model, event, compiled, infinite_horizon)
    return CheckedJob(job, model, replace(extreme, law=replace(model.law, point=model.origin)))
