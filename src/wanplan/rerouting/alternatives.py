"""A few cheap paths between two nodes: for each link, the cheapest over it."""

from collections.abc import Iterator

import numpy as np

from wanplan.model.arrays import Floats
from wanplan.tunneling.graph import Graph, Heap, grow_tree, new_tree

_MOST = 12


def cheap_paths(
    graph: Graph, length: Floats, source: int, target: int, heap: Heap
) -> Iterator[tuple[int, ...]]:
    """The cheapest first, and none with a loop."""
    ahead, back = new_tree(graph), new_tree(graph)
    grow_tree(graph, length, int(source), ahead, heap)
    grow_tree(graph.reversed(), length, int(target), back, heap)
    usable = graph.out_arc
    total = ahead.distance[graph.tail[usable]] + length[usable] + back.distance[graph.head[usable]]
    order, covered, count = np.argsort(total, kind="stable")[: 20 * _MOST], set[int](), 0
    for arc in usable[order[np.isfinite(total[order])]].tolist():
        if arc in covered:
            continue
        path = [arc]
        while (node := graph.tail[path[0]]) != source:
            path.insert(0, int(ahead.parent_arc[node]))
        while (node := graph.head[path[-1]]) != target:
            path.append(int(back.parent_arc[node]))
        if len({source, *graph.head[path].tolist()}) > len(path):
            covered.update(path)
            yield tuple(path)
            if (count := count + 1) == _MOST:
                return
