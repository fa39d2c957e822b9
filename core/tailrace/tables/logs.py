"""Finding a table in a program's log, where runs of rows lie between lines of prose."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from tailrace.tables.cells import SPACE, Splitter, is_comment
from tailrace.tables.heading import is_value, matches, names_over

BEGINS_WITH_A_WORD = re.compile(r"""[ \t"'(\[]*[^\W\d]""")


@dataclass
class Run:
    """Lines count from 0."""

    heading: int
    rows: range
    width: int
    names: list[str] | None
    size: int  # with the rows that go on after an interruption


def chosen_run(lines: Sequence[str], wanted: Sequence[str]) -> tuple[Run, int] | None:
    """The longest with the `wanted` names, and the line of the first heading like its own.

    None unless the lines are a log.
    """
    is_text = [bool(BEGINS_WITH_A_WORD.match(line)) or is_comment(line) for line in lines]
    if False not in is_text or True not in is_text[is_text.index(False) :]:
        return None
    runs = _runs(lines, is_text)
    named = [r for r in runs if wanted and all(matches(name, r.names or ()) for name in wanted)]
    best = max(named or runs, key=lambda run: run.size, default=None)
    if best is None or not best.names:
        return None
    alike = [run for run in runs if run.names and run.names[0] == best.names[0]]
    if not named:
        rivals = [run for run in runs if run.width == best.width and run not in alike]
        texts = (line for line, text in zip(lines, is_text, strict=True) if text)
        # Rows can begin with a word too, such as a station's name.
        starts = Counter(line.lstrip()[:3] for line in texts if not is_comment(line))
        if any(run.size > 1 for run in rivals) or max(starts.values(), default=0) > best.size:
            return None
    return best, alike[0].heading


def _runs(lines: Sequence[str], is_text: list[bool]) -> list[Run]:
    runs: list[Run] = []
    filled = (n for n, line in enumerate(lines) if line.strip())
    above: list[int] = []
    for text, group in groupby(filled, is_text.__getitem__):
        numbers = list(group)
        if text:
            above = numbers
            continue
        line = lines[numbers[0]]
        splitter = Splitter(next((each for each in ";," if each in line), SPACE))
        if len(cells := splitter.cells(line)) < 2 or not all(map(is_value, cells)):
            continue
        run = Run(0, range(numbers[0], numbers[-1] + 1), len(cells), None, len(numbers))
        if above:
            run.heading, run.names = above[-1], names_over(lines[above[-1]], splitter, run.width)
        if not run.names and runs and runs[-1].width == run.width:
            runs[-1].size += run.size
        else:
            runs.append(run)
    return runs
