"""What the pilot of a similar job chose, for another pilot to begin from."""

from tailrace.events.study import Study
from tailrace.schema.method import MethodOptions, usable
from tailrace.util.errors import JobRefused


def prior_of(study: Study) -> MethodOptions | None:
    if (given := getattr(study.method, "prior", None)) is None:
        return None
    try:
        return usable(given)
    except JobRefused as refused:
        raise refused.moved("^method", "method.prior") from None
