"""Several methods on one question at equal cost: do they agree, and which did least work?"""

import itertools
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BaseModel, Field

from tailrace.estimates.catalogue import UNDERSTATED
from tailrace.running.comparing.differences import differences, in_words
from tailrace.running.preparing.preparation import prepare
from tailrace.schema.base import Caveat
from tailrace.schema.job import Job, Stop
from tailrace.schema.method import AnyMethod
from tailrace.schema.result import Estimate, Result
from tailrace.schema.validation import validate
from tailrace.util.errors import JobRefused, refusal

MAX_METHODS = 8
DEFAULT_PATHS = 100_000  # the default budget is the steps of so many direct runs
_CLOSE = 1.5  # a work is itself known only roughly


class ComparisonRequest(Job):
    """A job with further methods. Of `stop`, only `steps` counts: it is each method's budget."""

    methods: Annotated[list[AnyMethod], Field(min_length=1, max_length=MAX_METHODS)] = Field(
        description="Run beside the job's own `method`, if it has one."
    )


class Entry(BaseModel):
    """One method's outcome. The figures are null until its job has succeeded."""

    label: str = Field(description="The method, and the options that set it apart.")
    job_id: str
    status: str
    error: str | None = None
    probability: Estimate | None = None
    steps: int | None = None
    seconds: float | None = None
    work: float | None = Field(None, description="(std_error / estimate)**2 x steps.")
    trusted: bool = Field(False, description="No warning casts doubt on its error.")
    warnings: list[Caveat] = []
    model_fingerprint: str | None = None


class Comparison(BaseModel):
    id: str = Field(description="The ids of its jobs, joined by hyphens.")
    finished: bool = Field(description="Whether every job has ended.")
    entries: list[Entry]
    agree: bool | None = Field(description="All intervals overlap. Null with fewer than two.")
    disagreements: list[tuple[int, int]] = Field(description="Entries whose intervals are apart.")
    least_work: int | None = Field(description="Which of the trusted entries did least work.")
    verdict: str


def jobs_to_compare(data: Any) -> list[Job]:
    """A job for each method, all checked. Their seeds differ, so that they are independent."""
    asked = validate(ComparisonRequest, data)
    places = [(f"methods.{i}", method) for i, method in enumerate(asked.methods)]
    if asked.method is not None:
        places.insert(0, ("method", asked.method))
    if not 2 <= len(places) <= MAX_METHODS:
        raise refusal("methods", f"a comparison takes 2 to {MAX_METHODS} methods")
    question = Job(**{key: getattr(asked, key) for key in Job.model_fields if key != "method"})
    if getattr(question.event, "return_period", None):
        raise refusal("event.return_period", "each method would aim at a level of its own")
    stop = Stop(steps=DEFAULT_PATHS * prepare(question).compiled.path_steps)
    if asked.stop and asked.stop.budget:
        stop = Stop(steps=asked.stop.steps, total_steps=asked.stop.total_steps)
    jobs = []
    for offset, (place, method) in enumerate(places):
        seed = None if asked.seed is None else (asked.seed + offset) % 2**63
        jobs.append(question.model_copy(update={"method": method, "stop": stop, "seed": seed}))
        try:
            prepare(jobs[-1])
        except JobRefused as refused:
            raise refused.moved("^method", place) from None
    return jobs


def check_one_question(jobs: Sequence[Job]) -> None:
    if any((job.model, job.event) != (jobs[0].model, jobs[0].event) for job in jobs):
        apart = "; ".join(filter(None, map(in_words, differences(jobs))))
        raise refusal(
            "id",
            f"these jobs differ in their model or event{f' ({apart})' * bool(apart)}, so their "
            "methods cannot be compared. For the effect of a param, use kind: attribution",
        )
    if getattr(jobs[0].event, "return_period", None):
        raise refusal("id", "jobs that ask for a return period each aim at a level of their own")


def labels(jobs: Sequence[Job]) -> list[str]:
    """Each method's name, with the options in which it differs from a namesake."""
    methods = [job.method.model_dump() if job.method else {} for job in jobs]
    found = []
    for own in methods:
        namesakes = [each for each in methods if each["name"] == own["name"]]
        apart = [key for key in own if any(each.get(key) != own[key] for each in namesakes)]
        found.append(", ".join([own["name"], *(f"{key} {own[key]!s:.60}" for key in apart)]))
    return [
        f"{label} ({i + 1})" if found.count(label) > 1 else label for i, label in enumerate(found)
    ]


def with_result(entry: Entry, result: Result) -> Entry:
    chance, steps = result.probability, result.cost.steps
    measured = chance.std_error and chance.estimate
    figures = {
        "probability": chance,
        "steps": steps,
        "seconds": result.cost.seconds,
        "work": ((chance.std_error or 0) / measured) ** 2 * steps if measured else None,
        "trusted": UNDERSTATED.isdisjoint(each.code for each in result.warnings),
        "warnings": result.warnings,
        "model_fingerprint": result.model_fingerprint,
    }
    return entry.model_copy(update=figures)


def compare(entries: list[Entry], finished: bool) -> Comparison:
    bounds = {
        i: (chance.low, chance.high)
        for i, entry in enumerate(entries)
        if (chance := entry.probability) and (chance.low, chance.high) != (0, 1)
        if chance.low is not None and chance.high is not None
    }
    apart = [
        (i, j)
        for i, j in itertools.combinations(bounds, 2)
        if bounds[i][1] < bounds[j][0] or bounds[j][1] < bounds[i][0]
    ]
    ranked = sorted((each.work, i) for i, each in enumerate(entries) if each.work and each.trusted)
    agree = not apart if len(bounds) > 1 else None
    verdict = [_on_agreement(entries, agree, apart), _on_work(entries, ranked, apart)]
    if len({each.model_fingerprint for each in entries} - {None}) > 1:
        verdict.insert(0, "The model was edited between these jobs, so they may not be comparable.")
    return Comparison(
        id="-".join(entry.job_id for entry in entries),
        finished=finished,
        entries=entries,
        agree=agree,
        disagreements=apart,
        least_work=ranked[0][1] if ranked else None,
        verdict=" ".join(verdict) if finished else "Some of the jobs have not ended yet.",
    )


def _on_agreement(entries: list[Entry], agree: bool | None, apart: list[tuple[int, int]]) -> str:
    if agree is None:
        return "Fewer than two methods gave an interval, so nothing checks the answer."
    if agree:
        return "The intervals agree."
    pairs = "; ".join(f"[{entries[i].label}] and [{entries[j].label}]" for i, j in apart)
    return (
        f"The intervals do not agree: {pairs}. A sampler that misses a route to the event comes "
        "out low, so suspect the lower one, or an extrapolation."
    )


def _on_work(
    entries: list[Entry], ranked: list[tuple[float, int]], apart: list[tuple[int, int]]
) -> str:
    if not ranked:
        return "No method measured its error well enough to rank it; give more steps."
    (least, best), others = ranked[0], ranked[1:]
    if not others:
        return f"Only [{entries[best].label}] measured its error well enough to rank."
    ratio, second = others[0][0] / least, entries[others[0][1]].label
    margin = f": [{second}] would need {ratio:,.1f} times the steps for the same error."
    if ratio < _CLOSE:
        margin = f", but [{second}] is too close to tell apart."
    text = f"[{entries[best].label}] did least work{margin}"
    return text + " That holds only if it is right." * any(best in pair for pair in apart)
