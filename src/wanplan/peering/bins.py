"""Whole flows into the rates that a slot's allocation gives each virtual link and each peer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints, starts_of, sum_by
from wanplan.model.bits import trailing_zeros
from wanplan.model.compiled import Threads, inner_kernel, kernel
from wanplan.model.egress_flows import NO_PEER, EgressFlows
from wanplan.peering.choices import Choices, has_room, has_route, put
from wanplan.peering.ways import Ways

_MOST_MISSES = 32
"""A peer that is too full for so many flows in a row is left to the last pass."""


class Bins(NamedTuple):
    """Each is a virtual link with a peer at its far end. PoP `p` has those from `first[p]` on."""

    first: Ints
    way: Ints
    peer: Ints
    way_left: Floats
    peer_left: Floats
    joining: Ints
    """For each PoP and peer, the first of the bins that join them, or -1."""

    @staticmethod
    def of(ways: Ways, way_left: Floats, peer_pop: Ints, peer_left: Floats, pops: int) -> "Bins":
        way, peer = np.nonzero((ways.target[:, None] == peer_pop) & (way_left > 0)[:, None] & (peer_left > 0))
        order = np.lexsort((peer, ways.source[way]))
        way, peer, joining = way[order], peer[order], np.full((pops, len(peer_pop)), -1)
        joining[ways.source[way[::-1]], peer[::-1]] = np.arange(len(way))[::-1]
        return Bins(
            starts_of(np.bincount(ways.source[way], minlength=pops)),
            way,
            peer,
            way_left,
            peer_left,
            joining,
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
    left, everywhere = quota.copy(), np.bitwise_and.reduce(table[min(len(table) - 1, 1) :])
    threads.map(
        lambda pop: _fill(flows, by_pop[pop], bins.joining[pop], table, everywhere, bins, left, choices),
        range(len(by_pop)),
    )
    to_ways = sum_by(bins.way, quota - left, len(bins.way_left))
    to_peers = sum_by(bins.peer, quota - left, len(bins.peer_left))
    bins.way_left[:] -= to_ways
    bins.peer_left[:] -= to_peers
    choices.usage[:] += to_peers
    choices.spare[:] -= ways.paths.load(to_ways, len(choices.spare))


@kernel
def _fill(
    flows: EgressFlows,
    own: Ints,
    first_bin: Ints,
    table: Ints,
    everywhere: Ints,
    bins: Bins,
    left: Floats,
    choices: Choices,
) -> None:
    """First all that can stay on their default peer. The others try peers with few routes first."""
    for flow in own:
        peer = flows.default[flow]
        if peer >= 0 and has_route(table, flows.routes[flow], peer):
            _try(flows, flow, first_bin[peer], bins, left, choices)
    is_open, misses = np.zeros(table.shape[1], np.int64), np.zeros(len(first_bin), np.int64)
    for peer in np.flatnonzero(first_bin >= 0):
        is_open[peer >> 6] |= 1 << (peer & 63)
    for flow in own:
        for kind in (-1, 0):
            for word in range(len(is_open) if choices.peer[flow] == NO_PEER else 0):
                peers = table[flows.routes[flow], word] & is_open[word] & (everywhere[word] ^ kind)
                while peers and choices.peer[flow] == NO_PEER:
                    peer, peers = word * 64 + trailing_zeros(peers), peers & peers - 1
                    _try(flows, flow, first_bin[peer], bins, left, choices)
                    misses[peer] = (misses[peer] + 1) * (choices.peer[flow] == NO_PEER)
                    is_open[word] ^= (misses[peer] == _MOST_MISSES) << (peer & 63)


@inner_kernel
def _try(flows: EgressFlows, flow: int, first: int, bins: Bins, left: Floats, choices: Choices) -> None:
    """The bins from this one on that join the same PoP and peer."""
    for at in range(first, bins.first[flows.pop[flow] + 1] if first >= 0 else first):
        if choices.peer[flow] != NO_PEER or bins.peer[at] != bins.peer[first]:
            break
        if left[at] >= flows.rate[flow]:
            choices.peer[flow], choices.way[flow] = bins.peer[at], bins.way[at]
            left[at] -= flows.rate[flow]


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
    latest = np.full(len(way_to), peers[0])  # what took a PoP's last flow is likely to take its next
    for flow in order:
        pop, rate, best = flows.pop[flow], flows.rate[flow], -1
        for at in range(-1, len(peers)):
            peer = latest[pop] if at < 0 else peers[at]
            total = choices.usage[peer] + rate
            fits = total <= allowed[peer] and allowed[peer] > 0
            if (fits or (best < 0 <= at and total <= most[peer] and most[peer] > 0)) and (
                has_route(table, flows.routes[flow], peer)
                and has_room(ways, way_to[pop, peer], choices.spare, rate)
            ):
                best = peer
                if fits:
                    break
        if best >= 0:
            put(flows, choices, ways, flow, best, way_to[pop, best])
            latest[pop] = best
            if choices.usage[best] > allowed[best]:
                allowed[best] = most[best]
