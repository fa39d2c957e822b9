"""Methods that copy paths. Their error shows between repeats, or between the families of one."""

import math
from typing import Any

import numpy as np

from tailrace.estimates import intervals
from tailrace.estimates.batch import Rows
from tailrace.estimates.estimator import Estimator, Warnings
from tailrace.estimates.pool import Pool, running
from tailrace.schema.result import Estimate
from tailrace.util.arrays import Flags

# Fewer than these can look precise by chance, so they never meet `relative_error`.
MIN_REPEATS = 30
REPEATS_PER_SPREAD = 100  # more, for each unit of variance / mean**2 between repeats
FEW_REPEATS = 10
FEW_ANCESTORS = 10
_ALSO_HELD = ("horizons", "range")
_UNDIVERGED = 0.01  # the gap between copies, as a share of that between unrelated paths


def standard_error(repeats: Any, total: Any, squares: Any) -> Any:
    """Of the mean over repeats, element by element; NaN where it cannot be measured."""
    with np.errstate(all="ignore"):
        spread = np.maximum(np.divide(squares, repeats) - np.divide(total, repeats) ** 2, 0.0)
        return np.where(repeats > 1, np.sqrt(spread / (repeats - 1)), np.nan)


class FamilyEstimator(Estimator):
    @property
    def first_paths(self) -> int:
        return self.study.replicas

    def without_hits(self, repeats: int) -> Estimate:
        """Copies are not independent trials, but repeats are."""
        return intervals.binomial(0, repeats)

    def from_sums(self, repeats: int, total: float, squares: float) -> Estimate:
        if total == 0:
            return self.without_hits(repeats)
        mean, error = min(total / repeats, 1.0), float(standard_error(repeats, total, squares))
        if repeats == 1 or error < 1e-7 * mean:
            return intervals.bare(mean)
        return intervals.skewed(mean, error, repeats)

    def probability(self, pool: Pool) -> Estimate:
        chance = super().probability(pool)
        if pool.repeats != 1:
            return chance
        return _of_one_repeat(chance, float(pool.sum("variance")), float(pool.sum("ancestors")))

    def precise(self, repeats: Any, total: Any, squares: Any, target: float) -> Any:
        with np.errstate(all="ignore"):  # no hits give NaN, which meets nothing
            relative = standard_error(repeats, total, squares) * repeats / total
        enough = repeats >= MIN_REPEATS + REPEATS_PER_SPREAD * repeats * relative**2
        return enough & (relative <= target)

    def is_precise(self, pool: Pool, target: float) -> bool:
        return all(
            self.precise(pool.repeats, *sums, target) for sums in held_sums(pool, *_ALSO_HELD)
        )

    def precise_after_each(self, pool: Pool, rows: Rows, target: float) -> Flags:
        precise = super().precise_after_each(pool, rows, target)
        repeats = pool.repeats + 1 + np.arange(len(rows))
        for column in set(_ALSO_HELD).intersection(rows.dtype.names or ()):
            total, squares = running(pool.sum(column), rows[column]).transpose(1, 2, 0)
            precise &= self.precise(repeats, total, squares, target).all(axis=0)
        return precise

    def repeats_needed(self, pool: Pool, target: float) -> float:
        return max(
            repeats_for(pool.repeats, *sums, target) for sums in held_sums(pool, *_ALSO_HELD)
        )

    def warnings(self, pool: Pool, chance: Estimate) -> Warnings:
        yield from super().warnings(pool, chance)
        yield from _error_bar(pool, chance)
        perturbation = self.study.perturbation
        if perturbation is not None:
            yield (
                "perturbed",
                f"The model has no noise, so each copy was displaced by {perturbation:g}. "
                "Check that the answer holds with a smaller method.perturbation.",
            )
        if (gap := _gap_between_copies(pool)) < _UNDIVERGED:
            advice = (
                "Check that the model's noise reaches the observable, and that it uses its seed."
            )
            if perturbation is not None:
                advice = (
                    "Use a larger method.perturbation or a longer horizon. If the model is not "
                    "chaotic, use mc."
                )
            yield (
                "clones_never_parted",
                f"Copies of a path ended only {100 * gap:.2g}% as far apart as unrelated paths do, "
                f"so copying found nothing new and the estimate may be far too low. {advice}",
            )

    def _on_the_curve(self, pool: Pool, place: int) -> Estimate:
        chance = super()._on_the_curve(pool, place)
        if pool.repeats > 1 or not chance.estimate:
            return chance
        # As in `samplers.genealogy`. Crowding builds up in step with the log of the probability.
        total, squares = chance.estimate, pool.path_statistics.family_squares[place]
        way = min(math.log(total) / math.log(pool.total), 1.0) if 0 < pool.total < 1 else 1.0
        crowding = (float(pool.sum("crowding")) or 1.0) ** way / (1 - 1 / self.first_paths)
        variance = total**2 - (total**2 - squares) * crowding
        return _of_one_repeat(chance, variance, total**2 / max(squares, 1e-308))


def held_sums(pool: Pool, *columns: str) -> list[tuple[float, float]]:
    """The total and the squares of the event's probability, then of those in the columns."""
    others = [zip(*pool.sums.get(column, ([], [])), strict=True) for column in columns]
    return [(pool.total, pool.squares), *(sums for each in others for sums in each)]


def repeats_for(repeats: int, total: float, squares: float, target: float) -> float:
    if repeats < MIN_REPEATS:
        return MIN_REPEATS
    if not total:
        return math.inf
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


def _of_one_repeat(chance: Estimate, variance: float, ancestors: float) -> Estimate:
    if chance.estimate and chance.low is None and ancestors >= FEW_ANCESTORS and variance > 0:
        return intervals.skewed(chance.estimate, math.sqrt(variance), ancestors)
    return chance


def _gap_between_copies(pool: Pool) -> float:
    if "parting" not in pool.sums:
        return math.inf
    (pairs, squares), (count, total, own_squares) = pool.sum("parting"), pool.sum("margins")
    variance = own_squares / count - (total / count) ** 2 if count else 0.0
    if not pairs or variance <= 1e-12 * own_squares / max(count, 1):
        return math.inf
    return math.sqrt(squares / pairs / (2 * variance))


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
            f"{ancestors:.1f} ancestors, and an error bar needs {FEW_ANCESTORS}. Use more "
            "replicas or repeats.",
        )
