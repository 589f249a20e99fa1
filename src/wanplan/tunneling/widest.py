"""The most that one path can carry."""

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import kernel
from wanplan.tunneling.graph import Graph, new_heap, pop, push


@kernel
def widest_paths(graph: Graph, room: Floats, source: Ints, target: Ints) -> Floats:
    """For each pair, the least room along the path on which that is highest. Pairs are sorted by source."""
    heap, width, found = new_heap(graph), np.empty(len(graph.out_start) - 1), np.empty(len(source))
    for pair in range(len(source)):
        if pair == 0 or source[pair] != source[pair - 1]:
            width[:] = -np.inf
            width[source[pair]] = np.inf
            heap.key[0], heap.node[0], size = -np.inf, source[pair], 1
            while size:
                so_far, node = -heap.key[0], heap.node[0]
                size = pop(heap, size)
                if so_far < width[node]:
                    continue
                for arc in graph.out_arc[graph.out_start[node] : graph.out_start[node + 1]]:
                    if min(so_far, room[arc]) > width[graph.head[arc]]:
                        width[graph.head[arc]] = min(so_far, room[arc])
                        size = push(heap, size, -width[graph.head[arc]], graph.head[arc])
        found[pair] = width[target[pair]]
    return found
