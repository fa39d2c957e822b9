"""Quality flags beside the values.

A value is dropped if the file says that its flag means a bad one. Any other unusual flag is kept
track of, so that there is a warning if an extreme carries it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.series.record import Flagged, Reading
from tailrace.util.arrays import Flags, Ints

MOST_LABELS = 1000
_MOST_FLAGS = 60

_BAD = re.compile(
    r"do( ?not|n't) use|not (to be )?used|unusable|^no (data|value)"
    r"|\b(missing|bad|wrong|invalid|rejected|erroneous|spike|fail(ed)?|null)\b",
    re.IGNORECASE,
)
_NOT_BAD = re.compile(
    r"\b(no|not|non)\W(missing|bad|wrong|reject|fail|spike)|estimat|interpolat|fill|corrected",
    re.IGNORECASE,
)
_GOOD = re.compile(r"(good|valid|correct|approved|verified|pass(ed)?|use|ok)\b", re.IGNORECASE)


@dataclass
class Labels:
    """A column of few different cells, as the place of each row's among them."""

    key: str | int  # as `data.select` takes it
    name: str
    meanings: dict[str, str] = field(default_factory=dict)
    labels: dict[str, int] = field(default_factory=dict)
    _parts: list[Ints] = field(default_factory=list)

    @property
    def few(self) -> bool:
        return len(self.labels) <= MOST_LABELS

    def add(self, cells: Sequence[str]) -> None:
        if self.few:
            places = {
                cell: self.labels.setdefault(cell.strip(), len(self.labels))
                for cell in dict.fromkeys(cells)
            }
        if self.few:
            self._parts.append(np.fromiter(map(places.__getitem__, cells), np.int16, len(cells)))

    def places(self) -> Ints:
        return np.concatenate(self._parts)


def apply_flags(reading: Reading, column: Labels, data: Data) -> None:
    if data.flagged == "keep" or not 1 <= len(column.labels) <= _MOST_FLAGS:
        return
    labels, places = [*column.labels], column.places()
    meant = [column.meanings.get(re.sub(r"\.0*$", "", each), each) for each in labels]
    bad = np.array([bool(_BAD.search(each) and not _NOT_BAD.search(each)) for each in meant])
    counts = np.bincount(places[~np.isnan(reading.values)], minlength=len(labels))
    if dropped := int(counts[bad].sum()):
        reading.values[bad[places]] = np.nan
        reading.missing["flagged"] += dropped
        which = ", ".join(_described(labels[n], meant[n]) for n in np.flatnonzero(bad * counts))
        reading.notes.append(
            f"Values left out for the flag {which} in {column.name}: {dropped:,}; "
            f"{setting('data.flagged', 'keep')} keeps them."
        )
    counts[bad] = 0
    usual = np.array([bool(_GOOD.match(each)) for each in meant])
    usual[counts.argmax()] = True
    if counts[~usual].any():
        rows = np.flatnonzero(~(usual | bad)[places])
        kept = [labels[n] for n in np.flatnonzero(usual * counts)]
        wanted = (data.select or {}) | {str(column.key): kept if kept[1:] else kept[0]}
        described = [*map(_described, labels, meant)]
        advice = setting("data.select", wanted)
        reading.flagged.append(Flagged(column.name, described, rows, places[rows], advice))


def _described(label: str, meaning: str) -> str:
    return repr(label[:20]) + f" ({meaning[:40]})" * (meaning != label)


def matching(cells: Sequence[str], wanted: Any) -> Flags:
    """The cells that have a value of `data.select`."""
    choices = [str(each) for each in (wanted if isinstance(wanted, list) else [wanted])]
    same = {cell for cell in set(cells) if any(_is_same(cell.strip(), each) for each in choices)}
    return np.fromiter(map(same.__contains__, cells), bool, len(cells))


def _is_same(cell: str, value: str) -> bool:
    try:
        return cell == value or float(cell) == float(value)
    except ValueError:
        return cell.casefold() == value.strip().casefold()
