import pytest

import tailrace
from tailrace.running.preparing.preparation import prepare
from tailrace.samplers import redrawing
from tailrace.util.randomness import repeat_keys
from tests.support.jobs import FINAL, OU, WALK, codes, errors_from, vary
from tests.support.simulators import Audited
from validation import exact

PAIR = vary(
    WALK,
    event__target="x > 1.4",
    method__replicas=2,
    method__variant="no_extinction",
    stop={"repeats": 20_000},
)
PAIR_CHANCE = exact.committor(lambda x: -1, 0.5, 0.1, 1, 0.1, 1.4)


@pytest.mark.slow
def test_two_replicas_never_die_out_and_are_unbiased():
    result = tailrace.run(PAIR)
    assert errors_from(result, PAIR_CHANCE) < 3.5
    assert result.probability.std_error < 0.03 * PAIR_CHANCE
    assert "extinction" not in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize("tries", [1, 4])
def test_copying_a_crossing_that_is_hard_to_draw_again_keeps_it_unbiased(monkeypatch, tries):
    monkeypatch.setattr(redrawing, "_MOST_STEPS_TRIED", tries)
    monkeypatch.setattr(redrawing, "_FEWEST_TRIES", tries)
    result = tailrace.run(vary(PAIR, stop={"repeats": 200_000}))
    assert errors_from(result, PAIR_CHANCE) < 3.5
    assert result.probability.std_error < 0.01 * PAIR_CHANCE


@pytest.mark.slow
def test_that_check_catches_a_crossing_that_need_not_cross(monkeypatch):
    def anything_goes(simulator, event, states, crossing, keys, level, weights):
        return crossing_again(simulator, event, states, crossing, keys, level - 0.02, weights)

    crossing_again = redrawing._cross_again
    monkeypatch.setattr(redrawing, "_cross_again", anything_goes)
    assert errors_from(tailrace.run(vary(PAIR, paths={"keep": 0})), PAIR_CHANCE) > 3.5


def test_every_step_is_counted_and_every_state_released():
    study, pulses = prepare(PAIR), []
    simulator = Audited(study.model.simulator(pulses.append))
    sample = study.method.sample(simulator, study.compiled, repeat_keys(1, 0, 500))
    assert sample.columns["extinct"].mean() < 0.01
    assert sample.steps.sum() == sum(pulses)
    assert not simulator.scores


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "truth"),
    [
        (vary(OU, model__dt=0.1, model__start="stationary"), exact.ou_maximum(3, 50, 0.1, True)),
        (vary(FINAL, method={"name": "ams", "replicas": 100}), exact.ou_final(2, 20, 0.1)),
        (
            vary(
                OU,
                model={"name": "ou", "dt": 0.1, "start": "stationary"},
                event={"kind": "transition", "target": "x > 1", "horizon": 0.2},
                method={"name": "ams", "replicas": 10, "run_in": 0},
            ),
            exact.ou_maximum(1, 2, 0.1, stationary=True),
        ),
    ],
    ids=["stationary maximum", "time-dependent score", "starts that hit"],
)
def test_it_suits_other_events(job, truth):
    job = vary(job, method__variant="no_extinction", stop={"relative_error": 0.03})
    assert errors_from(tailrace.run(job), truth) < 3.5


def test_it_is_refused_without_noise():
    job = vary(
        OU, model={"name": "lorenz96"}, event__observable="x1", method__variant="no_extinction"
    )
    with pytest.raises(tailrace.JobRefused, match=r"method\.variant: a model without noise"):
        prepare(job)
