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
