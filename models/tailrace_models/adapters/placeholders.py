"""Filling in {seed} and its like. Only numbers, dates and the model's folder are ever put in."""

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tailrace.simulation.dates import Clock
from tailrace.simulation.segments.program import SegmentFailed
from tailrace.simulation.segments.segment import MAX_SEED
from tailrace.util.errors import refusal, unknown
from tailrace.util.formatting import time_at
from tailrace_models.params import Param, Params

Values = Mapping[str, Any]

# A format is a date's or a number's, so that `{dt: 0.5}` in a YAML template is no placeholder.
_FORMAT = r"(?:[^{}\s][^{}\n]*)?%[^{}\n]*|\+?\d{0,3}(?:\.\d\d?)?[deEfg]"
_PLACEHOLDER = re.compile(rf"(?<!\$)\{{([\w.]+)(?::({_FORMAT}))?\}}")
_DATES = "date", "end_date"


class Placeholders:
    """Other braces are left as they are, since many input decks have their own."""

    def __init__(
        self,
        folder: Path,
        dt: float,
        declared: Mapping[str, Param],
        params: Params,
        max_seed: int = MAX_SEED,
        clock: Clock | None = None,
    ) -> None:
        self._dt, self._max_seed, self._clock = dt, max_seed, clock
        self._fixed: dict[str, Any] = {"model_dir": str(folder), "dt": dt}
        for key, value in params.items():
            whole = isinstance(declared[key].default, int) or declared[key].whole
            self._fixed[f"params.{key}"] = int(value) if whole and value % 1 == 0 else value

    def values(self, seed: int = 1, steps: int = 0, age: int = 0, amplitude: float = 0.0) -> Values:
        """Give those of a segment of so many `steps`, from a state that is `age` steps old."""
        times = {"time": age, "duration": steps, "end_time": age + steps}
        ends = zip(_DATES, (age, age + steps), strict=True)
        return {
            **self._fixed,
            **{key: time_at(count, self._dt) for key, count in times.items()},
            "seed": 1 + (seed - 1) % self._max_seed,
            "steps": steps,
            "amplitude": amplitude,
            "step": age,
            "end_step": age + steps,
            **({key: self._clock.date_at(at) for key, at in ends} if self._clock else {}),
        }

    def check(self, field: str, texts: Iterable[str]) -> None:
        """Refuse what looks like a placeholder but is none, and a format that does not suit."""
        known = self.values()
        for name, form in (each for text in texts for each in _PLACEHOLDER.findall(text)):
            if name in known:
                if form and ("%" in form) != (name in _DATES):
                    example = "%Y-%m-%d" if name in _DATES else "08d or .3f"
                    raise refusal(field, f"{{{name}}} takes a format such as {example}")
            elif name in _DATES and form:
                raise refusal(field, f"{{{name}}} needs the model's start_date")
            elif name.startswith("param") or difflib.get_close_matches(name, known, cutoff=0.75):
                raise refusal(field, unknown("placeholder", name, known))


def fill(text: str, values: Values) -> str:
    def written(found: re.Match[str]) -> str:
        name, form = found.groups()
        if (value := values.get(name)) is None or isinstance(value, str):
            return found[0] if value is None else value
        if name in _DATES:
            return str(value.strftime(form or "%Y-%m-%d"))
        if form and form.endswith("d"):
            if value % 1:
                raise SegmentFailed(f"{found[0]} wants a whole number, but is {value!r}.")
            value = int(value)
        return format(value, form) if form else repr(value)

    return _PLACEHOLDER.sub(written, text)


def read_template(file: Path) -> str:
    """Any encoding comes out as it went in."""
    try:
        return file.read_bytes().decode(errors="surrogateescape")
    except OSError as error:
        raise refusal("templates", f"cannot read {file.name}: {error.strerror}") from None


def write_filled(target: Path, template: str, values: Values) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)  # never write through a link to the original
    target.write_bytes(fill(template, values).encode(errors="surrogateescape"))
