"""Rate limits."""

from time import monotonic

from fastapi import HTTPException

SUBMISSIONS = 200, 2000  # per second, and in a burst
REQUESTS = 2000, 10_000


class RateLimit:
    """A token bucket for each caller. Only the event loop uses it, so it needs no lock."""

    def __init__(self, what: str, per_second: int, burst: int) -> None:
        self._what, self._per_second, self._burst = what, per_second, burst
        self._buckets: dict[object, tuple[float, float]] = {}

    def admit(self, caller: object) -> None:
        moment = monotonic()
        allowance, counted_at = self._buckets.get(caller, (self._burst, moment))
        allowance = min(allowance + (moment - counted_at) * self._per_second, self._burst)
        self._buckets[caller] = allowance - (allowance >= 1), moment
        if allowance < 1:
            detail = f"More than {self._per_second:,} {self._what} a second. Slow down."
            raise HTTPException(429, detail, {"Retry-After": "1"})
