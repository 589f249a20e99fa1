"""Whole buckets in proportion to rates."""

from collections.abc import Sequence


def apportioned(rates: Sequence[float], buckets: int) -> list[int]:
    """By largest remainders."""
    exact = [buckets * each / sum(rates) for each in rates]
    counts = [int(each) for each in exact]
    for at in sorted(range(len(rates)), key=lambda at: counts[at] - exact[at])[: buckets - sum(counts)]:
        counts[at] += 1
    return counts
