"""Finding a table in the first lines of a file: its separator, its heading and its first row.

The rows come first. The later lines show which columns hold numbers and dates, the table begins at
the first line that is like them, and the heading is sought in whatever stands above that.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from tailrace.tables.cells import (
    SPACE,
    VALUED,
    WIDE_SPACE,
    Kind,
    Splitter,
    is_comment,
    kind_of,
    spans,
)
from tailrace.tables.errors import BadTable
from tailrace.tables.heading import find_heading, is_value, names_in
from tailrace.tables.logs import chosen_run
from tailrace.tables.numbers import is_missing_word, is_number

MAX_COLUMNS = 10_000

_BODY = 30  # lines that stand for the rest


@dataclass(frozen=True)
class Layout:
    splitter: Splitter
    first_line: int  # from 0
    kinds: list[Kind]  # what each column mostly holds
    names: list[str] | None = None
    units: list[str] | None = None
    heading_line: str | None = None
    places: list[tuple[int, int]] | None = None  # of the columns, if spaces align them
    earlier_run: int | None = None  # the line of its heading, in a log

    @property
    def width(self) -> int:
        return len(self.kinds)


def find_layout(
    lines: Sequence[str], wanted: Sequence[str] = (), separator: str | None = None
) -> Layout:
    """A line that has all of the `wanted` names is preferred as the heading."""
    if not (in_a_log := chosen_run(lines, wanted)):
        return _layout(lines, 0, wanted, separator)
    run, first_heading = in_a_log
    layout = _layout(lines[: run.rows.stop], run.rows.start, wanted, separator)
    return replace(layout, earlier_run=first_heading if first_heading < run.heading else None)


def _layout(
    lines: Sequence[str], earliest: int, wanted: Sequence[str], separator: str | None
) -> Layout:
    numbered = [
        line for line in lines[earliest:] if re.search(r"\d", line) and not is_comment(line)
    ]
    if not numbered:
        raise BadTable("it holds no numbers" if any(map(str.strip, lines)) else "it is empty")
    body = numbered[len(numbered) // 2 : -1] or numbered[-2:]  # the last may be cut short
    body = body[:: -(-len(body) // _BODY)]
    layouts = [_with(each, lines, earliest, body, wanted) for each in _splitters(body, separator)]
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
    could_be_marks &= '","' not in body[0]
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
    splitter: Splitter, lines: Sequence[str], earliest: int, body: list[str], wanted: Sequence[str]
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
        n
        for n, line in enumerate(lines[earliest:], earliest)
        if not is_comment(line) and _is_row(line, splitter, kinds)
    )
    first = _past_a_smaller_table(next(like_rows, len(lines)), lines, splitter, kinds)
    first -= _is_corrupt_row(lines[max(first - 2, 0) : first], splitter, kinds)
    above = [line for line in lines[:first] if line.strip(" \t" + splitter.separator)]
    names, units, line = find_heading(above, splitter, kinds, wanted)
    blank: Kind = "missing"
    kinds += [blank] * (len(names or ()) - width)
    aligned = [each for each in body if len(spans(each)) == width and splitter == Splitter(SPACE)]
    return Layout(splitter, first, kinds, names, units, line, _places(aligned))


def _valued_width(row: list[str]) -> int:
    return max((n + 1 for n, cell in enumerate(row) if kind_of(cell) != "word" and cell), default=0)


def _usual(cells: list[str]) -> Kind:
    counts = Counter(kind_of(cell) for cell in cells)
    valued = max((kind for kind in counts if kind in VALUED), key=counts.__getitem__, default=None)
    if valued and counts[valued] >= counts["word"] / 4:
        return valued
    return "word" if counts["word"] else "missing"


def _is_row(line: str, splitter: Splitter, kinds: list[Kind]) -> bool:
    cells = splitter.cells(line)
    pairs = [
        ("missing" if re.fullmatch(r"[*#]{2,}", cell) else kind_of(cell), kind)
        for cell, kind in zip(cells, kinds, strict=False)
        if kind in VALUED
    ]
    valued = sum(kind in VALUED for kind in kinds)
    if not any(found == usual for found, usual in pairs) or 2 * len(pairs) <= valued:
        return False
    if all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):  # a row of formats
        return False
    if ("date", "date") in pairs:
        return ("date", "number") not in pairs  # as a period in a preamble has
    fitting = [found == usual or (found == "missing" and usual != "date") for found, usual in pairs]
    roomy = not splitter.by_spaces or len(cells) <= len(kinds) + 1
    return fitting[0] and roomy and 3 * sum(fitting) > 2 * len(pairs)


def _is_corrupt_row(last_two: Sequence[str], splitter: Splitter, kinds: list[Kind]) -> bool:
    """A first row that has a word for a value must not pass for a second line of the heading."""
    if len(last_two) < 2 or is_comment(last_two[1]):
        return False
    cells = splitter.cells(last_two[1])
    valued = any(is_value(c) and kind_of(c) == kind for c, kind in zip(cells, kinds, strict=False))
    names = names_in(last_two[0], splitter, kinds) or []
    return valued and len(cells) == len(kinds) and bool(names) and not any(map(is_value, names))


def _past_a_smaller_table(
    first: int, lines: Sequence[str], splitter: Splitter, kinds: list[Kind]
) -> int:
    """A preamble can hold a few rows of its own, such as a station's places."""
    near = min(first + 30, first + (len(lines) - first) // 4)
    for n in range(near, first, -1):
        names = names_in(lines[n], splitter, kinds)
        # A row with a word in place of one value is still a row.
        wordy = names and not any(map(is_value, names)) and len(names) > 1
        wordy = wordy and not all(map(is_missing_word, names or ()))
        if wordy and not is_comment(lines[n]) and lines[n] not in lines[:first]:
            rest = range(n + 1, len(lines))
            return next((m for m in rest if _is_row(lines[m], splitter, kinds)), first)
    return first


def _places(lines: list[str]) -> list[tuple[int, int]] | None:
    columns = list(zip(*map(spans, lines), strict=True))
    places = [(min(start for start, _ in each), max(end for _, end in each)) for each in columns]
    return places if places and all(a[1] < b[0] for a, b in pairwise(places)) else None
