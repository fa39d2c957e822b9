"""The check that the first job on a fingerprint makes."""

import numpy as np
import pytest

import tailrace
from tailrace.simulation.checking import first_job
from tailrace.simulation.checking.checks import check_model
from tests.support.jobs import check_of, digits
from tests.support.programs import write_model

JOB = {
    "seed": 1,
    "model": {"name": "walk"},
    "event": {"kind": "final", "observable": "x", "above": 4, "horizon": 10},
    "method": {"name": "mc", "replicas": 2},
}
WALK = """awk -v s=$1 -v n=$2 'BEGIN {{ x = 0; getline x < "{reads}"; srand(s); rand()
while (n--) {{ x += sqrt(-2 * log(1 - rand())) * cos(6.2831853 * rand()); print x > "o" }}
print x > "restart.out" }}'; {more}"""


@pytest.fixture(autouse=True)
def _nothing_checked_yet(tmp_path, monkeypatch):
    monkeypatch.setattr(first_job, "cache_folder", lambda: tmp_path / "cache")


def write_walk(models, reads="restart.out", more="", steps=5):
    declared = {"adapter": "command", "dt": 1, "segment_steps": steps, "observables": ["x"]}
    declared |= {"state": ["restart.out"], "output": "o"}
    declared |= {"start": ["sh", "-c", "echo 0 > restart.out"]}
    declared |= {"advance": ["sh", "{model_dir}/run.sh", "{seed}", "{steps}"]}
    script = WALK.format(reads=reads, more=more)
    return write_model(models / "walk", declared, **{"run.sh": script})


@pytest.mark.parametrize("steps", [1, 5])
def test_a_program_that_ignores_its_restart_fails_every_job(models, steps):
    write_walk(models, "restart.in", steps=steps)
    for _ in range(2):
        with pytest.raises(tailrace.JobFailed, match="the program ignores its restart"):
            tailrace.run(JOB)


def test_a_program_that_draws_the_same_noise_in_each_segment_fails_the_job(models):
    script = write_walk(models) / "run.sh"
    script.write_text(script.read_text().replace("srand(s)", "srand(7)"))
    with pytest.raises(tailrace.JobFailed, match="draws the same noise in each segment"):
        tailrace.run(JOB)


def test_only_the_first_job_checks_and_it_changes_no_digit(models, tmp_path):
    calls = tmp_path / "calls"
    write_walk(models, more=f"echo >> {calls}")
    first = tailrace.run(JOB)
    assert check_of(first, "restart").outcome == "passed"
    assert (first.cost.steps, first.cost.check_steps) == (20, 7 * 5)
    assert len(calls.read_text()) == 4 + 7
    assert digits(tailrace.run(JOB)) == digits(first)
    assert len(calls.read_text()) == 4 + 7 + 4


def test_what_a_program_writes_beside_itself_is_reported_and_left_out_of_its_fingerprint(models):
    write_walk(models, more='echo >> "$(dirname "$0")/calls"')
    first, second = tailrace.run(JOB), tailrace.run(JOB)
    assert check_of(first, "parent").outcome == "failed"
    assert first.model_fingerprint == second.model_fingerprint


def test_the_caches_of_python_and_numba_are_no_fault(models):
    cache = '"$(dirname "$0")/__pycache__"'
    write_walk(models, more=f"mkdir -p {cache}; echo >> {cache}/step.py311.nbi")
    assert {each.verdict for each in check_model("walk", 2) if each.check == "parent"} == {"ok"}


def model_of(step, cold=None, noisy=True, rows=4):
    class Model:
        dt, observables, segment_steps = 1, ("x",), rows

        def start(self, rng):
            return 0.3

        def advance(self, x, rng, steps):
            x = x if cold is None else cold(rng)
            values = [x := step(x, rng) for _ in range(steps)]
            return x, values

        def observe(self, x):
            return [x]

    if not noisy:
        Model.perturb = lambda self, x, rng, amplitude: x + amplitude * rng.normal()
    return Model


def logistic(x, rng):
    return 4 * x * (1 - x)


@pytest.mark.parametrize(
    "model",
    [
        model_of(lambda x, rng: 0.6 * x + rng.normal(), lambda rng: 0),
        model_of(lambda x, rng: 0.9 * x + rng.normal(), lambda rng: 2.3 * rng.normal()),
        model_of(logistic, lambda rng: rng.random()),
        model_of(logistic, lambda rng: 0.3, noisy=False),
        model_of(logistic, lambda rng: 0.3, noisy=False, rows=1),
    ],
    ids=["a short memory", "a stationary draw", "a folded map", "no noise", "one row"],
)
def test_other_ways_of_ignoring_a_restart_are_found(model):
    with pytest.raises(tailrace.JobFailed, match="ignores its restart"):
        tailrace.run(JOB, model=model)


@pytest.mark.parametrize(
    "step",
    [
        lambda x, rng: rng.normal(),
        lambda x, rng: rng.standard_cauchy() * (rng.random() < 0.1),
        lambda x, rng: np.round(x) + rng.integers(-1, 2),
        lambda x, rng: max(x + rng.normal() - 1.5, 0),
        lambda x, rng: float(rng.random() < 0.2 + 0.6 * x),
        lambda x, rng: float(x < 0.5),
    ],
    ids=["no memory", "rare bursts", "whole numbers", "a bound", "two states", "a cycle"],
)
@pytest.mark.parametrize("rows", [1, 2, 5])
def test_no_sound_model_is_refused_or_fails_the_check(step, rows):
    result = tailrace.run(JOB, model=model_of(step, rows=rows))
    assert check_of(result, "restart").outcome != "failed"


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_restart_that_loses_a_part_of_the_state_fails_the_job(noise):
    class Forgetful(model_of(None, noisy=noise)):
        def advance(self, x, rng, steps):
            fast, values = 0.0, []  # it belongs in the state
            for _ in range(steps):
                x, fast = 0.9 * x + noise * rng.normal(), fast + 0.1
                values.append(x + fast)
            return x, values

        segment_steps = 20

    with pytest.raises(tailrace.JobFailed, match="state that is not saved"):
        tailrace.run(JOB, model=Forgetful)


def test_a_wrong_first_row_after_each_restart_fails_the_job():
    class Spiking(model_of(lambda x, rng: x + rng.normal())):
        def advance(self, x, rng, steps):
            x, values = super().advance(x, rng, steps)
            return x, [values[0] - 500, *values[1:]]

    with pytest.raises(tailrace.JobFailed, match="as far at a restart"):
        tailrace.run(JOB, model=Spiking)


def test_a_restart_that_only_rounds_fails_the_check_and_not_the_job():
    class Rounding(model_of(logistic, noisy=False)):
        def advance(self, x, rng, steps):
            return super().advance(round(x, 4), rng, steps)

    assert check_of(tailrace.run(JOB, model=Rounding), "restart").outcome == "failed"


def test_a_model_that_draws_its_own_noise_gets_its_answer_and_a_failed_check():
    own = np.random.default_rng(1)
    result = tailrace.run(JOB, model=model_of(lambda x, rng: x + own.normal()))
    assert check_of(result, "repeatable").outcome == "failed"
    assert check_of(result, "restart").outcome == "passed"
    with pytest.raises(tailrace.JobFailed, match="ignores its restart"):
        tailrace.run(JOB, model=model_of(lambda x, rng: x + own.normal(), lambda rng: 0, rows=5))
