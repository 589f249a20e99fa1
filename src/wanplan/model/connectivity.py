"""Which nodes can reach each other."""

from typing import Literal

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from wanplan.model.arrays import Ints
from wanplan.model.network import Network


def adjacency(network: Network) -> csr_array:
    """Of the links that are not down."""
    arcs, nodes = network.arcs, len(network.nodes)
    up = network.capacity[arcs.link] != 0
    return csr_array((np.ones(up.sum()), (arcs.tail[up], arcs.head[up])), (nodes, nodes))


def parts_of(network: Network, connection: Literal["weak", "strong"] = "weak") -> Ints:
    """A number for each node, the same for those that are connected."""
    part: Ints = connected_components(adjacency(network), connection=connection)[1]
    return part
