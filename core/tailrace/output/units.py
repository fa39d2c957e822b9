"""Units: those of a model, in sentences and on axes; and a file's, spelled as CF requires."""

import re
from dataclasses import dataclass

from tailrace.schema.fields import MODEL_TIME
from tailrace.schema.job import ModelSpec, Season
from tailrace.util.formatting import in_time, time_unit

_SPELLINGS = {
    "cfs": "ft3 s-1",
    "cumecs": "m3 s-1",
    "deg c": "degC",
    "deg f": "degF",
    "degrees c": "degC",
    "degrees f": "degF",
    "mb": "mbar",  # UDUNITS would read millibarns
    "mph": "mile h-1",
    "kph": "km h-1",
}
# Not C or F, which UDUNITS would read as coulombs and farads.
_SYMBOL = "[nuµmcdhkMGT]?(?:m|g|s|K|Pa|bar|W|J|N|L|l|V|A|Hz|mol)"
_NAME = (
    "(?:(?:milli|centi|kilo)?(?:meter|metre|gram|liter|litre)|second|minute|hour|day|month|year"
    "|mile|knot|degree|kelvin|pascal|watt)s?|deg_?[CFK]|degrees?_(?:[CFK]|Celsius)|[Cc]elsius"
    "|°[CF]|Kelvin|min|hr?|d|yr|ft|feet|in|inch|inches|percent|%|pp[mb]v?"
)
_FACTOR = rf"(?:{_SYMBOL}|{_NAME})(?:(?:\^|\*\*)?-?[1-9]|[²³])?"
_PRODUCT = re.compile(rf"(?:1|1e-?[1-9]|{_FACTOR})(?:(?:[ .*/]| / ){_FACTOR})*")


def cf_units(written: str | None) -> str | None:
    """None unless it is a product of common units, since a table's unit row can hold any text."""
    if written is None or _PRODUCT.fullmatch(written):
        return written
    return _SPELLINGS.get(written.lower())


@dataclass(frozen=True)
class Units:
    by_name: dict[str, str]
    season: Season | None = None

    @classmethod
    def of(cls, model: ModelSpec) -> "Units":
        return cls(model.units or {}, model.season)

    @property
    def time(self) -> str | None:
        return self.by_name.get("time")

    @property
    def time_axis(self) -> str:
        return time_unit(self.by_name, MODEL_TIME)

    def duration(self, number: str) -> str:
        return in_time(number, self.by_name)

    def instant(self, time: float) -> str:
        return f"t = {self.duration(f'{time:g}') if self.time else f'{time:g}'}"

    @property
    def long_time(self) -> tuple[float, str]:
        """The length and the plural name of the unit for return times."""
        if self.season is None:
            return 1.0, time_unit(self.by_name)
        return self.season.length, self.season.name + "s" * (not self.season.name.endswith("s"))

    def of_formula(self, formula: str) -> str | None:
        """Only where it cannot be wrong: a sum, difference or extreme of things with one unit."""
        rest = re.sub(r"\b(abs|min|max)\s*\(|(?<![\w.])\d+\.?\d*(e[-+]?\d+)?|[-+(),]", " ", formula)
        if re.search(r"[^\w\s]", rest):
            return None
        found = {self.by_name.get(name) for name in rest.split()}
        return found.pop() if len(found) == 1 and "1" not in found else None


NO_UNITS = Units({})


def with_unit(number: str, unit: str | None) -> str:
    return f"{number} {unit}" if unit else number


def labelled(label: str, unit: str | None) -> str:
    """For an axis."""
    return f"{label} ({unit})" if unit else label
