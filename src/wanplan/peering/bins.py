"""Whole flows into the rates that a slot's allocation gives each virtual link and each peer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints, starts_of, sum_by
from wanplan.model.compiled import Threads, inner_kernel, kernel
from wanplan.model.egress_flows import NO_PEER, EgressFlows
from wanplan.peering.choices import Choices, has_room, has_route, put
from wanplan.peering.ways import Ways


class Bins(NamedTuple):
    """Each is a virtual link with a peer at its far end. PoP `p` has those from `first[p]` on."""

    first: Ints
    way: Ints
    peer: Ints
    way_left: Floats
    peer_left: Floats
    of_default: Ints
    """For each PoP and peer, the first bin that joins them, or -1."""

    @staticmethod
    def of(ways: Ways, way_left: Floats, peer_pop: Ints, peer_left: Floats, pops: int) -> "Bins":
        way, peer = np.nonzero((ways.target[:, None] == peer_pop) & (way_left > 0)[:, None] & (peer_left > 0))
        order = np.argsort(ways.source[way], kind="stable")
        way, peer, of_default = way[order], peer[order], np.full((pops, len(peer_pop)), -1)
        of_default[ways.source[way[::-1]], peer[::-1]] = np.arange(len(way))[::-1]
        return Bins(
            starts_of(np.bincount(ways.source[way], minlength=pops)),
            way,
            peer,
            way_left,
            peer_left,
            of_default,
        )


@kernel
def pack_in_turn(
    flows: EgressFlows, order: Ints, table: Ints, bins: Bins, ways: Ways, choices: Choices
) -> None:
    """For the few flows that are hard to place: on the default peer, or else in the emptiest bin."""
    for flow in order:
        pop, rate, best, most = flows.pop[flow], flows.rate[flow], -1, 0.0
        for at in range(bins.first[pop], bins.first[pop + 1]):
            room = min(bins.way_left[bins.way[at]], bins.peer_left[bins.peer[at]])
            if room >= rate and has_route(table, flows.routes[flow], bins.peer[at]):
                if bins.peer[at] == flows.default[flow]:
                    best = at
                    break
                if room > most:
                    best, most = at, room
        if best >= 0:
            put(flows, choices, ways, flow, bins.peer[best], bins.way[best])
            bins.way_left[bins.way[best]] -= rate
            bins.peer_left[bins.peer[best]] -= rate


def pack_by_pop(
    flows: EgressFlows,
    by_pop: Sequence[Ints],
    table: Ints,
    bins: Bins,
    ways: Ways,
    choices: Choices,
    threads: Threads,
) -> None:
    """Each bin gets its share of what its virtual link and its peer have left, so PoPs need not confer."""
    of_way = sum_by(bins.way, bins.peer_left[bins.peer], len(bins.way_left))[bins.way]
    of_peer = sum_by(bins.peer, bins.way_left[bins.way], len(bins.peer_left))[bins.peer]
    quota = (
        bins.way_left[bins.way] * bins.peer_left[bins.peer] / np.maximum(np.maximum(of_way, of_peer), 1e-300)
    )
    left = quota.copy()
    threads.map(lambda pop: _fill(flows, by_pop[pop], pop, table, bins, left, choices), range(len(by_pop)))
    to_ways = sum_by(bins.way, quota - left, len(bins.way_left))
    to_peers = sum_by(bins.peer, quota - left, len(bins.peer_left))
    bins.way_left[:] -= to_ways
    bins.peer_left[:] -= to_peers
    choices.usage[:] += to_peers
    choices.spare[:] -= ways.paths.load(to_ways, len(choices.spare))


@inner_kernel
def _fill(
    flows: EgressFlows, own: Ints, pop: int, table: Ints, bins: Bins, left: Floats, choices: Choices
) -> None:
    """First all that can stay on their default peer. Each other flow takes the next bin that holds it."""
    begin, end = bins.first[pop], bins.first[pop + 1]
    for flow in own:
        at = bins.of_default[pop, flows.default[flow]] if flows.default[flow] >= 0 else -1
        if at >= 0:
            _try(flows, flow, at, table, bins, left, choices)
    at = begin
    for flow in own:
        for _ in range(end - begin if choices.peer[flow] == NO_PEER else 0):
            if _try(flows, flow, at, table, bins, left, choices):
                break
            at = at + 1 if at + 1 < end else begin


@inner_kernel
def _try(
    flows: EgressFlows, flow: int, at: int, table: Ints, bins: Bins, left: Floats, choices: Choices
) -> bool:
    if choices.peer[flow] != NO_PEER or left[at] < flows.rate[flow]:
        return False
    if not has_route(table, flows.routes[flow], bins.peer[at]):
        return False
    choices.peer[flow], choices.way[flow] = bins.peer[at], bins.way[at]
    left[at] -= flows.rate[flow]
    return True


@kernel
def pack_anywhere(
    flows: EgressFlows,
    order: Ints,
    table: Ints,
    peers: Ints,
    way_to: Ints,
    ways: Ways,
    allowed: Floats,
    most: Floats,
    choices: Choices,
) -> None:
    """On the real spare capacity, or else on the first of `peers` that may go up to its `most`."""
    for flow in order:
        pop, rate, best = flows.pop[flow], flows.rate[flow], -1
        for peer in peers:
            total = choices.usage[peer] + rate
            fits = total <= allowed[peer] and allowed[peer] > 0
            if (fits or (best < 0 and total <= most[peer] and most[peer] > 0)) and (
                has_route(table, flows.routes[flow], peer)
                and has_room(ways, way_to[pop, peer], choices.spare, rate)
            ):
                best = peer
                if fits:
                    break
        if best >= 0:
            put(flows, choices, ways, flow, best, way_to[pop, best])
            if choices.usage[best] > allowed[best]:
                allowed[best] = most[best]
