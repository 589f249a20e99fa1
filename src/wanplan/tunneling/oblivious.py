"""Räcke's oblivious routing, as SMORE uses it (Kumar et al., NSDI 2018).

Each of some random trees of clusters (Fakcharoenphol, Rao and Talwar) routes every pair through the centres
of the clusters round its ends. Links that one tree leans on are longer for the next. A pair gets the paths
that carry the most weight over all trees.
"""

import math
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints, sum_by
from wanplan.model.compiled import as_int, inner_kernel, kernel
from wanplan.model.errors import InputError
from wanplan.model.paths import copy_run
from wanplan.tunneling.graph import Graph, grow_tree, new_heap, new_tree, with_room
from wanplan.tunneling.search import Search

_MOST_ENTRIES = 200_000_000
_LEVELS = 24
_GROWTH = 1.0
"""The link that a tree leans on most gets e to this power times as long."""


class _Forest(NamedTuple):
    weight: Floats
    centre: Ints
    """By tree, node and level. At level 0 a node is its own."""
    cluster: Ints
    """Likewise; a number that the nodes of one cluster share."""
    next_arc: Ints
    """By tree, target and node, on a shortest path; -1 where there is none."""


def oblivious_search(graph: Graph, capacity: Floats, count: int, random: np.random.Generator) -> Search:
    nodes, trees = len(graph.out_start) - 1, min(max(4 * count, 16), 64)
    if trees * nodes**2 > _MOST_ENTRIES:
        raise InputError(
            f"Oblivious tunnels for {nodes:,} nodes are past the limit of "
            f"{math.isqrt(_MOST_ENTRIES // trees):,}. "
            "Use disjoint:K or any."
        )
    usable = np.zeros(len(capacity), bool)
    usable[graph.out_arc] = True
    capacity = np.where(usable & ~np.isnan(capacity), capacity, 1.0)
    levels = np.empty((2, trees, nodes, _LEVELS), np.int32)
    forest = _Forest(np.empty(trees), levels[0], levels[1], np.empty((trees, nodes, nodes), np.int32))
    strain = np.zeros(len(capacity))
    for tree in range(trees):
        distance = _all_distances(
            graph.reversed(), np.exp(_GROWTH * (strain - strain.max())) / capacity, forest.next_arc[tree]
        )
        _cluster(np.maximum(distance, distance.T), forest.centre[tree], forest.cluster[tree], random)
        burden = _burden(graph, capacity * usable, forest, tree) / capacity
        forest.weight[tree] = 1 / (burden.max() or 1.0)
        strain += burden * forest.weight[tree]
    return lambda graph, length, source, target, limit, arcs: _heaviest(
        graph, length, forest, source, target, limit, arcs
    )


def _cluster(distance: Floats, centre: Ints, cluster: Ints, random: np.random.Generator) -> None:
    """At each level, halving the radius, a node joins the first within reach in one random order of nodes."""
    order, nodes = random.permutation(len(distance)), len(distance)
    radius = distance[np.isfinite(distance)].max() * 2 ** random.random()
    nearest = np.minimum.accumulate(distance[:, order], axis=1)
    above = np.zeros(nodes, np.int64)
    for level in reversed(range(_LEVELS)):
        centre[:, level] = order[(nearest > radius).sum(axis=1)] if level else np.arange(nodes)
        cluster[:, level] = above = np.unique(above * nodes + centre[:, level], return_inverse=True)[1]
        radius /= 2


def _burden(graph: Graph, capacity: Floats, forest: _Forest, tree: int) -> Floats:
    """Each arc's load if every cluster sent and took, via its parent's centre, all that its border can."""
    load, cluster, centre = np.zeros(len(capacity)), forest.cluster[tree], forest.centre[tree]
    for level in range(_LEVELS - 1):
        tail, head = cluster[graph.tail, level], cluster[graph.head, level]
        member = np.unique(cluster[:, level], return_index=True)[1]
        own, parent = centre[member, level], centre[member, level + 1]
        for side, ends in ((tail, (own, parent)), (head, (parent, own))):
            _add_load(
                graph,
                forest.next_arc[tree],
                *ends,
                sum_by(side, capacity * (tail != head), len(member)),
                load,
            )
    return load


@kernel
def _all_distances(backward: Graph, length: Floats, next_arc: Ints) -> Floats:
    tree, heap, distance = new_tree(backward), new_heap(backward), np.empty(next_arc.shape)
    for target in range(len(next_arc)):
        grow_tree(backward, length, target, tree, heap)
        for node in range(len(next_arc)):
            distance[target, node] = tree.distance[node]
            next_arc[target, node] = as_int(tree.parent_arc[node]) if tree.distance[node] < np.inf else -1
    return distance


@inner_kernel
def _add_load(graph: Graph, next_arc: Ints, source: Ints, target: Ints, amount: Floats, load: Floats) -> None:
    for i in range(len(source)):
        node = as_int(source[i])
        while node != target[i]:
            load[next_arc[target[i], node]] += amount[i]
            node = as_int(graph.head[next_arc[target[i], node]])


@kernel
def _heaviest(
    graph: Graph, length: Floats, forest: _Forest, source: Ints, target: Ints, limit: int, arcs: Ints
) -> tuple[Ints, Ints, Ints]:
    trees, nodes = len(forest.weight), len(graph.out_start) - 1
    walks, sizes = np.empty((trees, nodes), arcs.dtype), np.zeros(trees, np.int64)
    weight, total, place = np.empty(trees), np.empty(trees), np.full(nodes, -1)
    counts, hops = np.zeros(len(source), np.int32), np.empty(len(source) * min(limit, trees), np.int32)
    paths = used = 0
    for pair in range(len(source)):
        root, end, found = as_int(source[pair]), as_int(target[pair]), 0
        for tree in range(trees if forest.next_arc[0, end, root] >= 0 else 0):
            sizes[found], same = _walk(graph, forest, tree, root, end, place, walks[found]), 0
            while not _is_same(walks[same], sizes[same], walks[found], sizes[found]):
                same += 1
            if same == found:
                weight[found], total[found], found = 0.0, 0.0, found + 1
                for arc in walks[same, : sizes[same]]:
                    total[same] += length[arc]
            weight[same] += forest.weight[tree]
        for _ in range(found - limit):
            lightest = weight[:found].argmin()
            weight[lightest] = total[lightest] = np.inf
        counts[pair] = min(found, limit)
        arcs = with_room(arcs, used + counts[pair] * nodes)
        for _ in range(counts[pair]):
            shortest = total[:found].argmin()
            used, total[shortest] = copy_run(walks[shortest], 0, sizes[shortest], arcs, used), np.inf
            hops[paths], paths = sizes[shortest], paths + 1
    return counts, hops[:paths], arcs[:used]


@inner_kernel
def _walk(graph: Graph, forest: _Forest, tree: int, root: int, end: int, place: Ints, out: Ints) -> int:
    """Up through the centres and down again, with loops cut out. `place` is -1 before and after."""
    top = 0
    while top < _LEVELS and forest.cluster[tree, root, top] != forest.cluster[tree, end, top]:
        top += 1
    top %= _LEVELS  # with a way there but none back, they share no cluster, and it goes straight
    node, size, place[root] = root, 0, 0
    for stop in range(2 * top + 1):
        aim = forest.centre[tree, root, stop] if stop < top else forest.centre[tree, end, 2 * top - stop]
        while node != aim:
            arc = forest.next_arc[tree, aim, node]
            node = as_int(graph.head[arc])
            if place[node] < 0:
                out[size], size, place[node] = arc, size + 1, size + 1
            while size > place[node]:
                size -= 1
                place[graph.head[out[size]]] = -1
    place[root] = -1
    for arc in out[:size]:
        place[graph.head[arc]] = -1
    return size


@inner_kernel
def _is_same(one: Ints, size: int, other: Ints, other_size: int) -> bool:
    same = 0
    while size == other_size and same < size and one[same] == other[same]:
        same += 1
    return same == size == other_size
