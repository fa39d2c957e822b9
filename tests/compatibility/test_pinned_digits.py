"""Each method gives the digits that it gave when they were recorded, by `pin.py`."""

import json

import pytest

from tests.compatibility.digits import NEW_VERSION, PINNED, differences, digits, run

CASES = json.loads(PINNED.read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_seeded_job_gives_the_pinned_digits(name, tmp_path):
    case = CASES[name]
    changed = differences(digits(run(case, tmp_path)), case["digits"], case["rel"])
    assert not changed, "\n".join([NEW_VERSION.format(name.split("-")[0]), *changed])
