import pytest

import tailrace
from tailrace.running.comparing.comparison import (
    Entry,
    compare,
    jobs_to_compare,
    labels,
    with_result,
)
from tailrace.schema.result import Estimate
from tests.support.jobs import FINAL, vary

METHODS = [{"name": "mc"}, {"name": "ams", "replicas": 100}, {"name": "ams", "score": "-x"}]
ASKED = vary(FINAL, method=None, methods=METHODS, event__above=2.5, stop={"steps": 3_000_000})


def compared(asked):
    results = [tailrace.run(job) for job in jobs_to_compare(asked)]
    entries = [
        with_result(Entry(label=label, job_id="0", status="succeeded"), result)
        for label, result in zip(labels([each.job for each in results]), results, strict=True)
    ]
    return compare(entries, finished=True)


@pytest.mark.slow
def test_methods_at_equal_cost_agree_and_the_good_score_does_least_work():
    comparison = compared(ASKED)
    direct, good, _ = comparison.entries
    assert {entry.steps for entry in comparison.entries} == {3_000_000}
    assert (comparison.agree, comparison.least_work) == (True, 1)
    assert direct.work == pytest.approx(20 / direct.probability.estimate, rel=0.01)
    assert good.work < direct.work / 5
    assert (direct.label, good.label) == ("mc", "ams, replicas 100, kill 10, score time_dependent")


def test_a_narrow_wrong_answer_is_set_apart_and_wins_nothing():
    sound, fitted = compared(vary(ASKED, methods=[METHODS[1], {"name": "gev"}])).entries
    wrong = Estimate(**{key: value / 10 for key, value in fitted.probability})
    comparison = compare([sound, fitted.model_copy(update={"probability": wrong})], finished=True)
    assert (comparison.agree, comparison.disagreements) == (False, [(0, 1)])
    assert (comparison.least_work, comparison.entries[1].trusted) == (0, False)
    assert "do not agree" in comparison.verdict


def test_each_job_has_its_own_seed_and_the_default_budget_replaces_other_rules():
    jobs = jobs_to_compare(vary(FINAL, methods=METHODS))
    assert [(job.method.name, job.seed) for job in jobs] == [
        ("gpa", 1),
        ("mc", 2),
        ("ams", 3),
        ("ams", 4),
    ]
    assert {job.stop.model_dump_json() for job in jobs} == {'{"steps":2000000}'}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (METHODS[:1], "methods: a comparison takes 2 to 8"),
        ([*METHODS, {"name": "gktl", "tilt": 1}], "methods.3.name: gktl favours"),
        ([*METHODS, {"name": "ams", "scor": "x"}], "methods.3.scor: unknown key"),
        (None, "methods: is missing"),
    ],
)
def test_a_refusal_names_the_method_at_fault(methods, message):
    with pytest.raises(tailrace.JobRefused, match=message):
        jobs_to_compare(vary(ASKED, methods=methods))
