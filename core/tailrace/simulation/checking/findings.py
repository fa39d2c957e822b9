"""What one check of a model found."""

from typing import Literal

from pydantic import BaseModel, Field

Verdict = Literal["ok", "warning", "failed"]


class Finding(BaseModel):
    check: str
    verdict: Verdict
    message: str
    figures: dict[str, float] = {}
    is_fatal: bool = Field(False, exclude=True)  # whether it is certain to make answers wrong


def finding(check: str, verdict: Verdict, message: str, **figures: float) -> Finding:
    return Finding(check=check, verdict=verdict, message=message, figures=figures)
