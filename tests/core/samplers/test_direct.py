import pytest

import tailrace
from tests.support.jobs import OU, WALK, errors_from, vary
from validation import exact

DIRECT = {"method": {"name": "mc"}, "stop": {"relative_error": 0.005}}


@pytest.mark.slow
@pytest.mark.parametrize("start", [{"x": 0}, "stationary"])
def test_matches_the_discrete_chain(start):
    result = tailrace.run(vary(OU, event__above=2, model__start=start, **DIRECT))
    assert errors_from(result, exact.ou_maximum(2, 500, stationary=start == "stationary")) < 3.5
    assert result.cost.steps == result.repeats * 1000 * 500


def test_matches_the_committor():
    result = tailrace.run(vary(WALK, event__target="x > 1.3", **DIRECT))
    assert errors_from(result, exact.committor(lambda x: -1, 0.5, 0.1, 1, 0.1, 1.3)) < 3.5
