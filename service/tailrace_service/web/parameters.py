"""The parameters that both the routes and the pages take."""

import re
from typing import Annotated

from fastapi import Depends, Path, Query

from tailrace.running.status import JOB_ID
from tailrace_workers.jobs.errors import NoSuchJob


async def _job_id(job_id: Annotated[str, Path(alias="id", description="The job's id.")]) -> str:
    if not re.fullmatch(JOB_ID, job_id):
        raise NoSuchJob
    return job_id


JobId = Annotated[str, Depends(_job_id)]
Search = Annotated[
    str, Query(max_length=200, description="Words of a job's name or model, or its id.")
]
