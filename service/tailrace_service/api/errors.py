"""The errors that routes can answer with, as the API's description lists them."""

from typing import Any

from pydantic import BaseModel, Field

from tailrace.util.errors import Problem


class Error(BaseModel):
    detail: str = Field(description="What is wrong, and what to do about it.")


class Refusal(BaseModel):
    """The input is invalid. Nothing was stored or run."""

    detail: list[Problem]


MEANINGS = {
    401: "The request carried none of the service's tokens.",
    403: "The job is another user's, or an open service was called from elsewhere than localhost.",
    404: "There is no such job.",
    409: "The request does not suit the state of the job.",
    413: "The body is too large.",
    422: "The input was rejected; each problem names its field and how to fix it.",
    429: "Too many requests or submissions, or too many unfinished jobs.",
    503: "The database or the bucket is not answering, or its disk is full. Try again.",
    507: "The service's disk is full.",
}


def documented(*codes: int) -> dict[int | str, dict[str, Any]]:
    return {
        code: {"model": Refusal if code == 422 else Error, "description": MEANINGS[code]}
        for code in codes
    }
