"""Waiting out an outage of the database or the bucket, so that finished work is not lost."""

import logging
from collections.abc import Callable

from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_delay, wait_fixed

log = logging.getLogger(__name__)


def patiently(
    error: type[Exception], seconds: float, task: str, unless: Callable[[], bool] = bool
) -> Retrying:
    """Return what calls a function once a second for as long as it raises this error."""

    def note(state: RetryCallState) -> None:
        failure = state.outcome and state.outcome.exception()
        # The driver's own error, since SQLAlchemy's quotes the statement with users' values.
        log.warning("%s yet. %s", task, getattr(failure, "orig", failure))

    in_time = stop_after_delay(seconds)
    return Retrying(
        retry=retry_if_exception_type(error),
        stop=lambda state: in_time(state) or unless(),
        wait=wait_fixed(1),
        before_sleep=note,
        reraise=True,
    )
