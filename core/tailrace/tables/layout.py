"""Finding a table in the first lines of a file: its separator, its heading and its first row.

The rows come first. The later lines show which columns hold numbers and dates, the table begins at
the first line that is like them, and the heading is sought in whatever stands above that.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from tailrace.tables.cells import (
    SPACE,
    WIDE_SPACE,
    Kind,
    Splitter,
    is_comment,
    kind_of,
    spans,
    trimmed,
)
from tailrace.tables.errors import BadTable
from tailrace.tables.numbers import is_missing_word, is_number

MAX_COLUMNS = 10_000

_BODY = 30  # lines that stand for the rest
_HEADING_REACH = 40  # lines above the first row
_VALUED = ("number", "date", "clock")
_UNIT = re.compile(
    r"[(\[].*|.*[/%\xb0^*].*|[-=_+:|]+|\d+[sdn]|[a-z]{1,2}[23]?|y+|d?eg\w*|degrees?|utc|hpa|kpa"
    r"|(milli|centi)?met(er|re)s?|(sec(ond)?|min(ute)?|hour|day|year)s|sec|cfs|cms|psu|inch(es)?"
    r"|[ymdhs]{2,4}([-:. t]?[ymdhs]{2,4})+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    splitter: Splitter
    first_line: int  # from 0
    kinds: list[Kind]  # what each column mostly holds
    names: list[str] | None = None
    units: list[str] | None = None
    heading_line: str | None = None
    places: list[tuple[int, int]] | None = None  # of the columns, if spaces align them

    @property
    def width(self) -> int:
        return len(self.kinds)


def find_layout(
    lines: Sequence[str], wanted: Sequence[str] = (), separator: str | None = None
) -> Layout:
    """A line that has all of the `wanted` names is preferred as the heading."""
    numbered = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    if not numbered:
        raise BadTable("it holds no numbers" if any(map(str.strip, lines)) else "it is empty")
    body = numbered[len(numbered) // 2 : -1] or numbered[-2:]  # the last may be cut short
    body = body[:: -(-len(body) // _BODY)]
    layouts = [_with(each, lines, body, wanted) for each in _splitters(body, separator)]
    headed = [each for each in layouts if each.names]
    if not headed and {each.splitter.separator for each in layouts} >= {",", SPACE}:
        return _comma_without_heading(layouts, numbered, len(wanted))
    return (headed or layouts)[0]


def _splitters(body: list[str], separator: str | None) -> list[Splitter]:
    """The likeliest first. Only a heading can choose another."""
    spaces = [Splitter(SPACE), Splitter(SPACE, glues=True), Splitter(WIDE_SPACE)]
    if any(map(_is_several_numbers, spaces[-1].cells(body[0]))):
        del spaces[-1]
    if separator is not None:
        return spaces if separator == SPACE else [Splitter(separator)]
    bare = [re.sub(r'"[^"]*"', "0", line) for line in body]

    def mostly(holds: list[bool]) -> bool:
        return sum(holds) >= 0.5 * len(holds)

    for each in ";|":
        if mostly([each in line and not ("\t" in line or '","' in line) for line in bare]):
            return [Splitter(each)]
    tabs = mostly(["\t" in line.strip(" ") for line in bare])
    if tabs and not mostly([bool(re.search(r",\s*\t", line)) for line in bare]):
        crowded = any(re.search(r"(^|\t) *[-+.\deE]+ +[-+.\deE]+ *($|\t)", line) for line in bare)
        return [*spaces, Splitter("\t")] if crowded else [Splitter("\t"), *spaces]
    with_commas = [token for line in bare for token in line.split() if "," in token]
    if not mostly(["," in line for line in bare]):
        return spaces
    could_be_marks = all(is_number(token) and token[-1] != "," for token in with_commas)
    return [Splitter(","), *spaces] if could_be_marks else [Splitter(",")]


def _is_several_numbers(cell: str) -> bool:
    return kind_of(cell) == "word" and all(map(is_number, cell.split()))


def _comma_without_heading(layouts: list[Layout], lines: list[str], wanted: int) -> Layout:
    """Lines such as 1991,58 could be two whole numbers, or one with a decimal comma."""
    by_comma, by_space = layouts[:2]
    if by_space.width > 1 or wanted == 1 or not all("," in line for line in lines):
        return by_space
    firsts = [line.partition(",")[0].strip() for line in lines]
    counts_up = all(a.isdigit() and b.isdigit() and int(a) < int(b) for a, b in pairwise(firsts))
    if counts_up or wanted or by_comma.width > 2 or any("." in line for line in lines):
        return by_comma
    raise BadTable(
        f"a line such as {lines[-1].strip()[:40]!r} could be one number or two; give the "
        "separator as ',' or, for a decimal comma, as ';'",
        "separator",
    )


def _with(
    splitter: Splitter, lines: Sequence[str], body: list[str], wanted: Sequence[str]
) -> Layout:
    rows = [splitter.cells(line) for line in body]
    if splitter.by_spaces:  # words at the end of a row are remarks, unless every row has them
        sizes = [_valued_width(row) for row in rows]
        width = max(min(map(len, rows)), sorted(sizes)[(len(sizes) * 9) // 10])
    else:
        width = max(sorted(map(len, rows))[len(rows) // 2], *map(_valued_width, rows[:1]))
    if width > MAX_COLUMNS:
        raise BadTable(f"it has over {MAX_COLUMNS:,} columns; put each value on a row")
    full = [row for row in rows if len(row) >= width] if splitter.by_spaces else rows
    kinds = [_usual([row[n] for row in full if n < len(row)]) for n in range(width)]
    like_rows = (
        n for n, line in enumerate(lines) if not is_comment(line) and _is_row(line, splitter, kinds)
    )
    first = _past_a_smaller_table(next(like_rows, len(lines)), lines, splitter, kinds)
    first -= _is_spoilt_row(lines[max(first - 2, 0) : first], splitter, kinds)
    above = [line for line in lines[:first] if line.strip(" \t" + splitter.separator)]
    line, names, units = _heading(above[-_HEADING_REACH:], splitter, kinds, wanted)
    blank: Kind = "missing"
    kinds += [blank] * (len(names or ()) - width)
    aligned = [each for each in body if len(spans(each)) == width and splitter == Splitter(SPACE)]
    return Layout(splitter, first, kinds, names, units, line, _places(aligned))


def _valued_width(row: list[str]) -> int:
    return max((n + 1 for n, cell in enumerate(row) if kind_of(cell) != "word" and cell), default=0)


def _usual(cells: list[str]) -> Kind:
    counts = Counter(kind_of(cell) for cell in cells)
    valued = max((kind for kind in counts if kind in _VALUED), key=counts.__getitem__, default=None)
    if valued and counts[valued] >= counts["word"] / 4:
        return valued
    return "word" if counts["word"] else "missing"


def _is_row(line: str, splitter: Splitter, kinds: list[Kind]) -> bool:
    cells = splitter.cells(line)
    pairs = [(kind_of(c), kind) for c, kind in zip(cells, kinds, strict=False) if kind in _VALUED]
    valued = sum(kind in _VALUED for kind in kinds)
    if not any(found == usual for found, usual in pairs) or 2 * len(pairs) <= valued:
        return False
    if all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):  # a row of formats
        return False
    if any(usual == "date" and found == usual for found, usual in pairs):
        return True
    fitting = [found == usual or (found == "missing" and usual != "date") for found, usual in pairs]
    roomy = not splitter.by_spaces or len(cells) <= len(kinds) + 1
    return fitting[0] and roomy and 3 * sum(fitting) > 2 * len(pairs)


def _is_spoilt_row(last_two: Sequence[str], splitter: Splitter, kinds: list[Kind]) -> bool:
    """A first row that has a word for a value must not pass for a second line of the heading."""
    if len(last_two) < 2 or is_comment(last_two[1]):
        return False
    cells = splitter.cells(last_two[1])
    valued = any(_is_value(c) and kind_of(c) == kind for c, kind in zip(cells, kinds, strict=False))
    return valued and len(cells) == len(kinds) and bool(_as_heading(last_two[0], splitter, kinds))


def _past_a_smaller_table(
    first: int, lines: Sequence[str], splitter: Splitter, kinds: list[Kind]
) -> int:
    """A preamble can hold a few rows of its own, such as a station's places."""
    near = min(first + 30, first + (len(lines) - first) // 4)
    for n in range(near, first, -1):
        names = _as_heading(lines[n], splitter, kinds)
        # A row with a word in place of one value is still a row.
        wordy = names and not any(map(_is_value, names)) and len(names) > 1
        wordy = wordy and not all(map(is_missing_word, names or ()))
        if wordy and not is_comment(lines[n]) and lines[n] not in lines[:first]:
            rest = range(n + 1, len(lines))
            return next((m for m in rest if _is_row(lines[m], splitter, kinds)), first)
    return first


def _heading(
    above: list[str], splitter: Splitter, kinds: list[Kind], wanted: Sequence[str]
) -> tuple[str | None, list[str] | None, list[str] | None]:
    found = [
        (n, names) for n, line in enumerate(above) if (names := _as_heading(line, splitter, kinds))
    ]
    if not found:
        return None, None, None
    named = [each for each in found if wanted and all(matches(w, each[1]) for w in wanted)]
    place = found.index((named or found)[-1])
    while not named and place and found[place - 1][0] == found[place][0] - 1:
        if (
            _share_of_units(found[place][1])
            <= max(_share_of_units(found[place - 1][1]), 0.5) - 1e-9
        ):
            break
        place -= 1
    n, names = found[place]
    if len(above) - n > 4 and not named:  # prose that happens to have a word for each column
        return None, None, None
    below = [each for m, each in found if m == n + 1 and _share_of_units(each) >= 0.5]
    formats = below and all(re.fullmatch(r"\d+[sdn]|[-=_+:|]*", cell) for cell in below[0])
    return above[n], names, below[0] if below and not formats else None


def _share_of_units(cells: list[str]) -> float:
    return sum(not cell or bool(_UNIT.fullmatch(cell)) for cell in cells) / len(cells)


def _as_heading(line: str, splitter: Splitter, kinds: list[Kind]) -> list[str] | None:
    text = re.sub(r"^\s*(#+|%+|!|//) ?", "", line)
    needed = max((n + 1 for n, kind in enumerate(kinds) if kind in _VALUED), default=1)
    for names in _readings(text, splitter, len(kinds)):
        fits = len(names) >= needed and (not splitter.by_spaces or len(names) == len(kinds))
        valued = [name for name, kind in zip(names, kinds, strict=False) if kind in _VALUED]
        wordy = any(re.search(r"[^\W\d]", name) and not _is_value(name) for name in valued[:2])
        if fits and wordy and 2 * sum(map(bool, valued)) >= len(valued) + (len(valued) > 2):
            return names
    return None


def _is_value(cell: str) -> bool:
    return kind_of(cell) in _VALUED and not re.fullmatch(r"\d+[sdn]", cell)


def _readings(text: str, splitter: Splitter, width: int) -> Iterator[list[str]]:
    names = splitter.cells(text)
    if text.lstrip().startswith('"') and len(names) == width - 1 and splitter.by_spaces:
        yield ["", *names]  # R leaves out the heading of its row names
    yield trimmed(names)
    if splitter.by_spaces:
        yield re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", text)
        yield Splitter(WIDE_SPACE).cells(text)
        if width == 1 and len(text) < 80 and not re.search("[,;]", text):
            yield [text.strip()]
    elif splitter.separator not in text and len(text.split()) == width:
        yield text.split()


def _places(lines: list[str]) -> list[tuple[int, int]] | None:
    columns = list(zip(*map(spans, lines), strict=True))
    places = [(min(start for start, _ in each), max(end for _, end in each)) for each in columns]
    return places if places and all(a[1] < b[0] for a, b in pairwise(places)) else None


def matches(name: str, names: Sequence[str]) -> list[int]:
    """By the closest spelling that any has: exact, in any case, or without units and marks."""

    def bare(text: str) -> str:
        return re.sub(r"[\W_]+", "", re.sub(r"\s+[(\[].*", "", text).casefold())

    for spelling in (str.strip, lambda text: text.strip().casefold(), bare):
        wanted = spelling(name)
        if wanted and (found := [n for n, each in enumerate(names) if spelling(each) == wanted]):
            return found
    return []
