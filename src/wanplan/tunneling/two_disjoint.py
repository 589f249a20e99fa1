"""The shortest two link-disjoint paths from one source to every node, in one sweep.

Suurballe and Tarjan, "A quick method for finding shortest pairs of disjoint paths", Networks 14, 1984.
Nodes leave the shortest-path tree in order of what a second path to them costs. Each one that leaves
cuts the tree into pieces, and an arc between two new pieces offers its head a second way in.
"""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints
from wanplan.model.compiled import as_int, inner_kernel, kernel
from wanplan.tunneling.graph import Graph, Heap, Tree, pop, push, reverse

_REMOVED = -1


class SecondWays(NamedTuple):
    extra: Floats
    """What two disjoint paths cost over twice the shortest; infinite where there are no two."""
    arc: Ints
    """The arc off the tree by which the second path arrives."""
    opened_by: Ints
    """The node whose removal offered that arc."""
    marked: Bools
    piece: Ints
    members: Ints


@kernel
def new_second_ways(nodes: int) -> SecondWays:
    return SecondWays(
        np.empty(nodes),
        np.empty(nodes, np.uint32),
        np.empty(nodes, np.uint32),
        np.zeros(nodes, np.bool_),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.uint32),
    )


@inner_kernel
def find_second_ways(
    graph: Graph, length: Floats, root: int, tree: Tree, ways: SecondWays, heap: Heap
) -> None:
    piece, members, distance = ways.piece, ways.members, tree.distance
    for node in range(len(piece)):
        ways.extra[node] = np.inf
        piece[node] = 0 if distance[node] < np.inf else _REMOVED
    ways.extra[root] = 0.0
    heap.key[0], heap.node[0] = 0.0, root
    size, pieces = 1, 1
    while size:
        extra, removed = heap.key[0], heap.node[0]
        size = pop(heap, size)
        if piece[removed] == _REMOVED:
            continue
        old_piece, first_new = piece[removed], pieces
        piece[removed] = _REMOVED

        # The subtree of each child becomes a piece of its own.
        members[0], count, done = removed, 1, 0
        while done < count:
            node = members[done]
            done += 1
            for i in range(graph.out_start[node], graph.out_start[node + 1]):
                arc = graph.out_arc[i]
                child = graph.head[arc]
                if piece[child] == old_piece and tree.parent_arc[child] == arc:
                    piece[child] = pieces if node == removed else piece[node]
                    pieces += node == removed
                    members[count] = child
                    count += 1

        for node in members[:count]:
            leaving = graph.out_start[node + 1] - graph.out_start[node]
            entering = graph.in_start[node + 1] - graph.in_start[node]
            for i in range(as_int(leaving + entering)):
                if i < leaving:
                    arc = graph.out_arc[graph.out_start[node] + i]
                    other = piece[graph.head[arc]]
                else:
                    arc = graph.in_arc[graph.in_start[node] + i - as_int(leaving)]
                    other = piece[graph.tail[arc]]
                if node != removed and (other == piece[node] or (other != old_piece and other < first_new)):
                    continue
                tail, head = graph.tail[arc], graph.head[arc]
                if piece[head] == _REMOVED or tree.parent_arc[head] == arc:
                    continue
                offer = extra + max(length[arc] + distance[tail] - distance[head], 0.0)
                if offer < ways.extra[head]:
                    ways.extra[head], ways.arc[head], ways.opened_by[head] = offer, arc, removed
                    size = push(heap, size, offer, head)


@inner_kernel
def write_two_paths(
    graph: Graph, root: int, target: int, tree: Tree, ways: SecondWays, rows: Ints, hops: Ints
) -> None:
    """Write the two paths to a target that has them into the first two rows."""
    node = target
    while node != root:
        ways.marked[node] = True
        node = ways.opened_by[node]
    for row in range(2):
        node, count, out = target, 0, rows[row]
        while node != root:
            arc = ways.arc[node] if ways.marked[node] else tree.parent_arc[node]
            ways.marked[node] = False
            out[count] = arc
            count += 1
            node = graph.tail[arc]
        reverse(out, count)
        hops[row] = count
