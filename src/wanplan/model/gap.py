"""The one definition of a gap."""

EXACT = 1e-7
"""A gap this small is the tolerance of floating-point solving, and meets any request."""


def gap_between(value: float, bound: float) -> float:
    """The distance between a plan's value and its bound, as a share of the larger."""
    larger = max(value, bound)
    return abs(value - bound) / larger if larger > 0 else 0.0
