"""The one definition of a gap."""

EXACT = 1e-7
"""A gap this small is the tolerance of floating-point solving, and meets any request."""


def gap_between(value: float, bound: float) -> float:
    """The distance between a plan's value and its bound, as a share of the larger."""
    larger = max(value, bound)
    return abs(value - bound) / larger if larger > 0 else 0.0


def without_rounding(bound: float, value: float) -> float:
    """The bound, or the value where only rounding sets them apart, so that a plan never seems to beat it."""
    return value if gap_between(value, bound) <= EXACT / 10 else bound
