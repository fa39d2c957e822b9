"""Every sampler on segments, with an OU process kept in memory so that many can be run."""

from types import SimpleNamespace

import numpy as np
import pytest

from tailrace.estimates.pool import Pool
from tailrace.events.study import with_segment_store
from tailrace.running.concluding.conclusion import conclude
from tailrace.running.preparing.preparation import prepare, settled
from tailrace.running.sampling.batching import PILOT
from tailrace.running.sampling.repeats import run_repeats
from tailrace.running.sampling.stopping import Allowance, absorb
from tailrace.simulation.segments.program import ProgramTraits
from tailrace.simulation.simulator import ignore_progress
from tailrace_models.adapters.segmented.family import ProgramFamily
from tests.support.jobs import AVERAGE, FINAL, errors_from, vary
from validation import exact


class OuBooks:
    def __init__(self, traits, start_is_known):
        self._traits, self._start_is_known = traits, start_is_known
        self._rows, self.checkpoints, self.most_held, self.steps = {}, {}, 0, 0
        self.remade = 0

    def values(self, segment_id):
        return self._rows.get(segment_id)

    def has_checkpoint(self, segment_id):
        return segment_id in self.checkpoints

    def has_failed(self, segment_id):
        return False

    def wait(self, wants):
        self.checkpoints = {
            key: self.checkpoints[key] for key in wants.live & set(self.checkpoints)
        }
        for segment in wants.segments:
            self.remade += segment.id in self._rows
            random = np.random.default_rng(int(segment.id, 16))
            x, rows = self.checkpoints[segment.parent] if segment.parent else 0.0, []
            if segment.parent is None:
                x = random.normal() / 1.9**0.5 * self._traits.stationary
                rows = [x] * self._start_is_known
            for kick in random.normal(size=segment.steps).tolist():
                rows.append(x := 0.9 * x + 0.1**0.5 * kick)
            self._rows[segment.id], self.checkpoints[segment.id] = np.array(rows)[:, None], x
            self.steps += segment.steps
        self.most_held = max(self.most_held, len(self.checkpoints))


def run(job, start_is_known=True, **traits):
    traits = ProgramTraits(0.1, 5, ("x",), **traits)
    family = ProgramFamily("ou", "", {}, lambda params: SimpleNamespace(traits=traits))
    segment_store = OuBooks(traits, start_is_known)
    study = with_segment_store(prepare(vary(job, model={"name": "ou"}), family), segment_store)
    if study.needs_pilot:
        study = settled(study, run_repeats(study, PILOT, Allowance(10**9), ignore_progress).choice)
        segment_store.steps = 0
    batch = run_repeats(study, range(study.stop.repeats), Allowance(10**9), ignore_progress)
    return conclude(
        study, absorb(study, Pool(), batch).pool, "repeats", 0, ignore_progress
    ), segment_store


SPLIT = vary(FINAL, method={"name": "ams", "replicas": 20, "kill": 5}, stop={"repeats": 150})
MAXIMUM = vary(SPLIT, event={"kind": "maximum", "observable": "x", "above": 1.6, "horizon": 1.2})
PASSAGE = vary(SPLIT, event={"kind": "transition", "target": "x > 1.5", "avoid": "x < -0.3"})
CASES = {
    "maximum": (MAXIMUM, {}, exact.ou_maximum(1.6, 12, 0.1)),
    "unknown start": (MAXIMUM, {"start_is_known": False}, exact.ou_maximum(1.6, 12, 0.1)),
    "stationary": (
        vary(MAXIMUM, event__above=2),
        {"stationary": True, "memory_steps": 7},
        exact.ou_maximum(2, 12, 0.1, stationary=True),
    ),
    "transition": (PASSAGE, {}, exact.committor(lambda x: -x, 1, 0.1, 0, -0.3, 1.5)),
    "redrawn": (
        vary(MAXIMUM, event__above=1.2, method__variant="no_extinction", stop={"repeats": 30}),
        {"start_is_known": False},
        exact.ou_maximum(1.2, 12, 0.1),
    ),
    "final": (vary(SPLIT, event__above=1.4, event__horizon=1), {}, exact.ou_final(1.4, 10, 0.1)),
    "gpa": (
        vary(
            FINAL,
            method__replicas=100,
            method__interval=0.3,
            event__above=1.5,
            stop={"repeats": 60},
        ),
        {},
        exact.ou_final(1.5, 20, 0.1),
    ),
    "auto": (
        vary(AVERAGE, method=None, event__horizon=4, stop={"repeats": 15, "steps": 120_000}),
        {},
        exact.ou_average(1, 40, 0.1),
    ),
    "gktl": (
        vary(AVERAGE, method__replicas=50, event__horizon=4, stop={"repeats": 50}),
        {},
        exact.ou_average(1, 40, 0.1),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("job", "traits", "truth"), CASES.values(), ids=CASES)
def test_a_sampler_on_segments_gives_the_exact_probability(job, traits, truth):
    result, segment_store = run(job, **traits)
    assert errors_from(result, truth) < 3.5
    assert result.probability.std_error < 0.12 * truth
    assert result.cost.steps >= segment_store.steps  # so rebuilding the kept paths ran nothing
    assert len(result.paths.sample) == 100
    assert not segment_store.remade or "variant" in job.get(
        "method", ()
    )  # which goes back a segment


@pytest.mark.slow
def test_a_moving_mean_and_readings_span_segments():
    event = {"kind": "maximum", "observable": "x", "above": 1, "horizon": 3, "window": 1.2}
    means = {"peak": {"of": "x", "over": "max"}}
    result, _ = run(vary(SPLIT, event=event, paths={"means": means}, stop={"repeats": 1}))
    paths = [np.array(each.values["x"], float) for each in result.paths.sample]
    paths = np.array([each[~np.isnan(each)] for each in paths])
    highest = [np.convolve(each[1:], np.ones(12) / 12, "valid").max() for each in paths]
    assert highest == pytest.approx([each.level for each in result.paths.sample], abs=1e-4)
    assert result.means["peak"].estimate == pytest.approx(paths.max(axis=1).mean(), abs=1e-4)


@pytest.mark.parametrize(
    ("job", "checkpoints_each"),
    [(vary(AVERAGE, method__replicas=20), 2), (vary(MAXIMUM, event__above=4, event__horizon=3), 6)],
    ids=["cloning", "splitting"],
)
def test_checkpoints_are_bounded_by_the_replicas_and_not_by_the_iterations(job, checkpoints_each):
    _, segment_store = run(vary(job, stop={"repeats": 2}))
    assert segment_store.steps / 5 > 20 * 20
    assert segment_store.most_held <= 20 * checkpoints_each
