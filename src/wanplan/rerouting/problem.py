"""What the planners of large flows are given."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.ospf import MOST_COST
from wanplan.tunneling.graph import Graph, graph_of

_ROOM_BELOW = 100
"""The least cost is scaled up to this, so that a path of so many hops at the cost 1 is shorter than any
link."""


@dataclass(frozen=True, eq=False)
class LargeFlows:
    """Each has a rate and a path, and its ends differ."""

    network: Network
    cost: Floats
    """Per arc, whole numbers: the normal cost times the scale."""
    source: Ints
    target: Ints
    rate: Floats
    background: Floats
    """Per arc."""

    @cached_property
    def capacity(self) -> Floats:
        return self.network.capacity[self.network.arcs.link]

    @cached_property
    def graph(self) -> Graph:
        return graph_of(self.network, self.capacity > 0)

    def utilization(self, load: Floats) -> Floats:
        return np.divide(
            load + self.background, self.capacity, out=np.zeros(len(load)), where=self.capacity > 0
        )


def scaled_costs(network: Network) -> tuple[Floats, int]:
    """Each arc's cost for the large flows, and what the weights were multiplied by.

    A link with none has 1.
    """
    weight = np.nan_to_num(network.weight, nan=1.0)
    wholes = (each for each in (1, 2, 4, 5, 10, 20, 100, 1000) if not _is_fraction(weight * each).any())
    whole = next(wholes, 1)
    is_wrong = _is_fraction(weight * whole) | (weight <= 0) | (weight * whole > MOST_COST)
    for link in np.flatnonzero(is_wrong)[:1]:
        raise InputError(
            f"{network.origin}: link {network.links[link]!r} has the weight {weight[link]:g}, which is no "
            f"OSPF cost. Give whole numbers from 1 to {MOST_COST}."
        )
    cost = np.round(weight * whole)
    more = int(min(math.ceil(_ROOM_BELOW / cost.min()), MOST_COST // cost.max()))
    return (cost * more)[network.arcs.link], whole * more


def _is_fraction(figures: Floats) -> np.ndarray:
    return np.abs(figures - np.round(figures)) > 1e-6
