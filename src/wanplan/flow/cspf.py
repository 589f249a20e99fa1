"""CSPF: each demand goes whole on its shortest path that still has room for it, or not at all.

Short paths are placed first, as in the NCFlow evaluation. Routers signal theirs in no such order, and do
worse.
"""

import numpy as np

from wanplan.flow.problem import Flow, Problem, Routing
from wanplan.flow.repair import routing_of, routing_on_paths
from wanplan.flow.room import DUST, add_rate, room_on, unserved
from wanplan.flow.setting import Setting
from wanplan.model.arrays import Floats, Ints, starts_of
from wanplan.model.compiled import as_int, inner_kernel, kernel
from wanplan.model.paths import Paths
from wanplan.model.plan import Rates
from wanplan.tunneling.graph import (
    Graph,
    Heap,
    Tree,
    new_heap,
    new_tree,
    pop,
    push,
    with_room,
    write_tree_path,
)
from wanplan.tunneling.priced import distances_from

_PAIRS_BETWEEN_STOPS = 50_000
_MOST_DISTANCES = 50_000_000


def solve_by_cspf(problem: Problem, setting: Setting) -> Routing:
    if problem.graph is not None:
        return _over_all_paths(problem, problem.graph, setting)
    tunnels, room = problem.tunnels, problem.capacity.copy()
    flow = Flow.on(tunnels, problem.demand, tunnels.paths.total(problem.length), np.zeros(len(tunnels.paths)))
    _place_on_tunnels(flow, tunnels.pair, np.argsort(flow.length.round(9), kind="stable"), room)
    return routing_of(problem, tunnels, flow, problem.capacity - room)


@inner_kernel
def _place_on_tunnels(flow: Flow, pair: Ints, order: Ints, room: Floats) -> None:
    for path in order:
        left = unserved(flow, pair[path])
        if left > 0.0 and room_on(flow, path, room) >= left * (1 - DUST):
            add_rate(flow, path, left, room)


def _over_all_paths(problem: Problem, graph: Graph, setting: Setting) -> Routing:
    tunnels, room = problem.tunnels, problem.capacity.copy()
    targets, row = np.unique(tunnels.target, return_inverse=True)
    nodes = len(graph.out_start) - 1
    if len(targets) * nodes <= _MOST_DISTANCES:  # they steer each search, and change no path's length
        to_go = distances_from(graph.reversed(), problem.length, targets)
    else:
        to_go, row = np.zeros((1, nodes)), np.zeros_like(row)
    order, placed = (
        np.argsort(tunnels.paths.total(problem.length)[tunnels.first[:-1]].round(9), kind="stable"),
        list[Rates](),
    )
    for pairs in np.array_split(order, len(order) // _PAIRS_BETWEEN_STOPS + 1):
        if placed and setting.run.must_stop:
            break
        asked = tunnels.source[pairs], tunnels.target[pairs], problem.demand[pairs]
        hops, arcs = _place(
            graph, problem.length, to_go, row[pairs], *asked, room, tunnels.paths.arcs[:0].copy()
        )
        placed.append(Rates(pairs[hops > 0], Paths(starts_of(hops[hops > 0]), arcs), asked[2][hops > 0]))
        setting.run.report()
    return routing_on_paths(problem, placed)


@kernel
def _place(
    graph: Graph,
    length: Floats,
    to_go: Floats,
    row: Ints,
    source: Ints,
    target: Ints,
    demand: Floats,
    room: Floats,
    arcs: Ints,
) -> tuple[Ints, Ints]:
    """Each demand's hops, which are 0 where it does not fit, and the arcs."""
    tree, heap, hops, used = new_tree(graph), new_heap(graph), np.zeros(len(source), np.int64), 0
    tree.distance[:] = np.inf
    for pair in range(len(source)):
        root, end, needed = as_int(source[pair]), as_int(target[pair]), demand[pair] * (1 - DUST)
        if _search(graph, length, to_go[row[pair]], room, needed, root, end, tree, heap):
            arcs = with_room(arcs, used + len(tree.order))
            hops[pair] = write_tree_path(graph, tree, root, end, arcs[used:])
            for arc in arcs[used : used + hops[pair]]:
                room[arc] -= demand[pair]
            used += hops[pair]
    return hops, arcs[:used]


@inner_kernel
def _search(
    graph: Graph,
    length: Floats,
    to_go: Floats,
    room: Floats,
    needed: float,
    root: int,
    end: int,
    tree: Tree,
    heap: Heap,
) -> bool:
    """A* over the arcs with room. It leaves the distances infinite again."""
    tree.distance[root], tree.order[0], seen = 0.0, root, 1
    size, found = push(heap, 0, to_go[root], root), False
    while size and not found:
        estimate, node = heap.key[0], heap.node[0]
        size, found = pop(heap, size), node == end
        if found or estimate > (tree.distance[node] + to_go[node]) * (1 + 1e-12):
            continue
        for i in range(graph.out_start[node], graph.out_start[node + 1]):
            arc = graph.out_arc[i]
            head, further = graph.head[arc], tree.distance[node] + length[arc]
            if room[arc] >= needed and further < tree.distance[head] * (1 - 1e-9):
                if tree.distance[head] == np.inf:
                    tree.order[seen], seen = head, seen + 1
                tree.distance[head], tree.parent_arc[head] = further, arc
                size = push(heap, size, further + to_go[head], as_int(head))
    for i in range(seen):
        tree.distance[tree.order[i]] = np.inf
    return found
