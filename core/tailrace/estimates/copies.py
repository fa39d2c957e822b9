"""What can go wrong in making copies differ: they may not, or the means may bias the answer."""

import math

from tailrace.estimates.estimator import Warnings
from tailrace.estimates.pool import Pool
from tailrace.events.study import Study
from tailrace.schema.result import Estimate

_UNDIVERGED = 0.01  # the gap between copies, as a share of that between unrelated paths
_LARGE_BIAS = 1.0
_SMALL = 0.005  # of each variable's spread


def warnings_about_copies(study: Study, pool: Pool, chance: Estimate) -> Warnings:
    perturbation = study.perturbation
    if perturbation is not None and not _is_small(study, perturbation):
        yield from _bias(perturbation, bias_estimate(study), chance)
    if (gap := _gap_between_copies(pool)) < _UNDIVERGED:
        advice = "Check that the model's noise reaches the observable, and that it uses its seed."
        if perturbation is not None:
            advice = (
                "Use a larger method.perturbation or a longer horizon. If the model is not "
                "chaotic, use mc."
            )
        yield (
            "clones_never_parted",
            f"Copies of a path ended only {100 * gap:.2g}% as far apart as unrelated paths do, "
            f"so copying found nothing new. {advice}",
        )


def bias_estimate(study: Study) -> float | None:
    """The bias that the perturbation may cause, as a share of the answer.

    It is extrapolated from the mean and the variance of ordinary windows, so it is no bound: the
    tail can respond otherwise.
    """
    if study.perturbation is None or not study.calibration:
        return None
    sensitivity = study.calibration.sensitivity
    return None if sensitivity is None else math.expm1(min(sensitivity * study.perturbation**2, 50))


def _is_small(study: Study, amplitude: float) -> bool:
    """Whether it is one of the small defaults, of which the result's check says enough."""
    scales = study.calibration
    return bool(scales and scales.spread and scales.sensitivity is None and amplitude <= _SMALL)


def _bias(amplitude: float, bias: float | None, chance: Estimate) -> Warnings:
    if bias is None:
        yield (
            "perturbed",
            f"The model has no noise, so each copy was displaced by {amplitude:g}, and the bias "
            "that this causes has not been estimated. Check that the answer holds with a smaller "
            "method.perturbation.",
        )
    elif chance.std_error and bias > chance.std_error / (chance.estimate or 1):
        yield (
            "perturbation_bias",
            f"The perturbation may bias the answer by about {bias:.0%}, which is more than its "
            "standard error, and the interval is widened by that. Run the job again with the "
            "precision that you want, so that a smaller amplitude is chosen.",
        )
    elif not chance.std_error and bias > _LARGE_BIAS:  # any curve is still affected
        yield (
            "perturbation_bias",
            f"The perturbation may bias a probability at this level by a factor of about "
            f"{1 + bias:.2g}, and every interval is widened by that. Compare the curve with a "
            "control run, or use a smaller method.perturbation.",
        )


def _gap_between_copies(pool: Pool) -> float:
    if "parting" not in pool.sums:
        return math.inf
    (pairs, squares), (count, total, own_squares) = pool.sum("parting"), pool.sum("margins")
    variance = own_squares / count - (total / count) ** 2 if count else 0.0
    if not pairs or variance <= 1e-12 * own_squares / max(count, 1):
        return math.inf
    return math.sqrt(squares / pairs / (2 * variance))
