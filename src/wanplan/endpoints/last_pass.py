"""A pass over the real spare capacity: waiting flows take any room, and flows on detours a better path."""

from typing import NamedTuple

import numpy as np

from wanplan.endpoints.groups import Flows
from wanplan.endpoints.placement import WAITING, Placement, largest_first
from wanplan.endpoints.routes import Routes
from wanplan.model.arrays import Floats, Ints, starts_of
from wanplan.model.compiled import as_int, inner_kernel, kernel
from wanplan.model.paths import Paths, copy_run
from wanplan.tunneling.graph import Graph, with_room
from wanplan.tunneling.limited import NO_LABEL, Labels, Limits, new_labels, search, write_path

WORTH_MOVING = 0.9
"""A flow leaves its path only for one that is shorter than this share of it."""

_LEAST_MOVE = 0.01
"""Of the traffic on a path. Less room than this is not worth a further tunnel."""

_MOST_ROUNDS = 10


class _Offer(NamedTuple):
    """`Routes`, flattened for kernels."""

    any_path: bool
    graph: Graph
    length: Floats
    limits: Limits
    labels: Labels
    first: Ints
    start: Ints
    arcs: Ints


class _Jobs(NamedTuple):
    """Each is a pair's flows on one path, or its waiting ones."""

    pair: Ints
    path: Ints
    least: Floats
    """The room that a path must have to be of use."""
    to_beat: Floats


def filled(placement: Placement, routes: Routes, room: Floats) -> Placement:
    """Place the waiting flows that fit. Changes the choices, and `room`, which is what is spare."""
    least = _smallest(placement.flows, placement.choice, len(placement.pair))[1]
    pairs = np.flatnonzero((least < np.inf) & (np.diff(routes.tunnels.first) > 0))
    jobs = _Jobs(pairs, np.full(len(pairs), WAITING), least[pairs], np.full(len(pairs), np.inf))
    return _moved(placement, routes, room, jobs)


def straightened(placement: Placement, routes: Routes, room: Floats, *, fill: bool = True) -> Placement:
    """Move flows to much better paths until none has room, and `fill` the room that they leave."""
    tunnels = routes.tunnels
    for _ in range(_MOST_ROUNDS):
        least = _smallest(placement.flows, placement.choice, len(placement.pair))[0]
        used = np.flatnonzero(least < np.inf)
        to_beat = WORTH_MOVING * placement.paths.total(routes.length)[used]
        best = np.append(tunnels.paths.total(routes.length), np.inf)[tunnels.first[placement.pair[used]]]
        used, to_beat = used[best < to_beat], to_beat[best < to_beat]
        least = np.maximum(least[used], _LEAST_MOVE * placement.rates()[used])
        after = _moved(placement, routes, room, _Jobs(placement.pair[used], used, least, to_beat))
        if len(after.pair) == len(placement.pair):
            break
        placement = filled(after, routes, room) if fill else after
    return placement


def _moved(placement: Placement, routes: Routes, room: Floats, jobs: _Jobs) -> Placement:
    if not len(jobs.pair):
        return placement
    tunnels, own, labels = routes.tunnels, placement.paths, new_labels(routes.graph, routes.limits)
    fixed = tunnels.first, tunnels.paths.start, tunnels.paths.arcs
    offer = _Offer(routes.any_path, routes.graph, routes.length, routes.limits, labels, *fixed)
    pair, hops, arcs = _move(placement.flows, placement.choice, own.start, own.arcs, offer, jobs, room)
    return placement.with_paths(pair, Paths(starts_of(hops), arcs))


@kernel
def _move(
    flows: Flows, choice: Ints, start: Ints, arcs: Ints, offer: _Offer, jobs: _Jobs, room: Floats
) -> tuple[Ints, Ints, Ints]:
    """Returns the pairs, hops and arcs of the new paths, which are numbered after the placement's."""
    nodes = len(offer.labels.latest)
    new_pair: Ints = np.empty(0, np.int64)
    new_hops, new_arcs = new_pair.copy(), arcs[:0].copy()
    count, end, root = 0, 0, -1
    out_of_reach = np.empty(nodes)  # from the root, a node has no path with this much room
    for job in range(len(jobs.pair)):
        pair, old, need = jobs.pair[job], jobs.path[job], jobs.least[job]
        if flows.source[pair] != root:
            root = as_int(flows.source[pair])
            out_of_reach[:] = np.inf
        leaving = arcs[start[old] : start[old + 1]] if old >= 0 else arcs[:0]
        while need < out_of_reach[flows.target[pair]]:
            new_arcs = with_room(new_arcs, end + nodes)
            spare = room[leaving]
            room[leaving] = np.inf  # the arcs that both paths share need no room
            hops = _find(offer, flows, pair, room, need, jobs.to_beat[job], new_arcs[end:])
            path = new_arcs[end : end + hops]
            width = _least(room, path)
            room[leaving] = spare
            if not hops:
                if offer.any_path and old == WAITING:
                    for node in range(nodes):
                        if offer.labels.latest[node] == NO_LABEL:
                            out_of_reach[node] = min(out_of_reach[node], need)
                break
            amount = _take(flows, choice, pair, old, len(start) - 1 + count, width)
            for arc in path:
                room[arc] -= amount
            for arc in leaving:
                room[arc] += amount
            new_pair, new_hops = with_room(new_pair, count + 1), with_room(new_hops, count + 1)
            new_pair[count], new_hops[count] = pair, hops
            count, end = count + 1, end + hops
            need = max(need, _smallest_on(flows, choice, pair, old))
    return new_pair[:count], new_hops[:count], new_arcs[:end]


@inner_kernel
def _least(room: Floats, path: Ints) -> float:
    least = np.inf
    for arc in path:
        least = min(least, room[arc])
    return least


@kernel
def _find(
    offer: _Offer, flows: Flows, pair: int, room: Floats, need: float, to_beat: float, out: Ints
) -> int:
    """Write the pair's best path with the needed room, and return its hops, or 0 where it has none."""
    if offer.any_path:
        root, goal = as_int(flows.source[pair]), as_int(flows.target[pair])
        label = search(offer.graph, offer.length, offer.limits, room, need, root, goal, to_beat, offer.labels)
        return write_path(offer.labels, label, out) if label >= 0 else 0
    for tunnel in range(offer.first[pair], offer.first[pair + 1]):
        begin, end, length = offer.start[tunnel], offer.start[tunnel + 1], 0.0
        for arc in offer.arcs[begin:end]:
            length += offer.length[arc]
        if length < to_beat and _least(room, offer.arcs[begin:end]) >= need:
            return copy_run(offer.arcs, begin, end, out, 0)
    return 0


@kernel
def _take(flows: Flows, choice: Ints, pair: int, old: int, new: int, width: float) -> float:
    """Move the flows that fit into this width, and return their sum."""
    amount = 0.0
    for flow in largest_first(flows, choice, pair, old, width):
        if amount + flows.rate[flow] <= width:
            choice[flow] = new
            amount += flows.rate[flow]
    return amount


@inner_kernel
def _smallest_on(flows: Flows, choice: Ints, pair: int, path: int) -> float:
    least = np.inf
    for flow in range(np.uint64(flows.first[pair]), np.uint64(flows.first[pair + 1])):
        if choice[flow] == path:
            least = min(least, flows.rate[flow])
    return least


@kernel
def _smallest(flows: Flows, choice: Ints, paths: int) -> tuple[Floats, Floats]:
    """The least rate on each path, and among each pair's waiting flows."""
    on_path, waiting = np.full(paths, np.inf), np.full(len(flows.source), np.inf)
    for pair in range(len(waiting)):
        for flow in range(np.uint64(flows.first[pair]), np.uint64(flows.first[pair + 1])):
            path, rate = choice[flow], flows.rate[flow]
            if path >= 0:
                if rate < on_path[path]:
                    on_path[path] = rate
            elif path == WAITING and rate < waiting[pair]:
                waiting[pair] = rate
    return on_path, waiting
