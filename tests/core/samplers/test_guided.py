import pytest
from scipy.stats import norm, poisson

import tailrace
from tailrace.instantons import guiding
from tailrace.schema.guides import Guide
from tests.support.instantons import QUEUE, WELL
from tests.support.jobs import FINAL, codes, digits, errors_from, vary
from validation import exact

GUIDED = vary(FINAL, event__above=4, method={"name": "guided"}, stop={"repeats": 60})
CHANCE = exact.ou_final(4, 20, 0.1)
UNCERTAIN = {
    "name": "brownian",
    "params": {"drift": 0, "sigma": 0},
    "uncertain": {"drift": 0.3, "x": 0.8},
}
SCORED = {"name": "ams", "replicas": 200, "score": "instanton"}
CASES = {
    "cloned": (GUIDED, CHANCE),
    "not cloned": (vary(GUIDED, method__interval=2), CHANCE),
    "below": (vary(GUIDED, event__above=None, event__below=-4), CHANCE),
    "average": (
        vary(GUIDED, event__kind="average", event__above=2.5),
        exact.ou_average(2.5, 20, 0.1),
    ),
    "stationary": (vary(GUIDED, model__start="stationary"), exact.ou_stationary(4, 0.1)),
    "two routes": (
        vary(GUIDED, event__observable="max(x, -x - 0.1)"),
        CHANCE + exact.ou_final(4.1, 20, 0.1),
    ),
    "uncertain": (vary(GUIDED, model=UNCERTAIN), norm.sf(4)),
    "jumps": (
        vary(
            GUIDED,
            model={**QUEUE, "dt": 0.02, "start": {"x": 0}},
            event__above=6.5,
            stop__repeats=30,
        ),
        poisson.sf(6, 0.8646647),
    ),
    "as a score": (
        vary(GUIDED, method=SCORED, event__above=3, stop__repeats=200),
        exact.ou_final(3, 20, 0.1),
    ),
    "as the score of a maximum": (
        vary(GUIDED, method=SCORED, event__kind="maximum", event__above=3),
        exact.ou_maximum(3, 20, 0.1),
    ),
    "as the score of a transition": (
        vary(
            GUIDED,
            model=vary(WELL, noise={"x": 0.25}, dt=0.02, start={"x": -0.8}),
            event={"kind": "transition", "target": "x > 0.9", "avoid": "x < -0.9"},
            method=SCORED,
        ),
        exact.committor(lambda x: x - x**3, 0.25, 0.02, -0.8, -0.9, 0.9),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("job", "truth"), CASES.values(), ids=CASES)
def test_it_gives_the_exact_probability_of_the_discrete_chain(job, truth):
    result = tailrace.run(job)
    assert errors_from(result, truth) < 3.5
    assert result.probability.std_error < 0.05 * truth
    assert not codes(result)
    assert len(result.paths.sample) > 20
    assert result.cost.steps > result.choice.steps > 0


def test_one_route_of_two_would_give_a_wrong_answer_with_a_narrow_interval(monkeypatch):
    monkeypatch.setattr(guiding, "MAX_ROUTES", 1)
    job, truth = CASES["two routes"]
    assert errors_from(tailrace.run(job), truth) > 10


def test_weights_do_not_underflow_and_what_is_too_rare_for_them_is_refused():
    result = tailrace.run(vary(GUIDED, event__above=17))
    assert errors_from(result, exact.ou_final(17, 20, 0.1)) < 3.5
    assert result.probability.high < 1e-120
    with pytest.raises(tailrace.JobFailed, match="below 1e-140"):
        tailrace.run(vary(GUIDED, event__above=30))


def test_a_ring_of_routes_is_warned_of():
    model = vary(WELL, drift={"x": "-x", "y": "-y"}, noise={"x": 1, "y": 1}, start={"x": 0, "y": 0})
    assert "many_routes" in codes(
        tailrace.run(vary(GUIDED, model=model, event__observable="hypot(x, y)", stop__repeats=2))
    )


@pytest.mark.slow
def test_a_guide_can_be_reused_and_a_poor_one_is_still_unbiased():
    first = tailrace.run(GUIDED)
    method = first.choice.method.model_dump()
    again = tailrace.run(vary(GUIDED, method=method))
    assert (again.choice, digits(again)["probability"]) == (None, digits(first)["probability"])
    elsewhere = vary(GUIDED, method=method, model__params__alpha=0.7, model__scheme="heun")
    gain = 0.1 * (1 - 0.035)
    spread = (gain**2 / 0.1 * sum((1 - 0.7 * gain) ** (2 * n) for n in range(20))) ** 0.5
    assert errors_from(tailrace.run(elsewhere), norm.sf(4 / spread)) < 3.5
    assert Guide.model_validate(method["guide"]).converged


@pytest.mark.slow
def test_a_field_with_shared_noise_is_guided_to_its_normal_law():
    model = {"name": "kdv", "params": {"sites": 16, "alpha": 0, "kappa": 0, "nu": 0}, "dt": 0.1}
    job = vary(GUIDED, model=model, event__observable="u9 + u13", event__above=10)
    assert errors_from(tailrace.run(job), norm.sf(10 / 2)) < 3.5  # a quarter of a wave apart


@pytest.mark.slow
def test_the_epidemic_keeps_its_relative_error_as_the_noise_falls():
    job = {
        "seed": 1,
        "model": {"name": "sir", "params": {"epsilon": 0.01}},
        "stop": {"repeats": 30},
    }
    event = {"kind": "final", "observable": "I", "above": 0.2, "horizon": 100}
    result = tailrace.run(vary(job, event=event, method={"name": "guided", "replicas": 1000}))
    assert result.probability.std_error * 30**0.5 < 0.3 * result.probability.estimate < 1e-29
    [instanton] = result.instantons
    assert instanton.values["I"][-1] == pytest.approx(0.2, rel=1e-4)
    assert result.plot("phase").get_xlabel() == "I"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"event__kind": "maximum"}, "can happen at any"),
        ({"model": {"name": "lorenz63", "params": {"noise": 1}}}, "not spun up"),
        (
            {"model": {"name": "lbm_channel"}, "event__observable": "drag", "event__horizon": 1000},
            "black box",
        ),
    ],
)
def test_it_is_refused_where_it_would_mislead(changes, words):
    with pytest.raises(tailrace.JobRefused, match=words):
        tailrace.run(vary(GUIDED, **changes))
