"""Tunnels generated under link prices: each pair's cheapest path of all."""

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints, starts_of
from wanplan.model.compiled import Threads, as_int, kernel
from wanplan.model.paths import Paths, Tunnels, copy_run
from wanplan.tunneling.graph import Graph, grow_tree, new_heap, new_tree, with_room, write_tree_path


def cheapest_of_all_paths(graph: Graph, price: Floats, tunnels: Tunnels, threads: Threads) -> Floats:
    """The price of each pair's cheapest path, whether or not it is one of its tunnels."""
    cheapest = np.empty(len(tunnels))
    threads.split(
        lambda a, b: _write_distances(graph, price, tunnels.source[a:b], tunnels.target[a:b], cheapest[a:b]),
        len(tunnels),
    )
    return cheapest


def renew_tunnels(
    graph: Graph, cost: Floats, tunnels: Tunnels, kept: Bools, to_beat: Floats, threads: Threads
) -> tuple[Tunnels, Ints]:
    """The kept tunnels, and each pair's cheapest path where it costs less than `to_beat`.

    Also returns the number that each of the new paths had before, or -1.
    """
    paths = tunnels.paths

    def renew(a: int, b: int) -> tuple[Ints, Ints, Ints, Ints]:
        pairs = tunnels.source[a:b], tunnels.target[a:b], tunnels.first[a : b + 1], to_beat[a:b]
        return _renew(graph, cost, *pairs, paths.start, paths.arcs, kept)

    parts = zip(*threads.split(renew, len(tunnels)), strict=True)
    counts, hops, arcs, before = (np.concatenate(part) for part in parts)
    return Tunnels(tunnels.source, tunnels.target, starts_of(counts), Paths(starts_of(hops), arcs)), before


@kernel
def _write_distances(graph: Graph, price: Floats, source: Ints, target: Ints, out: Floats) -> None:
    tree, heap = new_tree(graph), new_heap(graph)
    for pair in range(len(source)):
        if pair == 0 or source[pair] != source[pair - 1]:
            grow_tree(graph, price, as_int(source[pair]), tree, heap)
        out[pair] = tree.distance[target[pair]]


@kernel
def _renew(
    graph: Graph,
    cost: Floats,
    source: Ints,
    target: Ints,
    first: Ints,
    to_beat: Floats,
    start: Ints,
    old_arcs: Ints,
    kept: Bools,
) -> tuple[Ints, Ints, Ints, Ints]:
    tree, heap = new_tree(graph), new_heap(graph)
    row = np.empty(len(tree.order), np.uint32)
    most_paths = first[-1] - first[0] + len(source)
    counts, hops = np.zeros(len(source), np.int32), np.empty(most_paths, np.int32)
    before = np.empty(most_paths, np.int64)
    arcs = np.empty(2 * (start[first[-1]] - start[first[0]]), old_arcs.dtype)
    path_count = arc_count = 0
    for pair in range(len(source)):
        root, end = as_int(source[pair]), as_int(target[pair])
        if pair == 0 or root != source[pair - 1]:
            grow_tree(graph, cost, root, tree, heap)
        needed = arc_count + start[first[pair + 1]] - start[first[pair]] + len(row)
        if needed > len(arcs):
            arcs = with_room(arcs, needed)
        had = path_count
        for path in range(first[pair], first[pair + 1]):
            if kept[path]:
                hops[path_count], before[path_count] = start[path + 1] - start[path], path
                arc_count = copy_run(old_arcs, start[path], start[path + 1], arcs, arc_count)
                path_count += 1
        if tree.distance[end] < to_beat[pair]:
            hops[path_count], before[path_count] = write_tree_path(graph, tree, root, end, row), -1
            arc_count = copy_run(row, 0, as_int(hops[path_count]), arcs, arc_count)
            path_count += 1
        counts[pair] = path_count - had
    return counts, hops[:path_count], arcs[:arc_count], before[:path_count]
