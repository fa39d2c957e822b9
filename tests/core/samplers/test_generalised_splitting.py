"""The variants of Brehier et al. (2016), sections 3.5.2 and 3.5.3."""

import numpy as np
import pytest

import tailrace
from tailrace.samplers import splitting
from tests.core.samplers.test_splitting import WALK_CHANCE, sample
from tests.support.jobs import OU, WALK, digits, errors_from, vary
from validation import exact

VARIANTS = [{"level_sample": 5}, {"importance": "exp(3*x)"}]
VARIANTS += [VARIANTS[0] | VARIANTS[1], VARIANTS[0] | {"variant": "no_extinction"}]
# Both sides are equally likely, and the importance favours one of them.
EITHER_SIDE = vary(
    OU,
    model__dt=0.1,
    event={"kind": "transition", "target": "abs(x) > 2.5", "horizon": 2},
    method={"name": "ams", "replicas": 100, "importance": "1 + 9*(x > 0)"},
    paths={"keep": 0, "means": {"above": "x > 0"}},
    stop={"relative_error": 0.02},
)


def walk(options, **stop):
    return vary(WALK, method={**WALK["method"], "replicas": 50, **options}, stop=stop)


@pytest.mark.parametrize("options", VARIANTS[:3], ids=str)
def test_each_is_unbiased_where_levels_tie(options):
    assert errors_from(tailrace.run(walk(options, relative_error=0.02)), WALK_CHANCE) < 3.5


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_a_repeat_does_not_depend_on_those_beside_it(options):
    job = walk(options, repeats=1)
    many = sample(job, 12).estimate
    assert (sample(job, 3).estimate == many[:3]).all()
    assert (sample(walk({}, repeats=1), 12).estimate != many).any()


def test_importance_moves_the_paths_and_not_the_answer():
    result = tailrace.run(EITHER_SIDE)
    assert errors_from(result, 2 * exact.ou_maximum(2.5, 20, 0.1)) < 3.5
    share = result.means["above"]
    assert abs(share.estimate - 0.5) < 3.5 * share.std_error < 0.05
    assert sample(EITHER_SIDE, 50).hits.readings[:, 1].mean() > 0.75


def test_that_check_catches_importance_without_its_weights(monkeypatch):
    pick = splitting.pick_by_importance

    def forgetful(population, *rest):
        parents = pick(population, *rest)
        population.shares[:] = 1
        return parents

    monkeypatch.setattr(splitting, "pick_by_importance", forgetful)
    assert tailrace.run(EITHER_SIDE).means["above"].estimate > 0.9


def test_kept_paths_are_rebuilt_with_both():
    job = vary(walk(VARIANTS[2], repeats=20), paths={"keep": 5})
    result = tailrace.run(job)
    assert digits(result) == digits(tailrace.run(job))
    assert all(np.nanmax(np.array(p.values["x"], float)) > 1.9 for p in result.paths.sample)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"level_sample": 3, "kill": 3}, tailrace.JobRefused, "level_sample: must be more than"),
        ({"importance": "z"}, tailrace.JobRefused, "method.importance: .*z"),
        (VARIANTS[1] | {"variant": "no_extinction"}, tailrace.JobRefused, "classic variant"),
        ({"importance": "1.2 - x"}, tailrace.JobFailed, "method.importance must be between 0"),
    ],
)
def test_a_variant_that_cannot_work_names_the_cause(options, error, words):
    with pytest.raises(error, match=words):
        tailrace.run(walk(options, repeats=5))
