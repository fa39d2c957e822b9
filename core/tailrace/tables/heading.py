"""Telling a table's heading from the titles, comments and settings that stand above it."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tailrace.tables.cells import (
    VALUED,
    WIDE_SPACE,
    Kind,
    Splitter,
    is_comment,
    kind_of,
    trimmed,
)

_REACH = 40  # lines above the first row
_UNIT = re.compile(
    r"[(\[].*|.*[/%\xb0^*].*|[-=_+:|]+|\d+[sdn]|[a-z]{1,2}[23]?|y+|d?eg\w*|degrees?|utc|hpa|kpa"
    r"|(milli|centi)?met(er|re)s?|(sec(ond)?|min(ute)?|hour|day|year)s|sec|cfs|cms|psu|inch(es)?"
    r"|[ymdhs]{2,4}([-:. t]?[ymdhs]{2,4})+",
    re.IGNORECASE,
)
_MARK = re.compile(r"^\s*(#+!?|%+|!|//|@|[*$]+(?= )) ?")
_LABEL = re.compile(r"^\s*(FIELDS\s|(?i:col(umn)?s|fields|variables|format|header)\s*[:=])\s*")
_OF_TIME = re.compile(r"$|t$|.*(time|dat[eu]|year|day|step|iter|zeit|jahr|yy)", re.IGNORECASE)
_SENTENCE = re.compile(
    r"(?<=\w) (by|of|the|from|with|for|and|is|are|was|were|this|that|on|in|at|to) (?=\S)"
    r"|^[^(\[]*\w\s*(: | = )|[a-z]{3}\.$"
)
# One name to a line: "Column 3: level (m)", or the labels of a Grace plot.
_NUMBERED = re.compile(r"\W*(?:col(?:umn)?\.?|field) *#?(\d+)\b[\s:=.)-]*(\S.*)", re.IGNORECASE)
_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"')
_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')


class Heading(NamedTuple):
    names: list[str] | None = None
    units: list[str] | None = None
    line: str | None = None


def find_heading(
    above: list[str], splitter: Splitter, kinds: list[Kind], wanted: Sequence[str]
) -> Heading:
    """A line that has all of the `wanted` names is preferred, and then a list of the columns."""
    near = [line for line in above[-_REACH:] if not re.match(r"@(\s|TYPE)", line)]
    found = [
        (n, names) for n, line in enumerate(near) if (names := names_in(line, splitter, kinds))
    ]
    named = [each for each in found if wanted and all(matches(w, each[1]) for w in wanted)]
    found = [each for each in found if each in named or not _is_prose(near[each[0]], each[1])]
    listed = _listed_names(above, len(kinds))
    if not named and listed and (not found or is_comment(near[found[-1][0]])):
        return Heading(listed)
    if not found:
        return Heading()
    place = found.index((named or found)[-1])
    while not named and place and found[place - 1][0] == found[place][0] - 1:
        if _share_of_units(found[place][1]) < max(_share_of_units(found[place - 1][1]), 0.5):
            break
        place -= 1
    n, names = found[place]
    if len(near) - n > 4 and not named:  # prose that happens to have a word for each column
        return Heading(listed)
    below = [
        each
        for line in near[n + 1 : n + 2]
        if (each := names_in(line, splitter, kinds)) and _share_of_units(each) >= 0.5
    ]
    formats = below and all(re.fullmatch(r"\d+[sdn]|[-=_+:|]*", cell) for cell in below[0])
    return Heading(names, below[0] if below and not formats else None, near[n])


def _is_prose(line: str, names: list[str]) -> bool:
    """A sentence, or a setting and its value, can have as many parts as the table has columns."""
    values = [name for name in names if is_value(name)]
    if values and not _OF_TIME.match(names[0]):  # else they name stations or depths
        numbered = len(values) > 1 and names[-len(values) :] == values
        return not numbered or kind_of(values[0]) != "number"
    text = _unmarked(line).strip()
    spaced = names == text.split() and len(names) > 1
    return names[0].endswith(":") or (spaced and _SENTENCE.search(text) is not None)


def _listed_names(above: list[str], width: int) -> list[str] | None:
    names: dict[int, str] = {}
    for line in above:
        if found := _NUMBERED.fullmatch(line.strip()):
            names.setdefault(int(found[1]), found[2])
        elif found := _LEGEND.match(line):
            names[int(found[1] or found[2]) + 2] = found[3]
        elif (found := _AXIS.match(line)) and (found[1] == "x" or width == 2):
            names.setdefault(1 + (found[1] == "y"), found[2])
    first = 0 if 0 in names else 1
    if len(names) < 2 or max(names) - first >= width:
        return None
    return [names.get(n + first, "") for n in range(width)]


def _share_of_units(cells: list[str]) -> float:
    return sum(not cell or bool(_UNIT.fullmatch(cell)) for cell in cells) / len(cells)


def names_in(line: str, splitter: Splitter, kinds: list[Kind]) -> list[str] | None:
    """If the line has a name for each of such columns."""
    needed = max((n + 1 for n, kind in enumerate(kinds) if kind in VALUED), default=1)
    for names in _readings(_unmarked(line), splitter, len(kinds)):
        fits = len(names) >= needed and (not splitter.by_spaces or len(names) == len(kinds))
        valued = [name for name, kind in zip(names, kinds, strict=False) if kind in VALUED]
        wordy = any(re.search(r"[^\W\d]", name) and not is_value(name) for name in valued[:2])
        if fits and wordy and 2 * sum(map(bool, valued)) >= len(valued) + (len(valued) > 2):
            return names
    return None


def names_over(line: str, splitter: Splitter, width: int) -> list[str] | None:
    """If the line is words alone, one for each cell of the row under it."""
    names = names_in(line, splitter, ["number"] * width)
    plain = names and not any(map(is_value, names)) and not _is_prose(line, names)
    return names if plain else None


def is_value(cell: str) -> bool:
    return kind_of(cell) in VALUED and not re.fullmatch(r"\d+[sdn]", cell)


def _unmarked(line: str) -> str:
    """Without a comment's mark, a label such as "Columns:", or brackets around the whole."""
    text = _LABEL.sub("", _MARK.sub("", line))
    return whole[1] if (whole := re.fullmatch(r'\s*\((".*")\)\s*', text)) else text


def _readings(text: str, splitter: Splitter, width: int) -> Iterator[list[str]]:
    names = splitter.cells(text)
    if text.lstrip().startswith('"') and len(names) == width - 1 and splitter.by_spaces:
        yield ["", *names]  # R leaves out the heading of its row names
    if splitter.by_spaces and text.count(",") == width - 1 > 0:
        yield Splitter(",").cells(text)
    yield trimmed(names)
    if splitter.by_spaces:
        yield re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", text)
        yield Splitter(WIDE_SPACE).cells(text)
        if width == 1 and len(text) < 80 and not re.search("[,;]", text):
            yield [text.strip()]
    elif splitter.separator not in text and len(text.split()) == width:
        yield text.split()


def matches(name: str, names: Sequence[str]) -> list[int]:
    """By the closest spelling that any has: exact, in any case, or without units and marks."""

    def bare(text: str) -> str:
        return re.sub(r"[\W_]+", "", re.sub(r"\s+[(\[].*", "", text).casefold())

    for spelling in (str.strip, lambda text: text.strip().casefold(), bare):
        wanted = spelling(name)
        if wanted and (found := [n for n, each in enumerate(names) if spelling(each) == wanted]):
            return found
    return []
