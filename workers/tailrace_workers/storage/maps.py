"""A result's maps, which are a file in the job's folder and are named after the result."""

import hashlib
from pathlib import Path

from tailrace.schema.base import BaseResult, maps_of
from tailrace.util.folders import job_folder
from tailrace.util.storage import storage

MAPS = "maps-"


def save(job_id: str, result: BaseResult) -> None:
    """Before the result is committed, so that no result is without them."""
    if (maps := maps_of(result)) is not None:
        storage().write(file_of(job_id, result.model_dump_json()), maps)


def load(job_id: str, result_json: str) -> bytes | None:
    try:
        return storage().read(file_of(job_id, result_json))
    except FileNotFoundError:
        return None


def file_of(job_id: str, result_json: str) -> Path:
    return job_folder(job_id) / f"{MAPS}{hashlib.sha256(result_json.encode()).hexdigest()[:16]}.npz"
