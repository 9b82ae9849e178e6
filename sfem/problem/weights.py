"""Weighted samples."""

from sfem.arrays import Floats


def effective_count(weights: Floats) -> float:
    """How many equal weights would average as well as these. It is zero if they all are."""
    largest = weights.max(initial=0.0)
    return float((weights / largest).sum() ** 2 / ((weights / largest) ** 2).sum()) if largest else 0.0
