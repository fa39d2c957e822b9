"""A table's columns of labels: those that flag its values, and those that tell series apart."""

import re
from collections import Counter

import numpy as np

from tailrace.series import declared
from tailrace.series.advice import setting
from tailrace.series.reading.flags import Labels
from tailrace.series.reading.formats.roles import FLAG_WORD, SERIES_NAME, Roles
from tailrace.series.record import Reading
from tailrace.tables.errors import BadTable
from tailrace.tables.numbers import is_missing_word
from tailrace.util.arrays import Floats
from tailrace.util.formatting import some_of

_MOST_COLUMNS = 30
_MOST_SERIES = 100  # that `data.select` can list
_FEWEST_ROWS = 4  # of a series, on average. Labels that change more often name events
_PLACE_NAME = (
    r"(\w+ )?(location|loc|place|city|town|river|basin|catchment|buoy|well|borehole|sensor|logger"
    r"|pegel|messstelle|estacion|stazione|wmo|wban|usaf|icao)( (id|no|nr|number|name|code))?"
    r"|(station|site|stn|gauge|gage)s?(id|no|nr|name|code)"
)


def _unselected(roles: Roles) -> list[int]:
    selected = [roles.table.column(key, "select") for key in roles.data.select or ()]
    return [n for n in roles.free() if n not in selected]


def _labels(roles: Roles, column: int) -> Labels:
    return Labels(roles.table.key(column), roles.table.label(column))


def flag_columns(roles: Roles) -> dict[int, Labels]:
    """The flag columns named after the value column, or else the first that follow it."""
    every = [n for n in roles.free() if _is_flag(roles, n)]
    plain = [n for n in range(roles.table.layout.width) if n not in (*every, *roles.time.values())]
    words = {n: set(re.sub(FLAG_WORD, " ", roles.name(n)).split()) for n in (*every, *plain)}

    def owner(flag: int) -> int | None:
        best = max(plain, key=lambda n: (len(words[n] & words[flag]), -abs(flag - n - 0.9)))
        return best if words[best] & words[flag] else None

    owners = {n: owner(n) for n in every}
    unowned = [n for n in every if owners[n] is None]
    following = [n for n in unowned if n > roles.value]
    nearest = [n for place, n in enumerate(following) if n == following[0] + place] or unowned
    found = {}
    for n in [n for n in _unselected(roles) if owners.get(n) == roles.value or n in nearest]:
        found[n] = column = _labels(roles, n)
        name = roles.table.heading(n)
        column.meanings = declared.meanings(roles.table.preamble, name, n + 1, len(every) == 1)
    return found


def _is_flag(roles: Roles, column: int) -> bool:
    if name := roles.name(column):
        return bool(re.search(FLAG_WORD, name)) and not re.fullmatch(SERIES_NAME, name)
    cells = Counter(roles.table.sample[column])
    short = all(re.fullmatch(r"-?\d|0+\d|[A-Za-z:*]{0,3}", cell) for cell in cells)
    usual = max(cells.values(), default=0) >= 0.7 * cells.total()
    return column > roles.value and short and usual


def series_columns(roles: Roles) -> dict[int, Labels]:
    """The columns that name a station or a quantity by their heading, then any others of words."""
    columns, kinds = _unselected(roles), roles.table.layout.kinds
    named = [n for n in columns if _names_a_series(roles, n)]
    worded = [n for n in columns if kinds[n] == "word" and not _is_flag(roles, n)]
    return {n: _labels(roles, n) for n in named + worded[:_MOST_COLUMNS]}


def _names_a_series(roles: Roles, column: int) -> bool:
    if re.fullmatch(SERIES_NAME, name := roles.name(column)):
        return True
    # A column called river may as well hold its flow.
    return bool(re.fullmatch(_PLACE_NAME, name)) and (
        roles.table.layout.kinds[column] == "word"
        or len({*roles.table.sample[column]}) <= max(len(roles.table.sample[column]) / 20, 2)
    )


def other_columns(roles: Roles) -> dict[int, Labels]:
    """Any that could tell apart rows of one time, the likeliest first."""
    rest = [n for n in _unselected(roles) if not _is_flag(roles, n) or not roles.name(n)]
    return series_columns(roles) | {n: _labels(roles, n) for n in rest[:_MOST_COLUMNS]}


def check_one_series(reading: Reading, roles: Roles, columns: dict[int, Labels]) -> None:
    """Refuse rows of several series. They need not share a time: one can follow another."""
    if roles.data.duplicates == "join":
        return
    for n, column in columns.items():
        if not column.few:
            continue
        labels, places = [*column.labels], column.places()[~np.isnan(reading.values)]
        used = [labels[each] for each in np.unique(places) if not is_missing_word(labels[each])]
        if not 1 < len(used) <= places.size / _FEWEST_ROWS:
            continue
        if _names_a_series(roles, n) and len(used) <= _MOST_SERIES:
            if reading.advice_on_duplicates:
                raise BadTable(reading.advice_on_duplicates, "select")
            every = setting("data.select", (roles.data.select or {}) | {str(column.key): used})
            raise BadTable(
                f"the file holds several series; {_choice(roles, [column])}. If they are one, as "
                f"when a station was renamed, set {every}",
                "select",
            )
        if _names_a_series(roles, n) or np.count_nonzero(np.diff(places)) < len(used):
            reading.warn(
                "several_series",
                f"{column.name} has {len(used)} values, whose rows were read as one series. If "
                f"they are not one, {_choice(roles, [column])}.",
            )
            return


def advice_on_duplicates(times: Floats, roles: Roles, columns: dict[int, Labels]) -> str:
    """The fewest columns, if any, that leave one row to each time."""
    groups = np.unique(times, return_inverse=True)[1]
    chosen, repeats = {}, times.size - groups.max() - 1
    enough = repeats / 100
    for n, column in columns.items():
        if repeats > enough and column.few and 1 < len(column.labels) <= times.size / 5:
            finer = np.unique(groups * len(column.labels) + column.places(), return_inverse=True)[1]
            left = times.size - finer.max() - 1
            # A label keeps each of its series whole; a measurement splits rows only by chance.
            whole = len(column.labels) <= 10 * times.size / (groups.max() + 1)
            if left < 0.9 * repeats and whole:
                chosen[n], groups, repeats = column, finer, left
    if repeats > enough or not chosen:
        return ""
    advice = f"The file holds several series; {_choice(roles, [*chosen.values()])}"
    if len(chosen) == 1 and roles.could_follow(part := next(iter(chosen))):
        keys = [roles.table.key(n) for n in (*roles.time.values(), part)]
        if not re.fullmatch(SERIES_NAME, roles.name(part)):
            advice += f". If that is a part of the time, set {setting('data.time', keys)}"
    return advice


def _choice(roles: Roles, columns: list[Labels]) -> str:
    first = {str(column.key): next(iter(column.labels)) for column in columns}
    listed = some_of(label[:30] for label in columns[0].labels)
    example = setting("data.select", (roles.data.select or {}) | first)
    return f"select one, as in {example} ({columns[0].name} has {listed})"
