"""What a routing table says of a slot's prefixes: which peers reach them, and which BGP would take."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from wanplan.forest.attributes import NEXT_HOP, PEER
from wanplan.forest.cover import covering_routes
from wanplan.forest.matching import SUBNETS, Found
from wanplan.forest.table import RouteTable
from wanplan.model.arrays import Bools, Ints
from wanplan.model.compiled import Threads, inner_kernel
from wanplan.model.egress_flows import NO_PEER
from wanplan.model.peers import Peers
from wanplan.model.prefix_text import spell_prefixes
from wanplan.model.prefixes import Prefixes

_AT_ONCE = 20_000


class Coverage(NamedTuple):
    has_route: Ints
    """For each prefix, 64-bit words with a bit for each peer."""
    best: Ints
    """For each prefix and PoP, the peer there that BGP prefers, or `NO_PEER`."""


@dataclass(frozen=True, eq=False)
class PeerRoutes:
    table: RouteTable
    peers: Peers
    is_down: Bools
    """Per port."""

    @cached_property
    def _port_of_text(self) -> Ints:
        ports, words = np.full(len(self.table.words.texts) + 1, -1, np.int32), self.table.words
        first = np.unique(self.peers.contract, return_index=True)[1]
        ports[words.number_of(list(self.peers.names))] = first
        ports[words.number_of(list(self.peers.ports))] = np.arange(len(self.peers.ports))
        for port, addresses in enumerate(self.peers.addresses):
            ports[words.number_of(list(addresses)) if addresses else []] = port
        return ports

    def ports_of(self, source: Ints, attributes: Ints) -> Ints:
        """A route is a port's if its peer, or else its next hop, is that port's name or address. Else -1."""
        words = self.table.words
        by_peer = self._port_of_text[words.sources.rows[source, PEER]]
        by_hop = self._port_of_text[words.sets.rows[attributes, NEXT_HOP]]
        ports: Ints = np.where(by_peer >= 0, by_peer, by_hop)
        return ports

    def of_others(self, prefixes: Prefixes) -> Prefixes:
        """Those within these that someone else has a route for, such as a customer."""
        found = self.table.routes(prefixes, SUBNETS)
        return found.prefixes.take(self.ports_of(found.source, found.attributes) < 0)

    def silent_peers(self) -> Bools:
        """Those that no route of the table names."""
        (of_source, is_used), words = self.table.tally(), self.table.words
        named = np.append(words.sources.rows[of_source.any(axis=0), PEER], words.sets.rows[is_used, NEXT_HOP])
        is_heard = np.zeros(len(self.peers) + 1, bool)
        is_heard[np.append(self.peers.contract, -1)[self._port_of_text[named]]] = True
        return np.logical_not(is_heard[:-1])

    def coverage(self, prefixes: Prefixes, pops: int, threads: Threads) -> Coverage:
        """With no `pops`, BGP's choice is not worked out."""
        words = (len(self.peers) + 63) // 64
        made = Coverage(
            np.zeros((prefixes.size, words), np.int64), np.full((prefixes.size, pops), NO_PEER, np.int32)
        )

        def fill(first: int) -> None:
            part = slice(first, first + _AT_ONCE)
            found, port = self._usable(prefixes.take(part))
            score = found.prefixes.length.astype(np.int64) << 50
            if pops:
                score |= self.table.words.preference(found.attributes)
            own = Coverage(made.has_route[part], made.best[part])
            _enter(
                found.query,
                self.peers.contract[port],
                score,
                self.peers.pop,
                own,
                np.full(own.best.shape, -1),
            )

        threads.map(fill, range(0, prefixes.size, _AT_ONCE))
        return made

    def exits(self, prefixes: Prefixes, peer: Ints) -> pl.DataFrame:
        """`row`, and the `peer` port and `next_hop` by which that peer reaches that prefix.

        A contract's ports share prefixes by their capacity, and a prefix keeps its port while that is there.
        """
        found, port = self._usable(prefixes)
        is_own = self.peers.contract[port] == peer[found.query]
        found, port = found.take(is_own), port[is_own]
        names = pl.Series(self.peers.ports, dtype=pl.String).gather(port)
        luck = ((spell_prefixes(prefixes).gather(found.query) + names).hash().to_numpy() + 1.0) / 2**64
        order = np.lexsort((-found.prefixes.length, -np.log(luck) / (self.peers.port_capacity[port] + 1e-9)))
        next_hop = self.table.words.texts.texts(self.table.words.sets.rows[found.attributes, NEXT_HOP])
        next_hop = next_hop.fill_null(self._addresses.gather(2 * port + found.prefixes.is_v6))
        rows = pl.DataFrame({"row": found.query, "peer": names, "next_hop": next_hop})
        return rows[order].unique("row", keep="first")

    @cached_property
    def _addresses(self) -> pl.Series:
        """Each port's first of IPv4, and then of IPv6."""
        listed = self.peers.addresses or [()] * len(self.peers.ports)
        first = (
            next((each for each in own if (":" in each) == is_v6), None) for own in listed for is_v6 in (0, 1)
        )
        return pl.Series(first, dtype=pl.String)

    def _usable(self, prefixes: Prefixes) -> tuple[Found, Ints]:
        found = covering_routes(self.table, prefixes)
        port = self.ports_of(found.source, found.attributes)
        is_usable = np.append(~self.is_down, False)[port]
        return (found, port) if is_usable.all() else (found.take(is_usable), port[is_usable])


@inner_kernel
def _enter(query: Ints, peer: Ints, score: Ints, peer_pop: Ints, made: Coverage, highest: Ints) -> None:
    for row in range(len(query)):
        made.has_route[query[row], peer[row] >> 6] |= 1 << (peer[row] & 63)
        if highest.shape[1] and score[row] > highest[query[row], peer_pop[peer[row]]]:
            highest[query[row], peer_pop[peer[row]]], made.best[query[row], peer_pop[peer[row]]] = (
                score[row],
                peer[row],
            )
