"""Which of a table's columns hold the time, and which the values."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tailrace.series.advice import setting
from tailrace.series.job import Data
from tailrace.tables import calendars
from tailrace.tables.dates import are_compact_dates, read_stamps
from tailrace.tables.errors import BadTable
from tailrace.tables.numbers import NumberColumn
from tailrace.tables.table import Table
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal

# A role is `date`, `clock`, `hhmm`, `number` or `years`; `former` or `latter`, which are a day and
# a month in an unknown order; or one of these parts, with its headings and range.
_PARTS = {
    "year": (
        r"(water|wy|cal\w*)? ?(y+|yr|years?|jahr|jjjj|annee|aaaa|an+o?|jaar|ar|rok|wy)",
        -1e6,
        1e6,
    ),
    "month": (r"m|mm|mo|mon|mth|month|monat|mois|mes|mese|maand|manad", 1, 12),
    "day": (r"d|dd|dy|day|tag|tt|jour|jj|dia|giorno|dag", 1, 31),
    "day_of_year": (r"doy|day ?of ?year|yday|jday|julian ?day|day|d|ddd", 1, 366),
    "hour": (r"h|hh|hr|hour|stunde|heure|hora|uur", 0, 24),
    "minute": (r"mm|mi|mn|min|minute", 0, 59),
    "hhmm": (r"(time )?(hhmm|hhmi|hrmn)|time|zeit|h|hh|hr|hour", 0, 2400),
    "second": (r"ss|sec|second", 0, 60),
}
_FOLLOWS = {"year": ("month", "day_of_year"), "month": ("day",), "day": ("hour", "hhmm")}
_FOLLOWS |= {
    "day_of_year": ("hour", "hhmm"),
    "latter": ("hour", "hhmm"),
    "date": ("hour", "hhmm"),
    "hour": ("minute",),
    "minute": ("second",),
}
_DATE_NAME = r".*\b(date|datum|datetime|fecha|data|dt|[ya]{4} ?mm\w*)\b.*"
_TIME_NAME = (
    r"(t|(\w+ )?(time|times|zeit|temps|tiempo|tijd)|timestamp|epoch|unix|(time ?)?steps?|iter\w*"
    r"|days?|hours?|seconds?)( .*)?"
)
FLAG_WORD = (
    r"\b(q?flags?|quality|qualifiers?|qualit[ae]t?|qual|qc|qa|qn|cd|codes?|attributes|sym|symbol"
    r"|status|grade|approval|valid|use)\b|^q\w? (?=\w)"
)
SERIES_NAME = (
    r"(\w+ )?(station|stations|site|stn|staid|poste|gauge|gage|param|parameter|variable|element"
    r"|member|run)( (id|no|nr|number|name|code|cd))?|id|name"
)
_ASIDE = rf"|unnamed \d+|index|n[or]?|row|q|{SERIES_NAME}|.*({FLAG_WORD}).*"
_MODERN = (1500, 2500)


@dataclass
class Roles:
    table: Table
    data: Data
    time: dict[str, int] = field(default_factory=dict)
    units: str | None = None  # of a `number`
    value: int = -1
    aside: int = -1  # the covariate

    @classmethod
    def find(cls, table: Table, data: Data, aside: str | None = None) -> "Roles":
        roles = cls(table, data, units=data.time_units)
        if aside is not None:
            try:
                roles.aside = table.column(aside)
            except BadTable as bad:
                raise refusal("fit.covariate", str(bad)) from None
            if table.layout.kinds[roles.aside] == "date" or roles._is_named("year", roles.aside):
                raise refusal(
                    "fit.covariate", "is the time, which a trend follows anyway; remove it"
                )
        if data.column is not None:
            roles.value = table.column(str(data.column))
        if data.time is None:
            roles._find_time()
        elif [str(each).lower() for each in data.time] != ["none"]:
            roles._take_time([table.column(str(each), "time") for each in data.time])
        if data.column is None:
            roles.value = roles._only_value()
        if (
            table.layout.kinds[roles.value] in ("date", "clock")
            or roles.value in roles.time.values()
        ):
            raise BadTable(f"{table.label(roles.value)} holds the time, not values", "column")
        return roles

    @cached_property
    def _numbers(self) -> dict[int, Floats]:
        """The sample of each column of numbers, without what is missing."""
        found = {}
        for n, (cells, kind) in enumerate(
            zip(self.table.sample, self.table.layout.kinds, strict=True)
        ):
            reader = NumberColumn(likely=self.data.decimal or self.table.likely_mark or ".")
            try:
                kept = (cells[:-3] or cells) if kind in ("number", "missing") else []
                values = reader.read(kept, np.arange(len(cells)))
            except BadTable:  # which reading it will report, if it is chosen
                values = np.array([0.5, 1.5, 0.25])
            if len(values := values[~np.isnan(values)]):
                found[n] = values
        return found

    def name(self, column: int) -> str:
        heading = self.table.heading(column)
        name = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
        name = name or "x" * bool(heading)
        return re.sub(r"[\W_]+", " ", re.sub(r"(?<=.)[(\[].*", "", name)).strip().lower()

    def free(self) -> list[int]:
        return [
            n
            for n in range(self.table.layout.width)
            if n not in (self.value, self.aside, *self.time.values())
        ]

    def _find_time(self) -> None:
        kinds, free = self.table.layout.kinds, self.free()
        dates = [n for n in free if kinds[n] == "date" or self._is_compact_date(n)]
        if dates and self.units is None:
            self.time["date"] = max(dates, key=lambda n: sum(map(bool, self.table.sample[n])))
        elif years := [n for n in free if self._is_part("year", n)]:
            self.time["year"] = years[0]
        elif not self.table.names:
            self._find_unnamed_year(free)
        if self.time:
            return self._add_finer_parts()
        numeric = [n for n in free if n in self._numbers and len(self._numbers) > 1]
        named = [n for n in numeric if re.fullmatch(f"{_TIME_NAME}|{_DATE_NAME}", self.name(n))]
        named += [n for n in numeric if re.fullmatch(_PARTS["year"][0], self.name(n))]
        moving = [n for n in numeric if np.ptp(self._numbers[n])]
        rising = [n for n in moving[:2] if self._is_steady(n) and moving[-1] > n]
        if self.value >= 0:
            rising = [n for n in moving[:2] if self._is_steady(n) and n < self.value]
        named = [n for n in named if len(self.name(n)) > 1 or n in rising or n == 0]
        if named or rising:
            self._take_time((named or sorted(rising, key=lambda n: not self._is_year(n)))[:1])
        column = self.time.get("number")
        if column is not None and not self.units and self.name(column) in ("date", "datum"):
            raise BadTable(
                f"{self.table.label(column)} holds plain numbers; say what they count, as in "
                f"{setting('data.time_units', 'days since 1899-12-30')} for a spreadsheet's dates",
                "time_units",
            )
        return None

    def _find_unnamed_year(self, free: list[int]) -> None:
        """It can follow a station's number, or the day and the month."""
        for place, column in enumerate(free[: min(5, len(free) - (self.value < 0))]):
            if not self._is_year(column, every=False):
                continue
            if self._take_day_and_month([*free[max(place - 2, 0) : place], column]):
                return
            before = free[:place]
            constant = all(len({*self.table.sample[n]}) == 1 for n in before)
            is_station = len({*self.table.sample[column]}) == 1 and any(
                self._is_year(n, every=False) for n in free[place + 1 : -1][:1]
            )
            if constant and not is_station:
                self.time["year"] = column
                return

    def _take_day_and_month(self, columns: list[int]) -> bool:
        """If the three columns are those, in either order, and then the year."""
        if len(columns) < 3 or not self._is_year(columns[2], every=False):
            return False
        pair, kinds = columns[:2], self.table.layout.kinds
        months = [n for n in pair if kinds[n] == "word" or self._is_named("month", n)]
        days = [n for n in pair if n not in months and self._in_range("day", n)]
        if len(days) == 2 and any(self._in_range("month", n) for n in pair):
            self.time |= {"year": columns[2], "former": pair[0], "latter": pair[1]}
        elif days and months and self._in_range("month", months[0]):
            self.time |= {"year": columns[2], "month": months[0], "day": days[0]}
        return bool(self.time)

    def could_follow(self, column: int) -> bool:
        """Whether the column could be the next part of the time."""
        last = [*self.time][-1].replace("years", "year")
        return any(self._in_range(part, column) for part in _FOLLOWS.get(last, ()))

    def _take_time(self, columns: list[int]) -> None:
        if self._take_day_and_month(columns[:3]):
            return self._take_finer_parts(columns[3:])
        first, kinds = columns[0], self.table.layout.kinds
        heading = self.table.label(first)
        if kinds[first] == "date" or (self.units is None and self._is_compact_date(first)):
            self.time["date"] = first
        elif first not in self._numbers:
            raise BadTable(f"{heading} holds neither dates nor numbers", "time")
        elif columns[1:]:
            self.time["year"] = first
        elif self.units is None and self._is_year(first):
            self.time["years"] = first
        else:
            self.time["number"] = first
            self.units = self.units or self._units_of(first)
        self._take_finer_parts(columns[1:])
        return self._add_finer_parts() if len(columns) == 1 and "date" in self.time else None

    def _take_finer_parts(self, columns: list[int]) -> None:
        kinds = self.table.layout.kinds
        for column in columns:
            choices = _FOLLOWS.get([*self.time][-1], ())
            fitting = [part for part in choices if self._in_range(part, column)]
            if kinds[column] != "clock" and not fitting:
                fix = "list the columns from year to second"
                raise BadTable(f"{self.table.label(column)} does not fit; {fix}", "time")
            self.time["clock" if kinds[column] == "clock" else fitting[0]] = column

    def _add_finer_parts(self) -> None:
        kinds, last = self.table.layout.kinds, [*self.time][-1]
        if last == "date" and read_stamps(self.table.sample[self.time[last]]).seconds.any():
            return None
        after = max(self.time[last], self.time.get("year", 0)) + 1
        has_day = last in ("date", "day", "latter", "day_of_year")
        if has_day and kinds[after : after + 1] == ["clock"]:
            self.time["clock"] = after
            return None
        for part in _FOLLOWS.get(last, ()):
            found = [n for n in self.free() if self._is_part(part, n)]
            if not self.table.names and after in self.free()[: -1 if self.value < 0 else None]:
                found = [after] * (self._in_range(part, after) and self._repeats())
            if found:
                self.time[part] = found[0]
                return self._add_finer_parts()
        return None

    def _repeats(self) -> bool:
        """Whether the parts so far leave rows at the same time."""
        rows = list(zip(*(self.table.sample[n] for n in self.time.values()), strict=True))
        return len(set(rows)) < 0.9 * len(rows)

    def _is_named(self, part: str, column: int) -> bool:
        return re.fullmatch(_PARTS[part][0], self.name(column)) is not None

    def _is_part(self, part: str, column: int) -> bool:
        named = self._is_named(part, column)
        if part == "year" and self.name(column) == "y":  # more often a coordinate
            return self._is_year(column, every=False) and self._in_range(part, column)
        return bool(named) and self._in_range(part, column) and (part == "year" or self._repeats())

    def _in_range(self, part: str, column: int) -> bool:
        if part == "month" and self.table.layout.kinds[column] == "word":
            return bool(
                read_stamps([f"{cell} 2000" for cell in self.table.sample[column][:12]]).read.all()
            )
        values, (_, low, high) = self._numbers.get(column), _PARTS[part]
        whole = values is not None and (part == "second" or not (values % 1).any())
        if part == "hhmm" and values is not None and (values % 100 >= 60).any():
            return False
        return bool(whole and values is not None and low <= values.min() and values.max() <= high)

    def _is_year(self, column: int, every: bool = True) -> bool:
        """By its heading, or by its values; unless `every` kind will do, only whole years."""
        values, name = self._numbers.get(column), self.name(column)
        if values is None or (not every and (values % 1).any()):
            return False
        if name != "y" and re.fullmatch(rf"(dec\w* )?({_PARTS['year'][0]})|decimal date", name):
            return True
        modern = _MODERN[0] <= values.min() and values.max() <= _MODERN[1]
        has_unit = bool(re.search(r"[(\[]", self.table.label(column)))
        in_steps = re.fullmatch(_TIME_NAME, name) and (name != "time" or has_unit)
        spaced = np.median(np.diff(np.unique(values), append=np.inf)) > 1 / 400 or values.size < 3
        orderly = np.mean(abs(np.diff(np.unique(values))) <= 1.01) > 0.5 if np.ptp(values) else True
        return bool(modern and spaced and orderly and not in_steps)

    def _is_compact_date(self, column: int) -> bool:
        """A few cells may be corrupt; reading them will report that."""
        cells = [cell for cell in self.table.sample[column][:-3] if cell]
        least = 6 if re.fullmatch(_DATE_NAME + "|month|time", self.name(column)) else 8
        return column in self._numbers and are_compact_dates(cells, least)

    def _is_steady(self, column: int) -> bool:
        """Rising throughout, or evenly spaced in whatever order."""
        values = self._numbers[column]
        gaps = np.diff(np.sort(values))
        if values.size < 3 or (step := np.median(gaps)) == 0:
            return False
        steps = np.diff(values)
        rising = values.size > 8 and np.mean(steps > 0) > 0.99 and np.mean(gaps < 3 * step) > 0.95
        return bool(rising or (gaps.all() and np.mean(abs(gaps - step) < 0.05 * step) > 0.8))

    def _units_of(self, column: int) -> str | None:
        units = (self.table.layout.units or [])[column:] or [""]
        for text in (self.table.label(column), units[0]):
            found = re.search(r"[a-z]+ since .*", text, re.IGNORECASE)
            if found and calendars.has_origin(found[0]):
                return found[0]
        values = self._numbers[column]
        unix = re.search("stamp|epoch|unix|date", self.name(column)) and 1e8 < values.min() < 5e9
        return "seconds since 1970-01-01" if unix else None

    def _only_value(self) -> int:
        choices = [n for n in self.free() if n in self._numbers]
        choices = [
            n
            for n in choices
            if not (re.fullmatch(_TIME_NAME, self.name(n)) and self._is_steady(n))
        ]
        if not choices:
            raise BadTable(
                "it is not a table of values: it has no column of numbers, beside any time"
            )
        for is_aside in (self._is_constant, self._is_bookkeeping, self._is_of_the_date):
            choices = [n for n in choices if not is_aside(n)] or choices
        if len(choices) > 1:
            names = ", ".join(str(self.table.key(n)) for n in choices[:30])
            raise BadTable(f"several columns hold numbers; name one of {names}", "column")
        return choices[0]

    def _is_constant(self, column: int) -> bool:
        """Zeros may be the start of a dry record."""
        return bool(self._numbers[column].any() and not np.ptp(self._numbers[column]))

    def _is_bookkeeping(self, column: int) -> bool:
        return bool(self.table.names and re.fullmatch(_ASIDE, self.name(column)))

    def _is_of_the_date(self, column: int) -> bool:
        name = self.name(column)
        parts = [part for part, (heading, *_) in _PARTS.items() if re.fullmatch(heading, name)]
        return len(name) > 2 and any(self._in_range(part, column) for part in parts)
