"""Running many jobs on all cores."""

import hashlib
import json
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import get_args

import tailrace
from tailrace.methods.registry import METHODS
from tailrace.running.kinds import parse_result

CACHE = Path(".validation-cache")
_VERSIONS = {
    name: each.version
    for each in METHODS
    for name in get_args(each.model_fields["name"].annotation)
}


def job(model, event, method, seed=1, **stop):
    parts = {"model": model, "event": event, "method": method, "stop": stop}
    return {"seed": seed, **parts, "paths": {"keep": 0}}


def work_of(result):
    """The relative variance times the steps, of which the pilot's are a part."""
    chance = result.probability
    return (
        (chance.std_error / chance.estimate) ** 2 * result.cost.steps
        if chance.estimate
        else math.inf
    )


def run_here(jobs, measure=None):
    return [(measure or tailrace.run)(each) for each in jobs]


def run_on_all_cores(jobs, measure=None, reuse=False):
    """The results, or else what `measure` makes of each job, which must be plain data.

    With `reuse`, a job that an earlier run stored is not run again.
    """
    CACHE.mkdir(exist_ok=True)
    stored = _processes().map(partial(_run, measure=measure, reuse=reuse), jobs)
    return [(json.loads if measure else parse_result)(each) for each in stored]


def method_versions(names):
    """Today's version of each of these methods."""
    return ", ".join(f"{name} {_VERSIONS[name]}" for name in sorted(names)) or "no sampler"


def methods_of(jobs):
    return {name for each in jobs if each.get("kind") != "instanton" for name in _may_run(each)}


def _may_run(job):
    """`auto` may choose any other method."""
    name = (job.get("method") or {"name": "auto"})["name"]
    return _VERSIONS.keys() if name == "auto" else {name}


@cache
def _processes():
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def _run(job, measure, reuse):
    asked = [job, method_versions(methods_of([job])), *([measure.__name__] if measure else [])]
    digest = hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()
    file = CACHE / f"{digest[:24]}.json"
    if reuse and file.exists():
        return file.read_text()
    if measure:
        text = json.dumps(measure(job))
    else:
        text = tailrace.run(job).model_dump_json(exclude={"genealogy"})
    file.write_text(text)
    return text
