"""An instanton job, from its checks to its result."""

from tailrace.instantons.checking import CheckedJob
from tailrace.instantons.job import InstantonJob
from tailrace.instantons.result import InstantonResult
from tailrace.schema.base import Report


def check(job: InstantonJob, thorough: bool) -> InstantonJob:
    return CheckedJob.prepare(job).job


def run(job: InstantonJob, report: Report) -> InstantonResult:
    from tailrace.instantons.solving import solve  # late: checking a job must not need numba

    return solve(CheckedJob.prepare(job), report)
