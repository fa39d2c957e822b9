import math

import pytest

import tailrace
from tests.support.jobs import vary
from validation import grafke_2019


@pytest.mark.slow
def test_its_sampled_log_probability_falls_with_its_size_by_the_action():
    shorter = {"event__horizon": 15}
    small, large = (
        tailrace.run(vary(grafke_2019.switching(n, repeats=5), **shorter)) for n in (1, 3)
    )
    slope = math.log(small.probability.estimate / large.probability.estimate) / 2
    assert slope == pytest.approx(tailrace.run(grafke_2019.SWITCH).action, rel=0.15)
