"""A unit from a user's file, spelled as CF requires, so that UDUNITS can read it."""

import re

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
