"""Numbers and times, as they are shown."""

from collections.abc import Iterable, Mapping

_TIME_WORDS = ("second", "minute", "hour", "day", "week", "month", "year")


def time_at(steps: float, dt: float) -> float:
    """Without the rounding that makes three steps of 0.1 come to 0.30000000000000004."""
    return float(f"{steps * dt:.12g}")


def figure(value: float, digits: int = 3) -> str:
    """A number to a few significant digits: 0.0620, 6,620 or 2.46e10."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if value == 0:
        return "0"
    if not -3 <= int(exponent) < 6:
        return f"{mantissa}e{int(exponent)}"
    decimals = 0 if isinstance(value, int) else max(digits - 1 - int(exponent), 0)
    return f"{float(f'{mantissa}e{exponent}'):,.{decimals}f}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def time_unit(units: Mapping[str, str] | None, unknown: str = "time units") -> str:
    """In the plural, if it is a word."""
    unit = (units or {}).get("time", unknown)
    return unit + "s" * (unit.removeprefix("milli").removeprefix("micro") in _TIME_WORDS)


def in_time(number: str, units: Mapping[str, str] | None) -> str:
    """As in 8 days, or 8 time units."""
    one = (units or {}).get("time") if number == "1" else None
    return f"{number} {one or time_unit(units)}"


def some_of(items: Iterable[str], most: int = 8) -> str:
    """List the first few, and count the rest."""
    words = [*items]
    return ", ".join(words[:most]) + f" and {len(words) - most:,} more" * (len(words) > most)
