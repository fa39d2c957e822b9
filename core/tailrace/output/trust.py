"""Whether to trust a result, and why, in a sentence or two."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from tailrace.estimates.catalogue import HARMLESS
from tailrace.schema.base import BaseResult, Caveat, Check
from tailrace.schema.result import Estimate
from tailrace.util.formatting import counted, figure

_SUBJECTS = {
    "step": "time step",
    "spinup": "spin-up",
    "repeatable": "repeatability",
    "parting": "parting of clones",
    "parent": "model's folder",
    "same_model": "model's identity",
}
_ROUGH = 10  # the ratio of an interval's ends


class Support(NamedTuple):
    """What a kind of result rests on."""

    basis: str
    ratios: Sequence[Estimate] = ()  # its answers that are known to within a factor


class Trust(NamedTuple):
    grade: Literal["sound", "rough", "doubtful", "bound"]
    verdict: str
    reason: str


def trust(support: Support, warnings: Sequence[Caveat], checks: Sequence[Check] = ()) -> Trust:
    graded = _graded(support, warnings, _named(checks, "failed"))
    passed, untested = _named(checks, "passed"), _named(checks, "not_tested")
    more = f" Tested: {', '.join(passed)}." * bool(passed)
    more += f" Not tested: {', '.join(untested)}." * bool(untested)
    verdict = graded.verdict + " as far as tested" * bool(untested and graded.grade == "sound")
    return Trust(graded.grade, verdict, graded.reason + more)


def doubts_of(result: BaseResult) -> list[str]:
    """The codes that go with a plot or a table, which is often shared without its result."""
    failed = [f"{each.name}_check_failed" for each in result.checks if each.outcome == "failed"]
    return [*failed, *(each.code for each in result.warnings)]


def subject_of(check: Check) -> str:
    """What it tests, in words."""
    return _SUBJECTS.get(check.name, check.name.replace("_", " "))


def _named(checks: Sequence[Check], outcome: str) -> list[str]:
    return [f"the {subject_of(each)}" for each in checks if each.outcome == outcome]


def _graded(support: Support, warnings: Sequence[Caveat], failed: list[str]) -> Trust:
    doubts = [*dict.fromkeys(w.code.replace("_", " ") for w in warnings if w.code not in HARMLESS)]
    if not all(each.estimate for each in support.ratios):
        reason = "The runs gave no estimate; the warnings say why."
        return Trust("bound", "Only a bound", f"{reason} {support.basis}")
    if doubts or failed:
        reasons = [f"The test of {' and '.join(failed)} failed."] * bool(failed)
        reasons += [f"{counted(len(doubts), 'warning')}: {', '.join(doubts)}."] * bool(doubts)
        return Trust("doubtful", "Read with care", f"{' '.join(reasons)} What to do is below.")
    widths = [e.high / e.low if e.low and e.high else float("inf") for e in support.ratios]
    if (widest := max(widths, default=1)) > _ROUGH:
        span = f"spans a factor of {figure(widest, 2)}" if widest < 1e300 else "has no end"
        return Trust("rough", "Rough", f"The interval {span}. {support.basis}")
    return Trust("sound", "Sound", support.basis)
