"""Nodes and the links between them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Arcs:
    """The directions in which links can be used, in link order: two for a duplex link, else one."""

    link: Ints
    tail: Ints
    head: Ints
    opposite: Ints
    """The arc that runs the other way on the same circuit, or -1."""

    def __len__(self) -> int:
        return len(self.link)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A network as `wanplan.read_network` returns it.

    Arrays have an entry per link, but for the coordinates, which have one per node. NaN marks a figure
    that the input did not state. Rates are in Mbit/s, latencies in ms and coordinates in degrees.
    """

    nodes: tuple[str, ...]
    links: tuple[str, ...]
    source: Ints
    target: Ints
    directed: Bools
    capacity: Floats
    background: Floats
    latency: Floats
    weight: Floats
    cost: Floats
    failure_probability: Floats
    risk_groups: tuple[tuple[str, ...], ...]
    latitude: Floats
    longitude: Floats
    aliases: Mapping[str, int] = field(default_factory=dict)
    """Other spellings by which demands may name a node, with the node's index."""
    origin: str = "the network"
    """What messages call this network: its file, as a rule."""
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Network {self.origin}: {len(self.nodes)} nodes, {self.circuit_count} links>"

    @cached_property
    def arcs(self) -> Arcs:
        link = np.repeat(np.arange(len(self.links), dtype=np.int32), np.where(self.directed, 1, 2))
        backward = np.zeros(len(link), bool)
        backward[1:] = link[1:] == link[:-1]
        first_arc = np.flatnonzero(~backward)
        mirror = self.mirror[link]
        opposite = np.where(
            self.directed[link],
            np.where(mirror < 0, -1, first_arc[mirror]),
            np.arange(len(link)) + np.where(backward, -1, 1),
        )
        return Arcs(
            link=link,
            tail=np.where(backward, self.target[link], self.source[link]).astype(np.int32),
            head=np.where(backward, self.source[link], self.target[link]).astype(np.int32),
            opposite=opposite.astype(np.int32),
        )

    @cached_property
    def mirror(self) -> Ints:
        """For each one-way link, the one-way link that runs against it, or -1. Parallels pair in order."""
        mirror = np.full(len(self.links), -1, np.int32)
        unmatched: dict[tuple[int, int], list[int]] = defaultdict(list)
        for link in np.flatnonzero(self.directed).tolist():
            source, target = int(self.source[link]), int(self.target[link])
            if unmatched[target, source]:
                other = unmatched[target, source].pop(0)
                mirror[link], mirror[other] = other, link
            else:
                unmatched[source, target].append(link)
        return mirror

    @property
    def circuit_count(self) -> int:
        """The number of links, with a mirrored pair of one-way links counted once."""
        return len(self.links) - int((self.mirror >= 0).sum()) // 2
