"""95% intervals, and return times."""

import math

from scipy import special

from tailrace.schema.result import Estimate

UNKNOWN = Estimate(estimate=None, std_error=None, low=0.0, high=1.0)
_TAIL = 0.025
_LARGEST_SHARE = 0.95  # with one family left, the variance is only known to be large


def student(units: float) -> float:
    """The half-width, in standard errors, for a mean of so many independent units."""
    return float(special.stdtrit(units - 1, 1 - _TAIL))


def bare(value: float | None) -> Estimate:
    return Estimate(estimate=value, std_error=None, low=None, high=None)


def exact(value: float) -> Estimate:
    return Estimate(estimate=value, std_error=0.0, low=value, high=value)


def lower_bound(chance: Estimate) -> Estimate:
    """What is left of an unbiased estimate whose runs may all lack the rare large values.

    With no interval it is Markov's: such an estimate is 40 times too high at most once in 40.
    """
    low = _TAIL * (chance.estimate or 0.0) if chance.low is None else chance.low
    return Estimate(estimate=None, std_error=None, low=low, high=1.0)


def skewed(mean: float, error: float, repeats: float, more_skewed: float = 1.0) -> Estimate:
    """Student's interval for the logarithm, with the upper end raised for skewness.

    A sample that lacks the rare large estimates has both a low mean and a small spread. The upper
    end takes the first Edgeworth term of the t statistic, with the skewness of a log-normal of the
    same spread, since the sample's own skewness is too low in just those cases.
    """
    t = student(repeats)
    variation = error / mean * math.sqrt(repeats - 1)
    skewness = more_skewed * (3 * variation + variation**3)
    extra = min(skewness * (2 * t * t + 1) / (6 * math.sqrt(repeats)), 2 * t)
    low, high = mean * math.exp(-t * error / mean), mean * math.exp((t + extra) * error / mean)
    return Estimate(estimate=mean, std_error=error, low=low, high=min(high, 1.0))


def log_normal(mean: float, share: float, skew: float = 0.0) -> Estimate:
    """For a population whose families have this sum of squared shares of the estimate.

    The log of such an estimate is about normal, and its median is below the true value. The upper
    end reaches further by up to `skew` standard errors, for the reason given in `skewed`.
    """
    variance, reach = -math.log1p(-min(share, _LARGEST_SHARE)), student(math.inf) + share / 2
    reaches = -reach, reach + max(min(skew, 3 * share**0.5) - share, 0)
    low, high = (mean * math.exp(variance / 2 + each * variance**0.5) for each in reaches)
    error = mean * math.sqrt(math.expm1(variance))
    return Estimate(estimate=mean, std_error=error, low=low, high=min(high, 1.0))


def clustered(mean: float, share: float, blocks: float = math.inf) -> Estimate:
    """For a sum over 1/share independent clusters: Fay and Feuer's gamma interval.

    It is widened as Student's is, since `share` comes from the spread between so many `blocks`.
    """
    count = max((student(math.inf) / student(max(blocks, 2))) ** 2 / share, min(1 / share, 1))
    low, high = special.gammaincinv([count, count + 1], [_TAIL, 1 - _TAIL]) * mean / count
    return Estimate(estimate=mean, std_error=mean * share**0.5, low=low, high=min(high, 1.0))


def binomial(hits: float, trials: float) -> Estimate:
    """The Clopper-Pearson interval. The counts may be effective ones, and need not be whole."""
    misses, share = trials - hits, hits / trials
    return Estimate(
        estimate=share,
        std_error=math.sqrt(share * (1 - share) / trials) if hits and misses else None,
        low=float(special.betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0,
        high=float(special.betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0,
    )


def return_time(chance: float | None, exposure: float | None) -> float | None:
    """The mean wait between events that come as a Poisson process (Lestang et al. 2018)."""
    if exposure is None or not chance or chance >= 1:
        return None
    wait = -exposure / math.log1p(-chance)
    return wait if math.isfinite(wait) else None


def return_time_estimate(chance: Estimate, exposure: float) -> Estimate:
    """Converted from the pooled probability: return times themselves must never be averaged."""
    wait = return_time(chance.estimate, exposure)
    error = None
    if wait is not None and chance.estimate is not None and chance.std_error is not None:
        error = wait * (chance.std_error / -math.log1p(-chance.estimate)) / (1 - chance.estimate)
    return Estimate(
        estimate=wait,
        std_error=error if error is not None and math.isfinite(error) else None,
        low=0.0 if chance.high == 1 else return_time(chance.high, exposure),
        high=return_time(chance.low, exposure),
    )
