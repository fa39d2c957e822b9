import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailrace import JobRefused
from tailrace.estimates.pool import Pool
from tailrace.running.preparing.preparation import prepare, reopen
from tests.support.jobs import AVERAGE, BLOW_UP, OU, WALK, vary

BARE = {"model": {"name": "ou"}, "event": OU["event"]}


@pytest.mark.parametrize(
    ("job", "field", "mend"),
    [
        (vary(OU, modle={}), "modle", "did you mean 'model'"),
        (vary(OU, event__horizon=None, event__horizn=5), "event.horizn", "mean 'horizon'"),
        (vary(OU, method__replica=5), "method.replica", "mean 'replicas'"),
        (vary(OU, kind="serious"), "kind", "probability"),
        (vary(OU, model=None), "model", "missing"),
        (vary(OU, model="ou"), "model", "mapping"),
        (vary(OU, model__name="lorenz69"), "model.name", "did you mean 'lorenz"),
        (vary(OU, model__params={"alfa": 1}), "model.params.alfa", "mean 'alpha'"),
        (vary(OU, model__params={"sigma": -1}), "model.params.sigma", "at least 0"),
        (vary(OU, model__params={"sigma": math.nan}), "model.params.sigma", "finite"),
        (vary(OU, model__scheme="rk5"), "model.scheme", "mean 'rk4'"),
        (vary(OU, model__dt=0), "model.dt", "greater than 0"),
        (vary(OU, model__dt="0,01"), "model.dt", "must be a number"),
        (vary(OU, model__start={"y": 0}), "model.start.y", "choose from x"),
        (vary(OU, model__start={"x": math.inf}), "model.start.x", "finite"),
        (vary(OU, model__start="stationnary"), "model.start", "mean 'stationary'"),
        (vary(OU, model__spinup=5), "model.spinup", "remove it"),
        (vary(OU, model__drift={"x": "x"}), "model.drift", "only the model 'equations'"),
        (vary(WALK, model__start="stationary"), "model.start", "no stationary state"),
        (vary(BLOW_UP, model__start=None), "model.start", "missing"),
        (vary(BLOW_UP, model__drift={"x": "x", "y": "x"}), "model.start", "no value for y"),
        (vary(BLOW_UP, model__drift={"x": "1/(x - 2)"}), "model.start", "not finite"),
        (vary(BLOW_UP, model__drift={"x": "k*x"}), "model.drift.x", "unknown name 'k'"),
        (vary(BLOW_UP, model__drift={"t": "1"}), "model.drift.t", "another name"),
        (vary(BLOW_UP, model__drift={"a b": "1"}), "model.drift.a b", "letters"),
        (vary(BLOW_UP, model__drift={"x": "min(x", "1)": 0}), "model.drift.1)", "in quotes"),
        (vary(BLOW_UP, model__noise={"y": "1"}), "model.noise.y", "unknown variable"),
        (vary(BLOW_UP, model__params={"x": 1}), "model.params.x", "already taken"),
        (vary(OU, event__kind="max"), "event.kind", "mean 'maximum'"),
        (vary(OU, event__kind=None), "event.kind", "missing"),
        (vary(OU, event__above=None), "event.above", "give above or below"),
        (vary(OU, event__below=-3), "event.below", "not both"),
        (vary(OU, event__above=math.nan), "event.above", "finite"),
        (vary(OU, event__above="nan"), "event.above", "finite"),
        (vary(OU, event__above=True), "event.above", "must be a number"),
        (vary(OU, event__horizon=-1), "event.horizon", "greater than 0"),
        (vary(OU, event__horizon=0.001), "event.horizon", "shorter than one step"),
        (vary(OU, event__horizon=1.005), "event.horizon", "use 1 or 1.01"),
        (vary(OU, event__horizon=1e30), "event.horizon", "over the limit"),
        (vary(OU, event__window=6), "event.window", "at most the horizon"),
        (vary(OU, event__window=1, event__kind="final"), "event.window", "only a maximum"),
        (vary(OU, event__observable="y"), "event.observable", "unknown name 'y'"),
        (vary(OU, event__observable="alpha"), "event.observable", "does not depend"),
        (vary(OU, event__observable="x > 1"), "event.observable", "must be a quantity"),
        (vary(WALK, event__target="x"), "event.target", "must be a condition"),
        (vary(WALK, event__avoid=None), "event.avoid", "avoid or horizon"),
        (vary(WALK, event__avoid="x < 1.5"), "event.avoid", "holds at the start"),
        (vary(OU, method__name="tams"), "method.name", "mean 'ams'"),
        (vary(OU, method__replicas=1), "method.replicas", "at least 2"),
        (vary(OU, method__replicas=2.5), "method.replicas", "whole number"),
        (vary(OU, method__replicas=10**9), "method.replicas", "at most 100,000"),
        (vary(OU, method__kill=100), "method.kill", "less than"),
        (vary(OU, method__score="t"), "method.score", "does not depend"),
        (vary(OU, method__score="time_dependent"), "method.score", "final and average"),
        (vary(OU, method__moving_level="t"), "method.moving_level", "time_dependent"),
        (vary(OU, method__run_in=1), "method.run_in", "stationary"),
        (vary(OU, method__perturbation=1), "method.perturbation", "own noise"),
        (vary(OU, method=AVERAGE["method"]), "method.name", "use gpa or ams"),
        (vary(AVERAGE, method__name="gpa"), "method.name", "use gktl or ams"),
        (vary(WALK, method=AVERAGE["method"]), "method.name", "use ams"),
        (vary(AVERAGE, method__tilt=None), "method.tilt", "missing"),
        (vary(AVERAGE, method__tilt=[]), "method.tilt", "empty"),
        (vary(AVERAGE, method__tilt=[1, math.nan]), "method.tilt.1", "finite"),
        (vary(AVERAGE, method__interval=0.25), "method.interval", "use 0.2 or 0.3"),
        (vary(AVERAGE, method__interval=11), "method.interval", "at most the horizon"),
        (vary(OU, model__dt=5e-324, model__start="stationary"), "model.dt", "change the units"),
        (vary(OU, stop={"relative_error": 5}), "stop.relative_error", "at most 1"),
        (vary(OU, stop={"repeats": 0}), "stop.repeats", "at least 1"),
        (vary(OU, seed=-1), "seed", "at least 0"),
        (vary(OU, name="a\x00b"), "name", "control characters"),
        ([OU], "job", "mapping"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_job_is_refused_naming_the_field_and_the_mend(job, field, mend):
    with pytest.raises(JobRefused) as refused:
        prepare(job)
    assert refused.value.problems[0].field == field
    assert mend in refused.value.problems[0].message


def test_every_default_is_filled_in():
    assert prepare(BARE).job.method.model_dump() == {"name": "auto"}
    job = prepare(vary(BARE, method={"name": "ams"})).job.model_dump()
    assert isinstance(job.pop("seed"), int)
    assert job == {
        "kind": "probability",
        "model": vary(OU["model"], dt=None, scheme="rk4"),  # the pilot chooses the step
        "event": OU["event"],
        "method": {"name": "ams", "replicas": 500, "kill": 50, "score": "x", "variant": "classic"},
        "paths": {"keep": 100, "observables": ["x"]},
        "stop": {"relative_error": 0.05, "steps": 10**10, "seconds": 120},
    }


def test_jobs_without_a_seed_get_different_ones():
    assert prepare(BARE).seed != prepare(BARE).seed


@pytest.mark.parametrize("name", ["ou", "brownian", "lorenz63", "lorenz96", "charney_devore"])
def test_a_filled_job_is_a_valid_job_that_stays_as_it_is(name):
    observable = "x1" if name in ("lorenz96", "charney_devore") else "x"
    study = prepare(vary(BARE, model__name=name, event__observable=observable))
    assert reopen(study.job.model_dump_json(), Pool()).job == study.job


def leaves(job, path=()):
    for key, value in job.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from leaves(value, (*path, key))


FULL = [
    prepare(job).job.model_dump()
    for job in (WALK, BLOW_UP, AVERAGE, vary(OU, event__window=1, model__start="stationary"))
] + [
    prepare(vary(OU, model={"name": name}, event__observable="x1")).job.model_dump()
    for name in ("lorenz96", "charney_devore")
]
EXTREMES = st.sampled_from([0, -1, 5e-324, 1e-100, 1e100, 1.7e308, 10**400, "\ud800", "stationary"])
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5) | EXTREMES,
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.mark.slow
@settings(max_examples=1500)
@given(
    st.sampled_from([(job, "__".join(path)) for job in FULL for path in leaves(job)]),
    EXTREMES | ANYTHING,
)
def test_any_value_anywhere_is_accepted_or_refused_in_words(place, value):
    job, path = place
    try:
        said = prepare(vary(job, **{path: value})).job.model_dump()
    except JobRefused as refused:
        said = str(refused)
    assert json.dumps(said, allow_nan=False, ensure_ascii=False).encode()
