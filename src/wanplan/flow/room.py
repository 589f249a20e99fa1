"""Kernel helpers that put rate on a path and keep each arc's spare capacity up to date."""

import numpy as np

from wanplan.flow.problem import Flow
from wanplan.model.arrays import Floats
from wanplan.model.compiled import inner_kernel

DUST = 1e-12
"""The share of a rate below which a difference is rounding error."""


@inner_kernel
def room_on(flow: Flow, path: int, room: Floats) -> float:
    least = np.inf
    for i in range(np.uint64(flow.start[path]), np.uint64(flow.start[path + 1])):
        least = min(least, room[flow.arcs[i]])
    return least


@inner_kernel
def add_rate(flow: Flow, path: int, amount: float, room: Floats) -> None:
    flow.rate[path] += amount
    for i in range(np.uint64(flow.start[path]), np.uint64(flow.start[path + 1])):
        room[flow.arcs[i]] -= amount


@inner_kernel
def unserved(flow: Flow, pair: int) -> float:
    """What a pair asks for and does not get."""
    left = flow.demand[pair]
    for path in range(flow.first[pair], flow.first[pair + 1]):
        left -= flow.rate[path]
    return float(left) if left > DUST * flow.demand[pair] else 0.0
