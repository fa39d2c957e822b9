import pytest

import tailrace
from tailrace.methods.auto import learning, pilot
from tailrace.samplers import steering
from tailrace.schema.documents import read_document
from tests.support.jobs import OU, WALK, codes, digits, errors_from, undisturbed, vary
from validation import exact

AUTO = vary(OU, method=None, model__dt=0.1, stop={"relative_error": 0.04}, paths={"keep": 0})
FAR = vary(AUTO, event={"kind": "final", "observable": "x", "above": 3.5, "horizon": 2})
FAR_CHANCE = exact.ou_final(3.5, 20, 0.1)
# The low route shows in the observable only once x is below -2.1.
HIDDEN = vary(FAR, model__dt=0.02, event__observable="max(x, -4*x - 10.5)")
HIDDEN_CHANCE = 2 * exact.ou_final(3.5, 100, 0.02)


def work(result):
    return (result.probability.std_error / result.probability.estimate) ** 2 * result.cost.steps


CASES = {
    "maximum": (vary(AUTO, model__dt=0.02), exact.ou_maximum(3, 250, 0.02), "steer"),
    "stationary": (
        vary(AUTO, model__start="stationary", event__above=None, event__below=-3.5),
        exact.ou_maximum(3.5, 50, 0.1, stationary=True),
        "ams",  # its climbs are a few leaps
    ),
    "average": (
        vary(AUTO, event={"kind": "average", "observable": "x", "above": 1.5, "horizon": 20}),
        exact.ou_average(1.5, 200, 0.1),
        "steer",
    ),
    "two-sided": (vary(FAR, event__observable="abs(x)"), 2 * FAR_CHANCE, "steer"),
    "hidden route": (HIDDEN, HIDDEN_CHANCE, "steer"),
    "transition": (vary(WALK, method=None, stop__relative_error=0.04), 3.5966e-4, "ams"),
    "not rare": (vary(FAR, event__above=0.5), exact.ou_final(0.5, 20, 0.1), "mc"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("job", "truth", "sampler"), CASES.values(), ids=CASES)
def test_a_job_with_no_method_gets_the_exact_probability(job, truth, sampler):
    result = tailrace.run(job)
    assert (result.job.method.name, result.stopped_by) == ("auto", "relative_error")
    assert errors_from(result, truth) < 3.5
    assert result.choice.method.name == sampler
    assert not codes(result)


@pytest.mark.slow
def test_so_does_a_far_final_value_on_average():
    """Its repeats are so skewed that about one job in 70 is 3.5 standard errors low.

    Seed 1 is such a job. So this case is not among those above, and has six seeds in place of one.
    """
    results = [tailrace.run(vary(FAR, seed=seed)) for seed in range(1, 7)]
    assert {(each.choice.method.name, *codes(each)) for each in results} == {("steer",)}
    assert {each.stopped_by for each in results} == {"relative_error"}
    assert sum(errors_from(each, FAR_CHANCE) < 3.5 for each in results) >= 5
    mean = sum(each.probability.estimate for each in results) / len(results)
    assert mean == pytest.approx(FAR_CHANCE, rel=0.06)


@pytest.mark.slow
def test_that_check_catches_a_sampler_that_trusts_its_score(monkeypatch):
    monkeypatch.setattr(learning, "_EXPLORATIONS", 0)
    monkeypatch.setattr(steering, "OUTWARD_SHARE", 0.0)
    monkeypatch.setattr(steering, "DEFENSIVE_SHARE", 0.0)
    assert errors_from(tailrace.run(vary(HIDDEN, stop={"repeats": 50})), HIDDEN_CHANCE) > 5


@pytest.mark.slow
def test_it_does_far_less_work_than_the_papers_score():
    model = {"name": "brownian", "params": {"drift": -4, "sigma": 0.5**0.5}, "dt": 0.01}
    event = {"kind": "final", "observable": "x", "above": 1, "horizon": 1}
    result = tailrace.run(vary(FAR, model=model, event=event, stop={"relative_error": 0.1}))
    assert errors_from(result, 7.6873e-13) < 3.5
    assert work(result) < 1.6e8 / 1000  # Brehier and Lelievre 2019, table VI


@pytest.mark.slow
def test_units_and_offsets_do_not_matter():
    kelvin = {
        "name": "equations",
        "drift": {"T": "288 - T"},
        "noise": {"T": 1e-3},
        "dt": 0.1,
        "start": {"T": 288},
    }
    job = vary(FAR, model=kelvin, event__observable="1e6*T", event__above=288.0035e6)
    result, plain = tailrace.run(job), tailrace.run(FAR)
    assert errors_from(result, FAR_CHANCE) < 3.5
    assert 1 / 3 < work(result) / work(plain) < 3


def test_the_choice_is_a_method_that_gives_the_same_repeats_with_no_pilot(monkeypatch):
    job = vary(FAR, stop={"repeats": 5}, paths={"keep": 3, "means": {"end": "x"}})
    first = tailrace.run(job)
    monkeypatch.setattr(pilot, "choose", None)
    method = read_document(first.choice.method.model_dump_json().encode())
    again = tailrace.run(vary(job, method=method))
    assert (again.curve, again.paths, again.means) == (first.curve, first.paths, first.means)
    assert first.cost.steps - again.cost.steps == first.choice.steps > 0
    assert all(path.values["x"][-1] > 3.5 for path in again.paths.sample)
    with pytest.raises(tailrace.JobRefused, match="another horizon"):
        tailrace.run(vary(job, method=method, event__horizon=1))
    with pytest.raises(tailrace.JobRefused, match=r"method.score.weights: does not fit"):
        tailrace.run(vary(job, method=method, method__score__weights=[[1]]))


@pytest.mark.parametrize("steps", [10, 1000, 5000, 300_000])
@pytest.mark.parametrize("job", [FAR, AUTO, vary(WALK, method=None)], ids=["final", "max", "walk"])
def test_the_pilot_takes_at_most_a_fifth_of_a_budget(job, steps):
    result = tailrace.run(vary(job, stop={"steps": steps}))
    assert result.choice.steps <= steps / 5
    assert result.cost.steps <= steps
    assert result.repeats or steps < 300_000


@pytest.mark.slow
def test_the_digits_do_not_depend_on_the_batching(monkeypatch):
    job = vary(AUTO, event__window=0.5, event__above=2, stop={"repeats": 9}, paths={"keep": 5})
    expected = undisturbed(job)
    monkeypatch.setattr("tailrace.running.sampling.batching._MAX_REPEATS", 2)
    assert digits(tailrace.run(job)) == expected


@pytest.mark.slow
def test_a_range_of_levels_is_right_and_precise_all_along():
    result = tailrace.run(vary(FAR, event__curve_from=1, stop__relative_error=0.03))
    points = [at for at in result.curve if 1 <= at.level <= 3.5]
    assert points[0].level < 1.2
    for at in points:
        truth = exact.ou_final(at.level, 20, 0.1)
        assert at.probability == pytest.approx(truth, rel=0.11)
        assert at.high / at.low < 1.16


@pytest.mark.slow
def test_a_return_period_gives_its_level_on_either_side():
    event = {"kind": "maximum", "observable": "x + 288", "return_period": 1e4, "horizon": 5}
    job = vary(AUTO, model__start="stationary", event=event | {"side": "low"})
    level = tailrace.run(job).return_level
    assert exact.ou_return_time(288 - level.estimate, 0.1) == pytest.approx(1e4, rel=0.14)
    assert level.low < level.estimate < level.high < level.low + 0.05


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"event__return_period": 100}, "not both"),
        ({"event__side": "low"}, "goes with return_period"),
        ({"event__curve_from": 4}, "commoner level"),
        ({"event__above": None, "event__return_period": 100, "event__kind": "final"}, "a maximum"),
        ({"event__above": None, "event__return_period": 1}, "at least 2.5"),
        ({"event__above": None, "event__return_period": 99, "method": {"name": "mc"}}, "auto"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(changes, said):
    with pytest.raises(tailrace.JobRefused, match=said):
        tailrace.run(vary(AUTO, model__start="stationary", **changes))


@pytest.mark.slow
def test_copies_that_never_diverge_are_not_made():
    model = {
        "name": "equations",
        "drift": {"x": "v", "v": "-x"},
        "scheme": "rk4",
        "dt": 0.1,
        "start": "stationary",
        "spinup": 1,
        "spinup_from": {"x": 0, "v": 0},
    }
    result = tailrace.run(vary(FAR, model=model, event__above=0.003, stop={"repeats": 20}))
    assert "did not diverge" in result.choice.sentence
    assert errors_from(result, 1.35e-3) < 3.5  # a normal start, rotated


@pytest.mark.slow
def test_an_event_that_cannot_happen_ends_with_no_hits():
    job = vary(FAR, event__observable="tanh(x)", event__above=2, stop={"steps": 10**6})
    assert "no_hits" in codes(tailrace.run(job))
