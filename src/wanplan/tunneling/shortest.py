"""The K shortest loop-free paths of each pair.

Yen's algorithm. A deviation is queued under a cheap lower bound and searched, by A*, only when it comes
first, so most of them never are.
"""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints
from wanplan.model.compiled import as_int, inner_kernel, kernel
from wanplan.tunneling.graph import (
    Graph,
    Heap,
    Tree,
    grow_tree,
    new_heap,
    new_tree,
    pop,
    push,
    reverse,
    with_room,
    write_tree_path,
)


class _Search(NamedTuple):
    """Paths are built backwards, from the target, so that one tree from the source guides them all."""

    rows: Ints
    hops: Ints
    bound: Floats
    """For each path and position, the least length of an untried path that leaves it there."""
    exact: Bools
    closed_node: Bools
    closed_arc: Bools
    tree: Tree


@kernel
def shortest_paths(
    graph: Graph, length: Floats, source: Ints, target: Ints, limit: int, arcs: Ints
) -> tuple[Ints, Ints, Ints]:
    """Paths per pair, hops per path, and arcs, shortest path first. Pairs come grouped by source."""
    nodes = len(graph.out_start) - 1
    tree, heap = new_tree(graph), new_heap(graph)
    search = _Search(
        np.empty((limit, nodes), np.uint32),
        np.empty(limit, np.int64),
        np.empty((limit, nodes)),
        np.empty((limit, nodes), np.bool_),
        np.zeros(nodes, np.bool_),
        np.zeros(len(length), np.bool_),
        new_tree(graph),
    )
    search.tree.distance[:] = np.inf
    counts, all_hops = np.zeros(len(source), np.int32), np.empty(limit * len(source), np.int32)
    path_count = arc_count = 0
    for pair in range(len(source)):
        root, end = as_int(source[pair]), as_int(target[pair])
        if pair == 0 or root != source[pair - 1]:
            grow_tree(graph, length, root, tree, heap)
        if tree.distance[end] == np.inf:
            continue
        counts[pair] = _find_paths(graph, length, root, end, tree, search, heap)
        if arc_count + limit * nodes > len(arcs):
            arcs = with_room(arcs, arc_count + limit * nodes)
        for row in range(counts[pair]):
            hops = all_hops[path_count] = search.hops[row]
            for i in range(hops):
                arcs[arc_count + i] = search.rows[row, hops - 1 - i]
            path_count += 1
            arc_count += hops
    return counts, all_hops[:path_count], arcs[:arc_count]


@inner_kernel
def _find_paths(
    graph: Graph, length: Floats, root: int, target: int, tree: Tree, search: _Search, heap: Heap
) -> int:
    rows, hops, bound = search.rows, search.hops, search.bound
    hops[0] = write_tree_path(graph, tree, root, target, rows[0])
    reverse(rows[0], hops[0])
    branch = as_int(0)
    for found in range(1, len(rows)):
        _bound_deviations(graph, length, found - 1, branch, tree, search)
        while True:
            least, row = np.inf, as_int(0)
            for candidate in range(found):
                for at in range(hops[candidate]):
                    value = bound[candidate, at]
                    if value < least or (value == least and search.exact[candidate, at]):
                        least, row, branch = value, candidate, at
            if least == np.inf:
                return found
            known = search.exact[row, branch]
            bound[row, branch] = _deviate(graph, length, root, found, row, branch, tree, search, heap)
            search.exact[row, branch] = True
            if known or bound[row, branch] <= least * (1 + 1e-12):
                bound[row, branch] = np.inf
                break
    return len(rows)


@inner_kernel
def _bound_deviations(
    graph: Graph, length: Floats, row: int, branch: int, tree: Tree, search: _Search
) -> None:
    """Queue the deviations from a new path. Those before its own branching point are queued already."""
    path = search.rows[row, : search.hops[row]]
    behind = 0.0
    for at in range(len(path)):
        node, least = graph.head[path[at]], np.inf
        search.closed_node[node] = True
        if at >= branch:
            for i in range(graph.in_start[node], graph.in_start[node + 1]):
                arc = graph.in_arc[i]
                if arc != path[at] and not search.closed_node[graph.tail[arc]]:
                    least = min(least, behind + length[arc] + tree.distance[graph.tail[arc]])
        search.bound[row, at], search.exact[row, at] = least, False
        behind += length[path[at]]
    for arc in path:
        search.closed_node[graph.head[arc]] = False


@inner_kernel
def _deviate(
    graph: Graph,
    length: Floats,
    root: int,
    found: int,
    row: int,
    branch: int,
    tree: Tree,
    search: _Search,
    heap: Heap,
) -> float:
    """Write the shortest new path that follows `row` up to `branch` into row `found`; return its length."""
    rows, distance, seen = search.rows, search.tree.distance, search.tree.order
    behind = 0.0
    for at in range(branch):
        rows[found, at] = rows[row, at]
        behind += length[rows[row, at]]
    _set_closed(graph, found, row, branch, search)

    # Lengths are reduced by the distance to the source, which makes Dijkstra's algorithm A*.
    start = graph.head[rows[row, branch]]
    distance[start], seen[0] = 0.0, start
    heap.key[0], heap.node[0] = 0.0, start
    size = count = 1
    while size and heap.key[0] < distance[root]:
        so_far, node = heap.key[0], heap.node[0]
        size = pop(heap, size)
        if so_far > distance[node]:
            continue
        for i in range(graph.in_start[node], graph.in_start[node + 1]):
            arc = graph.in_arc[i]
            before = graph.tail[arc]
            further = so_far + max(length[arc] + tree.distance[before] - tree.distance[node], 0.0)
            if further < distance[before] and not (search.closed_arc[arc] or search.closed_node[before]):
                if distance[before] == np.inf:
                    seen[count] = before
                    count += 1
                distance[before], search.tree.parent_arc[before] = further, arc
                size = push(heap, size, further, before)

    _set_closed(graph, found, row, branch, search)
    total = behind + tree.distance[start] + distance[root]
    for node in seen[:count]:
        distance[node] = np.inf
    if total < np.inf:
        at, hops = root, branch
        while at != start:
            rows[found, hops] = search.tree.parent_arc[at]
            at, hops = graph.head[rows[found, hops]], hops + 1
        reverse(rows[found, branch:], hops - branch)
        search.hops[found] = hops
    return float(total)


@inner_kernel
def _set_closed(graph: Graph, found: int, row: int, branch: int, search: _Search) -> None:
    """Close the shared stretch's nodes and the arcs by which known paths leave it, or open them again."""
    rows = search.rows
    closed = not search.closed_arc[rows[row, branch]]
    for at in range(branch):
        search.closed_node[graph.head[rows[row, at]]] = closed
    for other in range(found):
        shared = 0
        while shared < branch and rows[other, shared] == rows[row, shared]:
            shared += 1
        if shared == branch:
            search.closed_arc[rows[other, branch]] = closed
