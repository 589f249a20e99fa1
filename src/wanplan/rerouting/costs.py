"""Few changed costs under which a path is the only shortest one.

Lowering a link of the path, or raising another, never helps a rival. So a change may as well go all the way,
to 1 or to the highest cost, and the question is only which links change. Each detour that is no dearer than
the stretch that it bypasses needs a change in one of the two.
"""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints, starts_of
from wanplan.model.compiled import Threads, as_int, inner_kernel, kernel
from wanplan.model.ospf import MOST_COST
from wanplan.model.paths import Paths
from wanplan.tunneling.graph import Graph, Heap, Tree, grow_tree, new_heap, new_tree

_MOST_SEARCHES = 3000
"""Of shortest paths for one path's fewest changes. Past it, the best that was found stands."""


class Changes(NamedTuple):
    """Path `p` has those from `first[p]` up to `first[p + 1]`."""

    first: Ints
    arc: Ints
    cost: Floats
    is_fewest: Bools
    """Per path, whether that is proven."""


class Trial(NamedTuple):
    graph: Graph
    normal: Floats
    length: Floats
    """The costs in force. Off the path they are a little less, so that a rival wins a tie."""
    place: Ints
    """Where on the path each node is, or -1."""
    is_changed: Bools
    tree: Tree
    heap: Heap


def cost_changes(graph: Graph, cost: Floats, paths: Paths, threads: Threads, *, seek_fewest: bool) -> Changes:
    """Without `seek_fewest`, this is the paper's LSA-Opt."""
    known: dict[bytes, int] = {}
    own = [paths.arcs[paths.start[at] : paths.start[at + 1]].astype(np.int64) for at in range(len(paths))]
    number = [known.setdefault(each.tobytes(), len(known)) for each in own]
    budget = _MOST_SEARCHES * seek_fewest
    found = threads.map(
        lambda key: changed_arcs(graph, cost, np.frombuffer(bytearray(key), np.int64), budget), known
    )
    arcs = [found[each][0] for each in number]
    costs = [np.where(np.isin(each, path), 1.0, MOST_COST) for each, path in zip(arcs, own, strict=True)]
    return Changes(
        starts_of(np.array([len(each) for each in arcs], np.int64)),
        np.concatenate([np.zeros(0, np.int64), *arcs]),
        np.concatenate([np.zeros(0), *costs]),
        np.array([found[each][1] for each in number], bool),
    )


@kernel
def changed_arcs(graph: Graph, normal: Floats, path: Ints, budget: int) -> tuple[Ints, bool]:
    place, is_changed = np.full(len(graph.out_start) - 1, -1), np.zeros(len(normal), np.bool_)
    place[graph.tail[path[0]]] = 0
    for hop in range(len(path)):
        place[graph.head[path[hop]]] = hop + 1
    trial = Trial(graph, normal, normal.copy(), place, is_changed, new_tree(graph), new_heap(graph))
    for arc in range(len(normal)):
        _set(trial, path, arc, False)
    cures = np.empty(2 * len(place), np.int64)
    for first in range(len(path) - 1, -1, -1):
        while _cures(trial, path, first, cures):
            _set(trial, path, cures[0], True)
    greedy = np.flatnonzero(is_changed)
    if not budget or len(greedy) < 2:
        return greedy, len(greedy) < 2
    for changed in greedy:
        _set(trial, path, as_int(changed), False)
    for size in range(1, len(greedy)):
        budget = _seek(trial, path, size, budget)
        if is_changed.any():
            return np.flatnonzero(is_changed), True
        if budget <= 0:
            break
    return greedy, budget > 0


@kernel
def _seek(trial: Trial, path: Ints, size: int, budget: int) -> int:
    """Depth first, for so many changes that will do.

    It leaves those in force, and returns the budget left.
    """
    cures, barred_at = np.empty((size + 1, 2 * len(trial.place)), np.int64), np.full(len(trial.normal), size)
    count, tried, depth = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64), 0
    count[0] = _cures(trial, path, 0, cures[0])
    while depth >= 0:
        if depth == size or tried[depth] == count[depth] or budget <= 0:
            for arc in cures[depth, : tried[depth]]:
                barred_at[arc] = size if barred_at[arc] == depth else barred_at[arc]
            depth -= 1
            if depth >= 0:
                _set(trial, path, cures[depth, tried[depth] - 1], False)
            continue
        arc = cures[depth, tried[depth]]
        tried[depth] += 1
        if barred_at[arc] == size:  # else every set with it has been tried
            barred_at[arc] = depth
            _set(trial, path, arc, True)
            depth, budget = depth + 1, budget - 1
            count[depth], tried[depth] = _cures(trial, path, 0, cures[depth]), 0
            if not count[depth]:
                break
    return budget


@inner_kernel
def _cures(trial: Trial, path: Ints, first: int, cures: Ints) -> int:
    """The links whose change counts against the nearest rival of the path from its `first` hop on.

    Those of the path come first, the dearest of them at the front. There are none if it has no rival.
    """
    graph, tree, count = trial.graph, trial.tree, 0
    reached = grow_tree(graph, trial.length, as_int(graph.tail[path[first]]), tree, trial.heap)
    for rank in range(1, reached):
        node = as_int(tree.order[rank])
        end = trial.place[node]
        if end <= first or tree.parent_arc[node] == path[end - 1]:
            continue
        start = as_int(graph.tail[tree.parent_arc[node]])
        while trial.place[start] < first:
            start = as_int(graph.tail[tree.parent_arc[start]])
        for arc in path[trial.place[start] : end]:
            if trial.length[arc] > 1:
                cures[count], count = arc, count + 1
                if trial.normal[arc] > trial.normal[cures[0]]:
                    cures[0], cures[count - 1] = arc, cures[0]
        while node != start:
            arc = as_int(tree.parent_arc[node])
            if not trial.is_changed[arc] and trial.normal[arc] < MOST_COST:
                cures[count], count = arc, count + 1
            node = as_int(graph.tail[arc])
        return count
    return 0


@inner_kernel
def _set(trial: Trial, path: Ints, arc: int, is_changed: bool) -> None:
    hop = trial.place[trial.graph.tail[arc]]
    trial.is_changed[arc] = is_changed
    if 0 <= hop < len(path) and path[hop] == arc:
        trial.length[arc] = 1.0 if is_changed else trial.normal[arc]
    else:
        trial.length[arc] = (MOST_COST if is_changed else trial.normal[arc]) - 0.5 / len(trial.place)
