"""The error of methods that copy paths.

There is one rule. The relative variance is that between the repeats. While those are too few to
show it, it is that between the families within them, if that is larger. A model's cost decides only
whether a job waits for many repeats before it stops, and never how its interval is made.
"""

import math
from typing import Any

import numpy as np

from tailrace.estimates import intervals
from tailrace.estimates.batch import Rows
from tailrace.estimates.copies import warnings_about_copies
from tailrace.estimates.estimator import Estimator, Warnings
from tailrace.estimates.pool import Milestone, Pool, running
from tailrace.schema.result import Estimate
from tailrace.util.arrays import Flags, Floats

# Fewer than these can look precise by chance, so they never meet `relative_error`.
MIN_REPEATS = 30
REPEATS_PER_SPREAD = 100  # more, for each unit of variance / mean**2 between repeats
FEW_REPEATS = 10
FEW_ANCESTORS = 10
_SKEW = 0.4  # standard errors. Without it, 4% to 7% of jobs of `ams` on `ou` are too low
_FEWEST_TO_STOP = 8  # ancestors, where families give the error
# The columns of other probabilities that must be as precise as the event's, with their variances.
_ALSO_HELD = {"horizons": "horizon_variance", "range": "range_variance"}


def standard_error(repeats: Any, total: Any, squares: Any) -> Any:
    """Of the mean over repeats, element by element; NaN where it cannot be measured."""
    with np.errstate(all="ignore"):
        spread = np.maximum(np.divide(squares, repeats) - np.divide(total, repeats) ** 2, 0.0)
        return np.where(repeats > 1, np.sqrt(spread / (repeats - 1)), np.nan)


class FamilyEstimator(Estimator):
    families = "ancestors"  # what a warning calls them

    @property
    def first_paths(self) -> int:
        return self.study.replicas

    @property
    def skewness(self) -> float:
        """Of the repeats' estimates, over that of a log-normal of the same spread."""
        return 1.0

    def without_hits(self, repeats: int) -> Estimate:
        """Copies are not independent trials, but repeats are."""
        return intervals.binomial(0, repeats)

    def from_sums(self, repeats: int, total: float, squares: float) -> Estimate:
        if total == 0:
            return self.without_hits(repeats)
        mean, error = min(total / repeats, 1.0), float(standard_error(repeats, total, squares))
        if repeats == 1 or error < 1e-7 * mean:
            return intervals.bare(mean)
        return intervals.skewed(mean, error, repeats, self.skewness)

    @property
    def waits_for_repeats(self) -> bool:
        """Whether many repeats can be afforded, so that their spread alone may stop the job.

        Other horizons have no spread of families, so they always need many.
        """
        return not self.study.model.costly or bool(self.study.other_horizons)

    def probability(self, pool: Pool) -> Estimate:
        if self.study.certain or not 0 < pool.total < pool.repeats:
            return super().probability(pool)
        own = float(pool.sum("variance")), float(pool.sum("ancestors"))
        return self.at_milestone(Milestone(pool.repeats, pool.total, pool.squares, *own))

    def at_milestone(self, sums: Milestone) -> Estimate:
        if self.study.certain or not 0 < sums.total < sums.repeats:
            return super().at_milestone(sums)
        variance = self._at_least(sums.total, sums.variance, sums.ancestors)
        return self.from_families(sums.repeats, sums.total, sums.squares, variance)

    def _at_least(self, total: float, variance: float, ancestors: float) -> float:
        """With few families, allowing for crowding would make the interval miss 13% of the time."""
        if self.study.compiled.windows or not 0 < ancestors < FEW_ANCESTORS:
            return variance
        return max(variance, total**2 / ancestors)

    def from_families(
        self, repeats: int, total: float, squares: float, variance: float
    ) -> Estimate:
        """Apply the rule. `variance` is the sum of the repeats' own, by their families."""
        share = float(relative_variance(repeats, total, squares, variance))
        if repeats >= MIN_REPEATS or not share > 0:
            return self.from_sums(repeats, total, squares)
        return self.interval(min(total / repeats, 1.0), min(share, 1.0), repeats)

    def interval(self, mean: float, share: float, repeats: int = 1) -> Estimate:
        return intervals.log_normal(mean, share, _SKEW)

    def knows_its_error(self, pool: Pool, chance: Estimate) -> bool:
        return super().knows_its_error(pool, chance) and not any(self._error_bar(pool, chance))

    def precise(self, repeats: Any, total: Any, squares: Any, target: float) -> Any:
        with np.errstate(all="ignore"):  # no hits give NaN, which meets nothing
            relative = standard_error(repeats, total, squares) * repeats / total
        enough = repeats >= MIN_REPEATS + REPEATS_PER_SPREAD * repeats * relative**2
        return enough & (relative <= target)

    def _meets(self, repeats: Any, held: Any, target: float) -> Any:
        """Test sums that are given as [quantity, kind of sum, ...]. The event's come first."""
        total, squares, variance = np.moveaxis(held, 1, 0)
        if self.waits_for_repeats:
            return self.precise(repeats, total, squares, target).all(axis=0)
        shares = relative_variance(repeats, total, squares, variance)
        most = min(target**2 / (1 + target**2), 1 / _FEWEST_TO_STOP)
        return (shares[0] > 0) & (shares <= most).all(axis=0)

    def is_precise(self, pool: Pool, target: float) -> bool:
        return bool(self._meets(pool.repeats, _held(pool), target))

    def precise_after_each(self, pool: Pool, rows: Rows, target: float) -> Flags:
        total, squares = rows["estimate"], rows["estimate"] ** 2
        terms = [np.stack([total, squares, rows["variance"]], axis=1)[..., None]]
        for column, variance in _ALSO_HELD.items():
            if column in (rows.dtype.names or ()):
                terms.append(np.hstack([rows[column], rows[variance][:, None]]))
        held = running(_held(pool).T, np.concatenate(terms, axis=2)).T
        return np.asarray(self._meets(pool.repeats + 1 + np.arange(len(rows)), held, target))

    def repeats_needed(self, pool: Pool, target: float) -> float:
        held = _held(pool)
        if self.waits_for_repeats:
            return max(
                repeats_for(pool.repeats, total, squares, target) for total, squares, _ in held
            )
        if not pool.total:
            return 2 * pool.repeats + 1
        shares = np.nan_to_num(relative_variance(pool.repeats, *held.T), nan=1.0)
        return pool.repeats * float(shares.max()) / target**2

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        yield from super().warnings(pool, chance)
        yield from self._error_bar(pool, chance)
        yield from warnings_about_copies(self.study, pool, chance)

    def _error_bar(self, pool: Pool, chance: Estimate) -> Warnings:
        if self.waits_for_repeats or pool.repeats >= MIN_REPEATS or not chance.std_error:
            yield from _error_bar(pool, chance)
            return
        share = relative_variance(pool.repeats, pool.total, pool.squares, pool.sum("variance"))
        if share > 1 / _FEWEST_TO_STOP:
            yield (
                "few_ancestors",
                f"The estimate rests on an effective sample size of {1 / share:.1f} independent "
                f"{self.families}, so it is rough, and so is its interval. Give it a larger "
                "budget.",
            )

    def _on_the_curve(self, pool: Pool, place: int) -> Estimate:
        sums, chance = pool.curves["level"], super()._on_the_curve(pool, place)
        if pool.repeats >= MIN_REPEATS or not chance.estimate or self.study.certain:
            return chance
        if pool.repeats == 1 and chance.low is not None:  # every path passed the level
            return chance
        total, squares = sums.total[place], sums.squares[place]
        return self.from_families(pool.repeats, total, squares, self._within(pool, place))

    def _within(self, pool: Pool, place: int) -> float:
        """Return the variance at a level of the curve. The first repeat's families tell it."""
        sums, first = pool.curves["level"], pool.path_statistics
        if pool.repeats > 1:
            margins, shares = np.transpose(first.family_shares or [(0.0, 1.0)])
            share = float(np.interp(sums.margins[place], margins, shares, right=1.0))
            return share * sums.squares[place]
        # As in `samplers.genealogy`. Crowding builds up in step with the log of the probability.
        total, squares = min(sums.total[place], 1.0), first.family_squares[place]
        way = min(math.log(total) / math.log(pool.total), 1.0) if 0 < pool.total < 1 else 1.0
        crowding = (float(pool.sum("crowding")) or 1.0) ** way / (1 - 1 / self.first_paths)
        variance = total**2 - (total**2 - squares) * crowding
        return self._at_least(total, variance, total**2 / max(squares, 1e-308))


def held_sums(pool: Pool, column: str) -> list[tuple[float, float]]:
    """Return the total and the squares of the event's probability, then of those in a column."""
    return [(pool.total, pool.squares), *zip(*pool.sums.get(column, ([], [])), strict=True)]


def _held(pool: Pool) -> Floats:
    """Return the total, the squares and the variance of each probability that must be precise."""
    held = [(pool.total, pool.squares, float(pool.sum("variance")))]
    for column, variance in _ALSO_HELD.items():
        if column in pool.sums:
            held += zip(*pool.sums[column], pool.sums[variance], strict=True)
    return np.array(held)


def repeats_for(repeats: int, total: float, squares: float, target: float) -> float:
    if repeats < FEW_REPEATS or not total:
        return MIN_REPEATS if repeats < MIN_REPEATS else math.inf
    spread = repeats * (float(standard_error(repeats, total, squares)) * repeats / total) ** 2
    return max(spread / target / target, MIN_REPEATS + round(REPEATS_PER_SPREAD * spread))


def repeats_lacking(repeats: int, total: float, squares: float, within: float = 0.0) -> int:
    """How many would make the interval sound, if there are too few for their spread; else 0.

    `within` is the sum of their variances by genealogy, which shows a spread that they may not.
    """
    if repeats < 2 or not total:
        return 0
    between = repeats * (float(standard_error(repeats, total, squares)) * repeats / total) ** 2
    needed = REPEATS_PER_SPREAD * max(between, repeats * float(within) / total / total)
    sound = repeats >= min(needed, MIN_REPEATS + REPEATS_PER_SPREAD * between)
    return 0 if sound else MIN_REPEATS + math.ceil(needed)


def relative_variance(repeats: Any, total: Any, squares: Any, variance: Any) -> Any:
    """Element by element. `variance` is the sum of the repeats' own, by genealogy."""
    with np.errstate(all="ignore"):
        between = (standard_error(repeats, total, squares) * repeats / total) ** 2
        within = np.where(repeats < MIN_REPEATS, np.divide(variance, np.square(total)), np.nan)
        return np.fmax(between, within)


def _error_bar(pool: Pool, chance: Estimate) -> Warnings:
    if chance.low is None:
        yield (
            "no_interval",
            "There is no spread to measure the error by, between repeats or between the families "
            "of one. Run 30 repeats or more, or use more replicas.",
        )
    elif 1 < pool.repeats < FEW_REPEATS and pool.total:
        yield (
            "few_repeats",
            f"The interval rests on {pool.repeats} repeats, and so few can agree by chance. Run "
            "30 or more.",
        )
    elif pool.total and pool.total**2 < 0.2 * pool.repeats * pool.squares:
        carrying = pool.total**2 / pool.squares
        yield (
            "heavy_tail",
            f"The {pool.repeats:,} repeats have an effective sample size of {carrying:,.0f}, so "
            "rarer and larger ones may be missing and the true value may lie above the interval. "
            "Use more replicas, or a better score or tilt.",
        )
    elif needed := repeats_lacking(pool.repeats, pool.total, pool.squares, pool.sum("variance")):
        yield (
            "few_repeats",
            f"The repeats differ so much that {pool.repeats:,} may all lack the rare large ones, "
            f"and the true value may lie above the interval. Run {needed:,} or more.",
        )
    if pool.total and (ancestors := float(pool.sum("ancestors"))) < FEW_ANCESTORS:
        yield (
            "few_ancestors",
            f"The paths that reached the event have an effective sample size of "
            f"{ancestors:.1f} ancestors, and a sound error bar needs {FEW_ANCESTORS}. Use "
            "more replicas or repeats.",
        )
