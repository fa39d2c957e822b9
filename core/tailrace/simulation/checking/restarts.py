"""Whether a run goes on from its restart files.

A program that ignores them gives the same rows from different states, under one seed. That makes
every answer wrong, unless its steps are independent anyway. So it is fatal only if the program
also shows a memory within a segment.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tailrace.simulation.checking.findings import Finding, finding
from tailrace.simulation.checking.fixtures import Fixture
from tailrace.util.arrays import Floats
from tailrace.util.errors import JobFailed

_ROUNDING = 1e-6  # these three are gaps, in standard deviations
_ROUNDED = 0.01  # the most that a state written with few digits explains
_LARGE_GAP = 0.3
_OF_A_STEP = 0.3  # a restart that moves a path so far has lost a part of its state
_LARGEST_JUMP = 4.0  # of an observable at a restart, relative to an ordinary step
_DOUBT = 2.0  # a jump that is worth measuring on more restarts
_RESTARTS, _RUNS, _ROWS = 11, 12, 16  # with which a doubt is settled
_CERTAIN = 5.0  # standard errors of a correlation
_STRONGEST = 0.9  # a correlation beyond it rests on the order of a few ranks
_FEWEST_PAIRS = 100  # of rows, to say that there is no memory
_LONG_RUNS = 4

_IGNORED = (
    "Different states gave the same values, so the program ignores its restart and begins afresh "
    "in each segment. Check that it reads the files of `state` under those names, or use `rename`."
)
_IGNORED_WITH_NO_NOISE = (
    "The second segment did not go on from the first, and no perturbation or seed changed a value, "
    "so the program ignores its restart. Check that it reads the files of `state` under those "
    "names, or use `rename`."
)
_IGNORED_OR_ONE_SEED = (
    "Two short segments are far from one long one, and no perturbation or seed changed a value. So "
    "the program ignores its restart, or draws the same noise in each segment. Check that it reads "
    "the files of `state`, and that it uses {seed}."
)


class Clones(NamedTuple):
    """Two paths from one start."""

    start: Any
    ends: tuple[Any, Any]
    paths: Floats  # [clone, segment, row, observable]
    scale: Floats
    are_repeatable: bool = True

    def gap(self, one: Floats, other: Floats) -> float:
        return float((abs(one - other) / self.scale).max())


def of_restarts(fixture: Fixture, clones: Clones, long: Floats | None) -> Finding:
    """`long` has the rows of the first two segments run as one, where that should be the same."""
    first, second = clones.paths
    short, rows = np.concatenate(first[:2]), first.shape[1]
    if long is not None and not fixture.traits.perturbation and clones.gap(short, long):
        # Rare noise may have missed both clones, and struck the long run.
        other = fixture.advance(clones.start, 2 * fixture.traits.segment_steps, 5)[1]
        long = long if np.array_equal(long, other) else None
    if (clones.paths == first[0, 0]).all() and (long is None or (long == first[0, 0]).all()):
        return finding("restart", "warning", "No observable changed, so restarts are untested.")
    if long is not None and np.array_equal(short, long):
        return finding("restart", "ok", "Two short segments equal one long one, to the bit.")
    if not clones.are_repeatable and long is None:
        return _of_unrepeatable_runs(fixture, clones)
    if np.array_equal(first, second):
        # With no long run, a program that nothing varies may only be repeating a cycle.
        if (first == first[0]).all() and (long is not None or fixture.traits.perturbation):
            return _fatal(_IGNORED_WITH_NO_NOISE)
        # One observable alone may be a sum over the segment, which rightly begins again.
        gaps = abs(short - (short if long is None else long)) / clones.scale
        varies = np.ptp(short, axis=0) > 0
        is_broken = (gaps[rows] > _ROUNDED) & (gaps.max(axis=0) > _LARGE_GAP)
        if varies.any() and is_broken[varies].all():
            return _fatal(_IGNORED_OR_ONE_SEED)
    elif _forgets(fixture, clones):
        return _of_its_memory(fixture, clones)
    if long is None:
        return _continuous(fixture, clones)
    found = _split(clones.gap(short, long))
    return _fatal(found.message) if _breaks_the_path(clones, long) else found


def _breaks_the_path(clones: Clones, long: Floats) -> bool:
    """Say whether a restart at once moves every observable about as far as a step does.

    Rounding cannot, unless chaos also magnifies a perturbation within one row.
    """
    (first, second), rows = clones.paths, clones.paths.shape[2]
    usual = np.sqrt((np.diff(long, axis=0) ** 2).mean(axis=0))
    moved, perturbed = abs(first[1, 0] - long[rows]), abs(first[0, 0] - second[0, 0])
    is_broken = (moved > _OF_A_STEP * usual) & (perturbed < _OF_A_STEP * moved)
    # The clones have different seeds, so a program that uses its seed has parted them too.
    is_repeatable = np.array_equal(first[0], long[:rows])
    return bool(is_repeatable and (usual > 0).any() and is_broken[usual > 0].all())


def _forgets(fixture: Fixture, clones: Clones) -> bool:
    """The states are of one age, since a program may read the time from its restart."""
    steps = fixture.traits.segment_steps
    one, other = (fixture.advance(each, steps, 4)[1] for each in clones.ends)
    if not np.array_equal(one, other):
        return False
    states: dict[bytes, Any] = {}
    for key in range(10, 10 + _RUNS):
        state, before = fixture.advance(clones.start, steps, key)
        states[before[-1].tobytes()] = state
        if len(states) == 2:
            break
    else:
        return False
    # Whole numbers can agree by chance, and a model forgets its state whenever it reaches a bound.
    first_rows = set()
    for count in range(1, 2 * _RUNS + 1):
        one, other = (fixture.advance(each, steps, 100 + count)[1] for each in states.values())
        if not np.array_equal(one, other):
            return False
        first_rows.add(one[0].tobytes())
        if len(first_rows) > 2 or (len(first_rows) > 1 and count >= _RUNS):
            break
    # What differs between two states may reach the observables only some segments later.
    ends = tuple(states.values())
    for count in range(math.ceil(_ROWS * fixture.traits.output_every / steps)):
        ends, rows = zip(*(fixture.advance(each, steps, 200 + count) for each in ends), strict=True)
        if not np.array_equal(*rows):
            return False
    return True


def _of_its_memory(fixture: Fixture, clones: Clones) -> Finding:
    traits, runs = fixture.traits, [*np.concatenate(clones.paths)]
    steps = max(traits.segment_steps, _ROWS * traits.output_every)
    for key in range(30, 30 + _RUNS):
        try:
            runs.append(fixture.advance(clones.start, steps, key)[1])
        except JobFailed:  # it may take no other length than its own
            steps = traits.segment_steps
        if _dependence(runs) > _CERTAIN:
            return _fatal(_IGNORED)
    if sum(len(each) - 1 for each in runs) < _FEWEST_PAIRS:
        return finding(
            "restart", "failed", f"{_IGNORED} That is harmless only if it has no memory."
        )
    message = (
        "Different states gave the same values, but the model shows no memory from one row to the "
        "next either. If it should have one, it ignores its restart."
    )
    return finding("restart", "warning", message)


def _dependence(runs: list[Floats]) -> float:
    """Return the strongest correlation between one row and the next, in standard errors.

    It is of ranks, and of their distance from the middle, which sees a folded map too.
    """
    before, after = (
        _ranks(np.concatenate([each[part] for each in runs]))
        for part in (slice(None, -1), slice(1, None))
    )
    if not len(before):
        return 0.0
    # As the root of a sum of squares, the error holds for a rare value too.
    products = before[:, None] * after[:, :, None]  # [pair, feature, feature, observable]
    errors = np.sqrt((products**2).sum(axis=0))
    return float((abs(products.sum(axis=0)) / np.where(errors > 0, errors, 1)).max())


def _ranks(rows: Floats) -> Floats:
    """Return both features as [row, feature, observable], each with a mean of 0."""
    if not len(rows):
        return np.empty((0, 2, rows.shape[1]))
    order = np.sort(rows, axis=0)
    sums = [
        np.searchsorted(known, own, "left") + np.searchsorted(known, own, "right")
        for known, own in zip(order.T, rows.T, strict=True)
    ]
    ranks = np.array(sums, float).T - len(rows)
    features: Floats = np.stack([ranks, abs(ranks) - abs(ranks).mean(axis=0)], axis=1)
    return features


def _split(gap: float) -> Finding:
    message = f"Two short segments differ from one long one by {gap:.2g} standard deviations"
    if gap < _ROUNDING:
        return finding("restart", "warning", f"{message}. Write the state with all its digits.")
    advice = "Look for state that is not saved, or that is reset or refitted on a restart."
    return finding("restart", "failed", f"{message}, so restarting changes the model. {advice}")


def _continuous(fixture: Fixture, clones: Clones) -> Finding:
    if _jump(clones.paths) > _DOUBT:
        clones = _followed(fixture, clones, _RESTARTS)
    paths = clones.paths
    if (jump := _jump(paths)) > _LARGEST_JUMP:
        message = f"An observable jumps {jump:.1f} times as far at a restart as in other steps. "
        message += "Look for state that is not saved."
        is_certain = _always_jumps(fixture, clones.start, paths)
        return _fatal(message) if is_certain else finding("restart", "failed", message)
    return finding("restart", "ok", "Paths carry on from their state, with no jump at a restart.")


def _followed(fixture: Fixture, clones: Clones, restarts: int) -> Clones:
    paths, ends = [[*each] for each in clones.paths], [*clones.ends]
    for clone, path in enumerate(paths):
        while len(path) <= restarts:
            ends[clone], rows = fixture.advance(
                ends[clone], fixture.traits.segment_steps, 2 + clone
            )
            path.append(rows)
    return clones._replace(paths=np.array(paths), ends=(ends[0], ends[1]))


def _of_unrepeatable_runs(fixture: Fixture, clones: Clones) -> Finding:
    """No two runs can be compared, so ask whether a restart breaks the correlation of the rows."""
    if clones.paths.shape[2] < 2:
        return finding("restart", "warning", "Runs do not repeat, so restarts are untested.")
    clones = _followed(fixture, clones, _RESTARTS)
    if _lost_correlation(clones.paths) > _DOUBT:
        clones = _followed(fixture, clones, 3 * _RESTARTS)
    if _lost_correlation(clones.paths) > _CERTAIN:
        return _fatal(
            "Each row follows from the one before, but not across a restart, so the program "
            "ignores its restart. Check that it reads the files of `state` under those names."
        )
    return _continuous(fixture, clones)


def _lost_correlation(paths: Floats) -> float:
    """Return by how many standard errors it is weaker across a restart than just before one."""
    rows = paths[:, :-1, -2], paths[:, :-1, -1], paths[:, 1:, 0]
    earlier, last, first = (_ranks(np.concatenate(each))[:, 0] for each in rows)
    # With many ties, a correlation may rest on only a pair or two.
    usable = [len(np.unique(each)) > len(each) / 2 for each in last.T]

    def fisher(other: Floats) -> Floats:
        sizes = np.sqrt((last**2).sum(axis=0) * (other**2).sum(axis=0))
        correlation = abs((last * other).sum(axis=0)) / np.maximum(sizes, 1)
        transformed: Floats = np.arctanh(np.minimum(correlation, _STRONGEST))
        return transformed

    lost = (fisher(earlier) - fisher(first))[usable] * math.sqrt((len(last) - 3) / 2)
    return float(lost.max(initial=0))


def _always_jumps(fixture: Fixture, start: Any, paths: Floats) -> bool:
    """Say whether every observable jumps at most restarts, and not at those times in a long run."""
    rows, steps = paths.shape[2], 2 * fixture.traits.segment_steps
    usual = np.sqrt((_ordinary_steps(paths) ** 2).mean(axis=(0, 1, 2)))
    across = np.median(abs(paths[:, 1:, 0] - paths[:, :-1, -1]), axis=(0, 1))
    if not (across > _DOUBT * usual)[usual > 0].all():
        return False
    try:
        long = np.array(
            [fixture.advance(start, steps, key)[1] for key in range(50, 50 + _LONG_RUNS)]
        )
    except JobFailed:
        return False
    unbroken = np.median(abs(long[:, rows] - long[:, rows - 1]), axis=0)
    return bool((across > _DOUBT * unbroken)[usual > 0].all())


def _jump(paths: Floats) -> float:
    across, within = paths[:, 1:, 0] - paths[:, :-1, -1], _ordinary_steps(paths)
    if not within.size:
        return 0.0
    with np.errstate(all="ignore"):
        ratios = (across**2).mean(axis=(0, 1)) / (within**2).mean(axis=(0, 1, 2))
    ratios = np.nan_to_num(ratios, posinf=0)
    # One rare burst that falls on a restart is no fault.
    ratios *= np.median(abs(across), axis=(0, 1)) > _DOUBT * np.median(abs(within), axis=(0, 1, 2))
    return math.sqrt(ratios.max())


def _ordinary_steps(paths: Floats) -> Floats:
    """Leave out the first after a restart, if there are others, since it may be the jump back."""
    steps: Floats = np.diff(paths, axis=2)
    return steps[:, :, 1:] if steps.shape[2] > 1 else steps


def _fatal(message: str) -> Finding:
    return Finding(check="restart", verdict="failed", message=message, is_fatal=True)
