"""What the lines above a table declare: codes for no value, what flags mean, rejected periods."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tailrace.tables.dates import read_stamps, shape_of
from tailrace.tables.lengths import MONTHS

_NUMBER = r"(?<![\w.,-])[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?(?![\w%/-]|[.:]\d)"
_ABSENT = (
    r"(?:missing|null|no[ _-]?data|no[ _]value|fill[ _]?value|undef|invalid|\bnan\b|not available"
    r"|fehl(?:wert|end|kenn)|ausfall|ontbrek|manquant|lacune|faltante|mancant)"
)
_DECLARATION = re.compile(
    rf"\W*{_ABSENT}[ _]?(?:data|values?)?[ _]?(?:code|flag|marker|indicator)?"
    rf"(?:\W*?| (?:is|are) (?:\w+ (?:by|as|with|to) )?)({_NUMBER})\W*",
    re.IGNORECASE,
)
_A_COUNT = re.compile(r"number of|no\. of|count|total|percent|anzahl|nombre", re.IGNORECASE)
_MEANING = re.compile(
    r"""(?:^\W*?|[(\[,;:] *)['"]?(-?\w{1,3})['"]? *(?:=|: | - |\.\.\.) *['"]?([^,;)\]='"]+)"""
)
_REJECTED = re.compile(
    r"reject|exclu[ds]|discard|not (to be )?used?|unreliable|\bgaps\b|verworfen", re.IGNORECASE
)
_DAY = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4}|\d\d?[-/.]\d\d?[-/.]\d{4}"
_WHEN = re.compile(rf"(?<![\d.])({_DAY}|(?:1[5-9]|2[01])\d\d)(?![\d]|\.\d)")
_BETWEEN = re.compile(r"\s*(-|\u2013|to|until|through|\.\.+)\s*")
_SEPARATORS = re.compile(rf"(\W|\b(to|and|until|through)\b|{_WHEN.pattern})*")


class Code(NamedTuple):
    value: float
    certain: bool  # or only a number on a line that speaks of missing values


def missing_codes(lines: Sequence[str]) -> list[Code]:
    codes = []
    for line in lines:
        if re.search(_ABSENT, line, re.IGNORECASE) and not _A_COUNT.search(line):
            spaced = re.sub(r",(?=-|\d+[.,])|(?<=[^\d]),", " ", line)
            declared = _DECLARATION.fullmatch(spaced)
            for text in re.findall(_NUMBER, spaced):
                value = float(text.replace(",", "."))
                # "Missing values: 12" is a count.
                codes.append(Code(value, bool(declared) and (value < 0 or not _counts(line))))
    return codes


def _counts(line: str) -> bool:
    return re.search(r"(missing|null|invalid)( values| data)?\W*\d+\W*$", line, re.I) is not None


def explained_numbers(lines: Sequence[str]) -> dict[float, str]:
    """Negative numbers that are given another meaning, such as a trace of rain."""
    pattern = re.compile(rf"({_NUMBER}) *(?:=|for|voor|f\xfcr|pour|means|is) *([^();]+)")
    return {
        float(found[1].replace(",", ".")): found[0].strip()[:60]
        for line in lines
        for found in pattern.finditer(line)
        if found[1][0] == "-" and not re.search(_ABSENT, found[2], re.IGNORECASE)
    }


def meanings(lines: Sequence[str], name: str, place: int, is_only_flag: bool) -> dict[str, str]:
    """Of a column's flags: from a line that names the column, and the list that follows it."""
    bare = re.escape(re.sub(r"\s*[(\[].*", "", name))
    its_own = re.compile(
        rf"\bcol(umn)?\.? *{place}\b" + rf"|(?<!\w){bare}(?!\w)" * bool(bare), re.I
    )
    anothers = re.compile(r"\W*col(umn)?\.? *\d|\W*\d\d?-\d\d? ", re.IGNORECASE)
    found, inside = dict[str, str](), False
    for line in lines:
        pairs = _MEANING.findall(line)
        if its_own.search(line) or (is_only_flag and re.search("flag|quality", line, re.I)):
            inside = True
        elif anothers.match(line) or (not pairs and re.match(r"\W{0,3}\w", line)):
            inside = False
        if inside:
            found |= {flag: meaning.strip() for flag, meaning in pairs}
    return found


@dataclass
class Rejected:
    """The ends are included."""

    dates: list[tuple[str, str]] = field(default_factory=list)
    years: list[tuple[int, int]] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    first_month: int | None = 1  # of those years; None for water years that do not say


def rejected_periods(lines: Sequence[str]) -> Rejected:
    """Listed after a word such as "rejected", on its line or on the lines of dates under it."""
    found, inside = Rejected(), False
    for line in lines:
        if title := _REJECTED.search(line):
            inside, listed = True, re.split(r"[:=,]", line[title.end() :] + ":", maxsplit=1)[1]
            if _SEPARATORS.fullmatch(listed[:500]):
                _add(found, listed, are_a_range=False)
        elif inside and _WHEN.search(line) and _SEPARATORS.fullmatch(line[:500]):
            _add(found, line, are_a_range=len(_WHEN.findall(line)) == 2)
        elif inside := inside and bool(_WHEN.match(line.lstrip('#"\t ,;'))):
            found.unread.append(repr(line.strip()[:60]))
    for line in lines:
        if re.search(r"(water|hydrolog\w+)[ _-]?year", line, re.IGNORECASE):
            months = [n for n, m in enumerate(MONTHS, 1) if re.search(rf"\b{m[:3]}", line, re.I)]
            if months or found.first_month == 1:
                found.first_month = min(
                    months, key=lambda n: line.lower().find(MONTHS[n - 1][:3].lower()), default=None
                )
    return found


def _add(found: Rejected, text: str, are_a_range: bool) -> None:
    parts = _WHEN.split(text)
    periods: list[list[str]] = []
    for before, when in zip(parts[::2], parts[1::2], strict=False):
        if periods and (are_a_range or _BETWEEN.fullmatch(before)):
            periods[-1][1] = when
        else:
            periods.append([when, when])
    for first, last in periods:
        if first.isdigit() and last.isdigit():
            found.years.append((int(first), int(last)))
        elif all(map(shape_of, (first, last))) and not read_stamps([first, last]).unsure.any():
            found.dates.append((first, last))
        else:
            found.unread.append(f"{first} to {last}")
