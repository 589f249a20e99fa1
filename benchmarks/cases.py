"""Cases that need no outside data."""

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

import wanplan


def gravity_case(network: str | wanplan.Network, overload: float = 1.2) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Links of 1 Gbit/s, and traffic between all pairs in proportion to their degrees, with noise.

    A name is one of topohub's. On shortest paths, the traffic would fill all links `overload` times over.
    """
    if isinstance(network, str):
        network = wanplan.read_network(f"topohub:{network}", default_capacity=1000)
    names, count = pl.Series(network.nodes), len(network.nodes)
    ends = {"source": names.gather(network.source), "target": names.gather(network.target)}
    links = pl.DataFrame(
        ends | {"capacity": np.full(len(network.links), 1000.0), "directed": network.directed}
    )
    arcs = network.arcs
    degree = np.bincount(arcs.tail, minlength=count)
    hops = shortest_path(
        csr_array((np.ones(len(arcs)), (arcs.tail, arcs.head)), (count, count)), unweighted=True
    )
    source, target = np.nonzero((hops > 0) & (hops < np.inf))
    rate = degree[source] * degree[target] * np.random.default_rng(0).uniform(0.5, 1.5, len(source))
    rate *= overload * 1000 * len(arcs) / (rate * hops[source, target]).sum()
    return links, pl.DataFrame({"source": names.gather(source), "target": names.gather(target), "rate": rate})
