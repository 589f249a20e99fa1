"""The thesis's three ways to divide the nodes into clusters (section 3.3.4)."""

import math
import warnings

import numpy as np
from scipy import sparse
from scipy.cluster.vq import kmeans2
from scipy.sparse import csgraph
from scipy.sparse.linalg import eigsh

from wanplan.model.arrays import Floats, Ints
from wanplan.model.tuning import Tuning
from wanplan.tunneling.graph import Graph

_MOST_NODES_FOR_DENSE = 3000


def cluster_nodes(graph: Graph, capacity: Floats, tuning: Tuning, random: np.random.Generator) -> Ints:
    """Each node's cluster, numbered from 0. One that is not connected is cut into its pieces."""
    nodes, arcs = len(graph.out_start) - 1, graph.out_arc
    tail, head = graph.tail[arcs].astype(np.int32), graph.head[arcs].astype(np.int32)
    one_way = sparse.csr_array((capacity[arcs] / capacity[arcs].max(), (tail, head)), (nodes, nodes))
    count = min(tuning.cluster_count or round(3 * math.sqrt(nodes)), nodes)
    if isinstance(tuning.clustering, tuple):
        label = np.array(tuning.clustering)
    elif count in (1, nodes):
        label = np.arange(nodes) % count
    else:
        find = {"modularity": _by_modularity, "spectral": _spectral, "leader": _round_leaders}[
            tuning.clustering
        ]
        label = find(one_way + one_way.T, count, random)
    inside = label[tail] == label[head]
    kept = sparse.csr_array((np.ones(inside.sum()), (tail[inside], head[inside])), (nodes, nodes))
    cluster: Ints = csgraph.connected_components(kept, connection="weak")[1]
    return cluster


def _by_modularity(weights: sparse.csr_array, count: int, _: np.random.Generator) -> Ints:
    """The greedy merging of Clauset, Newman and Moore, which the thesis calls FMPartitioning."""
    import networkx

    label = np.zeros(weights.shape[0], np.int64)
    graph = networkx.from_scipy_sparse_array(weights)
    found = networkx.community.greedy_modularity_communities(graph, "weight", cutoff=count, best_n=count)
    for number, members in enumerate(found):
        label[list(members)] = number
    return label


def _spectral(weights: sparse.csr_array, count: int, random: np.random.Generator) -> Ints:
    """After Ng, Jordan and Weiss."""
    laplacian = csgraph.laplacian(weights, normed=True)
    if weights.shape[0] <= _MOST_NODES_FOR_DENSE:
        vectors = np.linalg.eigh(laplacian.toarray())[1][:, :count]
    else:
        vectors = eigsh(laplacian.tocsc(), count, sigma=-1e-3, v0=random.random(weights.shape[0]))[1]
    points = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of empty clusters, which only make fewer
        label: Ints = kmeans2(points, count, minit="++", rng=random)[1]
    return label


def _round_leaders(weights: sparse.csr_array, count: int, random: np.random.Generator) -> Ints:
    """Each node joins the nearest of some random leaders, with a link as long as it is thin."""
    leaders = random.choice(weights.shape[0], count, replace=False)
    label: Ints = csgraph.dijkstra(
        weights.power(-1), indices=leaders, min_only=True, return_predecessors=True
    )[2]
    return label
