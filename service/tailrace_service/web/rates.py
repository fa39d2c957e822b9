"""How often a caller may call."""

from time import monotonic

from fastapi import HTTPException

SUBMISSIONS = 200, 2000  # a second, and at once
REQUESTS = 2000, 10_000


class RateLimit:
    """A token bucket for each caller. Only the event loop uses it, so it needs no lock."""

    def __init__(self, what: str, a_second: int, at_once: int) -> None:
        self._what, self._a_second, self._at_once = what, a_second, at_once
        self._buckets: dict[object, tuple[float, float]] = {}

    def admit(self, caller: object) -> None:
        moment = monotonic()
        allowance, counted_at = self._buckets.get(caller, (self._at_once, moment))
        allowance = min(allowance + (moment - counted_at) * self._a_second, self._at_once)
        self._buckets[caller] = allowance - (allowance >= 1), moment
        if allowance < 1:
            detail = f"More than {self._a_second:,} {self._what} a second. Slow down."
            raise HTTPException(429, detail, {"Retry-After": "1"})
