"""Small statistics that tables share."""

import math

NOISE = 0.05  # a difference that chance would give more often than this is within noise


def wilson(hits: int, trials: int, z: float = 1.96) -> tuple[float, float]:
    """Return Wilson's interval for a rate, `z` standard errors each way: 95% by default."""
    centre = (hits + z**2 / 2) / (trials + z**2)
    half = z * math.sqrt(hits * (trials - hits) / trials + z**2 / 4) / (trials + z**2)
    return max(0.0, centre - half), min(1.0, centre + half)


def sign_test(one_way: int, other_way: int) -> float:
    """Return how often fair coins would split at least as unevenly as this, either way."""
    from scipy.special import bdtr  # slow to import, and few commands need it

    return min(1.0, 2 * float(bdtr(min(one_way, other_way), one_way + other_way, 0.5)))


def clopper_pearson(hits: int, trials: int) -> tuple[float, float]:
    """Return the exact 95% interval for a rate, which holds however few the hits are."""
    from scipy.special import betaincinv

    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)


def gamma_interval(total: float, variance: float, heaviest: float) -> tuple[float, float]:
    """Return Fay and Feuer's 95% interval for a probability that is a sum of weighted rare events.

    Such a sum is skewed, so the upper end allows for one more event, of the heaviest weight.
    """
    from scipy.special import gammaincinv

    def quantile(mean: float, variance: float, share: float) -> float:
        return float(gammaincinv(mean**2 / variance, share) * variance / mean)

    high = quantile(total + heaviest, variance + heaviest**2, 0.975)
    return quantile(total, variance, 0.025), min(high, 1.0)
