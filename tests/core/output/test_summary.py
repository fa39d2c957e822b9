import pytest

import tailrace
from tailrace.output.renderers import summary_of
from tests.support.jobs import OU, WALK, vary

STEADY = vary(OU, model__start="stationary")


@pytest.mark.parametrize(
    ("job", "label", "text"),
    [
        (STEADY, "Return time", "about once in"),
        (vary(OU, event__window=1), "Event", "ou: the mean over 1 time units of x goes above 3"),
        (vary(WALK, stop={"repeats": 1}), "Duration", "(no interval)"),
        (vary(WALK, stop={"repeats": 1}), "Event", "brownian: x > 1.9 before x < 0.1"),
        (vary(OU, stop={"steps": 10}), "Probability", "unknown"),
        (vary(OU, event__above=-1), "Probability", "exactly 1"),
        (vary(OU, event__above=9, method={"name": "mc"}), "Probability", "below 1.8e-4"),
        (vary(STEADY, event__above=9, method={"name": "mc"}), "Return time", "longer than 27,000"),
    ],
)
def test_each_kind_of_answer_is_put_in_words(job, label, text):
    assert text in dict(summary_of(tailrace.run(job)))[label]
