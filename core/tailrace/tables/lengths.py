"""Lengths of time and seasons, as a job writes them."""

import re
from typing import NamedTuple

DAYS_IN = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
MONTHS_IN = {"month": 1, "year": 12}
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)

_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day"}
_SHORT |= {"yr": "year", "y": "year", "annual": "year", "yearly": "year", "monthly": "month"}
_INITIALS = "JFMAMJJASOND" * 2


class Length(NamedTuple):
    amount: float
    unit: str | None  # None for the series' own time

    def __str__(self) -> str:
        amount = f"{self.amount:.4g}"
        return f"{amount} {self.unit}" + "s" * (amount != "1") if self.unit else amount


class Season(NamedTuple):
    first: int  # month, from 1
    months: int


def length_of(given: float | str) -> Length | None:
    if not isinstance(given, str):
        return Length(float(given), None) if 1e-100 <= given <= 1e100 else None
    found = re.fullmatch(
        r"(\d{1,15}(?:\.\d{0,15})?(?:e-?\d\d?)?)?[ -]?([a-z]*)", given.strip().lower()
    )
    if not found or not any(found.groups()) or not (count := float(found[1] or 1)):
        return None
    unit = _SHORT.get(found[2]) or _SHORT.get(found[2][:-1]) or found[2].removesuffix("s")
    return Length(count, unit or None) if unit in ("", *DAYS_IN, *MONTHS_IN) else None


def season_of(given: float | str) -> Season | None:
    """By the months' initials, as in DJF; by the first and last, as in Nov-Mar; or one month."""
    text = str(given).strip().lower()
    ends = [
        [n for n, month in enumerate(MONTHS, 1) if len(word) > 2 and month.lower().startswith(word)]
        for word in re.split(r" ?- ?| to ", text)
    ]
    if len(ends) < 3 and all(ends):
        return Season(ends[0][0], (ends[-1][0] - ends[0][0]) % 12 + 1)
    if 1 < len(text) <= 12 and (place := _INITIALS.find(text.upper())) >= 0:
        return Season(place + 1, len(text))
    return None
