"""The view of a job that asks for a probability."""

from tailrace import summary
from tailrace.job import Job
from tailrace.plots import charts_of
from tailrace.plots.estimates import converging
from tailrace.result import Result
from tailrace.status import JobDetail
from tailrace_service.api.context import Context
from tailrace_service.pages.kinds import View

_SAID_ABOVE = ("Event", "Level", "Probability", "Return time", "Saving")


def view(service: Context, job: JobDetail, result: Result | None) -> View:
    question = job.job.question()
    if result is None:
        chance, chart = job.progress.estimate, converging(service.store.convergence(job.id))
        so_far = f"So far: probability {summary.describe_probability(chance)}." if chance else None
        if isinstance(job.job, Job) and getattr(
            job.job.event, "return_period", None
        ):  # it is that of a level on the way
            so_far = None
        return View(question, so_far, charts=[chart] if chart else [])

    rows = result.findings()
    said = dict(rows)
    asked = "Level" if result.return_level else "Probability"
    sentences = [f"The {asked.lower()} is {said[asked]}."]
    if wait := said.get("Return time"):
        lead = "It happens" if wait.startswith("about") else "The return time is"
        sentences.insert(0, f"{lead} {wait}.")
    if saving := said.get("Saving"):
        sentences.append(f"It took {saving} for the same error.")
    facts = [row for row in rows if row[0] not in _SAID_ABOVE]
    return View(question, sentences[0], sentences[1:], facts, [*charts_of(result).values()])
