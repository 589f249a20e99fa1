"""Cheapest paths that stay within limits on two further sums, such as latency and risk.

A label is one way to reach a node. It is dropped when another costs no more and has spent no more of either
limit, so without limits this is Dijkstra's algorithm.
"""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints, starts_of
from wanplan.model.compiled import Threads, as_int, inner_kernel, kernel
from wanplan.model.errors import InputError
from wanplan.model.paths import Paths, Tunnels, arc_type
from wanplan.tunneling.graph import Graph, Heap, pop, push, reverse, with_room

_MOST_LABELS = 1 << 22
_WHOLE = 1 + 1e-12
"""A path that is exactly at a limit stays within it, however its sum is rounded."""

NO_LABEL, TOO_MANY_LABELS = -1, -2


class Limits(NamedTuple):
    """The share of each limit that each arc spends. A path may spend 1 of each."""

    latency: Floats
    risk: Floats

    @staticmethod
    def none(arcs: int) -> "Limits":
        return Limits(np.zeros(arcs), np.zeros(arcs))

    @property
    def can_bind(self) -> bool:
        return bool(max(self.latency.sum(), self.risk.sum()) > 1)

    def allow(self, paths: Paths) -> Bools:
        return np.maximum(paths.total(self.latency), paths.total(self.risk)) <= _WHOLE


class Labels(NamedTuple):
    heap: Heap
    latency: Floats
    risk: Floats
    arc: Ints
    parent: Ints
    earlier: Ints
    """The label that was settled before this one at its node."""
    latest: Ints
    """Per node, the last label settled there."""
    cheapest: Ints
    """Per node, the first."""


def new_labels(graph: Graph, limits: Limits) -> Labels:
    """Memory that a search does not reach is never touched, so the ample size costs nothing."""
    size, nodes = len(graph.tail) + 2 + _MOST_LABELS * limits.can_bind, len(graph.out_start) - 1
    numbers = (np.empty(each, np.int32) for each in (size, size, size, nodes, nodes))
    return Labels(Heap(np.empty(size + 1), np.empty(size + 1, np.uint32)), *np.empty((2, size)), *numbers)


def cheapest_within(
    graph: Graph, cost: Floats, limits: Limits, source: Ints, target: Ints, threads: Threads
) -> Tunnels:
    """Each pair's cheapest path within the limits, where it has one. Pairs are sorted by source."""

    def search(a: int, b: int) -> tuple[Ints, Ints]:
        arcs = np.empty(16 * (b - a), arc_type(len(cost)))
        return _paths(graph, cost, limits, source[a:b], target[a:b], new_labels(graph, limits), arcs)

    hops, arcs = (np.concatenate(part) for part in zip(*threads.split(search, len(source)), strict=True))
    if (hops == TOO_MANY_LABELS).any():
        raise InputError(
            f"The limits of a policy leave over {_MOST_LABELS:,} paths to compare. "
            "Use --tunnels shortest:K or a file of tunnels."
        )
    return Tunnels(source, target, starts_of(hops > 0), Paths(starts_of(hops[hops > 0]), arcs))


@kernel
def _paths(
    graph: Graph, cost: Floats, limits: Limits, source: Ints, target: Ints, labels: Labels, arcs: Ints
) -> tuple[Ints, Ints]:
    hops, count, room = np.zeros(len(source), np.int32), 0, np.zeros(len(cost))
    for pair in range(len(source)):
        if pair == 0 or source[pair] != source[pair - 1]:
            root = as_int(source[pair])
            if search(graph, cost, limits, room, 0.0, root, as_int(-1), np.inf, labels) == TOO_MANY_LABELS:
                hops[pair] = TOO_MANY_LABELS
                break
        if labels.cheapest[target[pair]] >= 0:
            arcs = with_room(arcs, count + len(labels.latest))
            hops[pair] = write_path(labels, as_int(labels.cheapest[target[pair]]), arcs[count:])
            count += hops[pair]
    return hops, arcs[:count]


@kernel
def search(
    graph: Graph,
    cost: Floats,
    limits: Limits,
    room: Floats,
    need: float,
    root: int,
    goal: int,
    to_beat: float,
    labels: Labels,
) -> int:
    """Over the arcs with the needed room: the goal's cheapest label, if it costs less than `to_beat`."""
    heap = labels.heap
    labels.latest[:], labels.cheapest[:] = NO_LABEL, NO_LABEL
    labels.latency[0], labels.risk[0], heap.key[0], heap.node[0] = 0.0, 0.0, 0.0, 0
    size, count = 1, 1
    while size:
        so_far, label = heap.key[0], as_int(heap.node[0])
        size = pop(heap, size)
        node = as_int(graph.head[labels.arc[label]]) if label else root
        if _is_beaten(labels, node, labels.latency[label], labels.risk[label]):
            continue
        if labels.latest[node] == NO_LABEL:
            labels.cheapest[node] = label
        labels.earlier[label], labels.latest[node] = labels.latest[node], label
        if node == goal:
            return label
        for i in range(graph.out_start[node], graph.out_start[node + 1]):
            arc = graph.out_arc[i]
            latency, risk = labels.latency[label] + limits.latency[arc], labels.risk[label] + limits.risk[arc]
            if room[arc] < need or so_far + cost[arc] >= to_beat or max(latency, risk) > _WHOLE:
                continue
            if _is_beaten(labels, as_int(graph.head[arc]), latency, risk):
                continue
            if count == len(labels.arc):
                return TOO_MANY_LABELS
            labels.latency[count], labels.risk[count] = latency, risk
            labels.arc[count], labels.parent[count] = arc, label
            size, count = push(heap, size, so_far + cost[arc], count), count + 1
    return NO_LABEL


@inner_kernel
def _is_beaten(labels: Labels, node: int, latency: float, risk: float) -> bool:
    other = labels.latest[node]
    while other != NO_LABEL:
        if labels.latency[other] <= latency and labels.risk[other] <= risk:
            return True
        other = labels.earlier[other]
    return False


@inner_kernel
def write_path(labels: Labels, label: int, out: Ints) -> int:
    """Write a label's path at the front of `out`, and return its hops."""
    hops = 0
    while label:
        out[hops], label = labels.arc[label], as_int(labels.parent[label])
        hops += 1
    reverse(out, hops)
    return hops
