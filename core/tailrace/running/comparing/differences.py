"""What sets jobs apart, for labelling them side by side."""

from collections.abc import Iterator, Sequence
from typing import Any

from tailrace.schema.base import BaseJob
from tailrace.util.formatting import some_of

_NOT_OF_THE_QUESTION = ("name", "seed", "stop", "paths", "method", "kind")
_FOLLOWING = ("origin", "units", "season", "control_length", "reference")  # from other keys


def differences(jobs: Sequence[BaseJob]) -> list[dict[str, str]]:
    """For each job, its value of each key in which their questions differ, as in `co2: 560`.

    Where the model or the file differs, that says it all.
    """
    if len({job.subject for job in jobs}) > 1:
        return [{"": job.subject} for job in jobs]
    flat = [dict(_leaves(job.model_dump(exclude={*_NOT_OF_THE_QUESTION}), "")) for job in jobs]
    keys = dict.fromkeys(key for each in flat for key in each)
    apart = [key for key in keys if len({each.get(key) for each in flat}) > 1]
    return [{key: each[key] for key in apart if key in each} for each in flat]


def in_words(own: dict[str, str]) -> str:
    return some_of((f"{_short(key)} {value}".strip() for key, value in own.items()), 4)


def _short(key: str) -> str:
    return key.partition(".")[2].removeprefix("params.").replace(".", " ") or key


def _leaves(value: Any, path: str) -> Iterator[tuple[str, str]]:
    if not isinstance(value, dict):
        yield path, f"{value:.12g}" if isinstance(value, float) else f"{value!s:.40}"
        return
    for key, each in value.items():
        if key not in _FOLLOWING or path.endswith("params"):
            yield from _leaves(each, f"{path}.{key}" if path else key)
