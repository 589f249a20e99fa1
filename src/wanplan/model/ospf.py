"""An OSPF area as its router LSAs describe it. Routers and addresses are dotted text."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

MOST_COST = 65_535
POINT_TO_POINT, TRANSIT, STUB = 1, 2, 3


class RouterLink(NamedTuple):
    """As in RFC 2328, A.4.2."""

    kind: int
    id: str
    """The neighbour, the address of a segment's designated router, or a stub network."""
    data: str
    """The router's own address there, the number of an unnumbered interface, or a stub network's mask."""
    cost: int


class Adjacency(NamedTuple):
    """One direction of a link."""

    router: str
    neighbor: str
    interface: str
    far_interface: str
    cost: int
    is_shared: bool
    """Whether more than two routers are on its segment."""

    @property
    def is_unnumbered(self) -> bool:
        return self.interface.startswith("0.")

    @property
    def name(self) -> str:
        """Its address, where that tells it from all others."""
        own = f"{self.router}#{int(IPv4Address(self.interface))}" if self.is_unnumbered else self.interface
        return f"{own}>{self.neighbor}" if self.is_shared else own


def adjacencies(routers: Mapping[str, Sequence[RouterLink]]) -> list[Adjacency]:
    """Those that both ends report, each followed by its way back."""
    facing, segments = defaultdict(list), defaultdict(list)
    for router in sorted(routers, key=IPv4Address):
        for link in routers[router]:
            if link.kind == POINT_TO_POINT:
                facing[router, link.id].append(link)
            elif link.kind == TRANSIT:
                segments[link.id].append((router, link))
    found = []
    for (one, other), own in facing.items():
        if one < other:
            for near, far in _paired(own, facing.get((other, one), [])):
                is_multipoint = any(
                    sum(each.kind == POINT_TO_POINT and each.data == end.data for each in routers[router]) > 1
                    for router, end in ((one, near), (other, far))
                )
                found += _both_ways(one, near, other, far, is_shared=is_multipoint)
    for members in segments.values():
        for at, (one, near) in enumerate(members):
            for other, far in members[at + 1 :]:
                found += _both_ways(one, near, other, far, is_shared=len(members) > 2) * (one != other)
    return found


def stub_networks(routers: Mapping[str, Sequence[RouterLink]]) -> dict[IPv4Network, set[str]]:
    """With the routers that are on each."""
    found = defaultdict(set)
    for router, links in routers.items():
        for link in (each for each in links if each.kind == STUB):
            length = int(IPv4Address(link.data)).bit_count()
            found[IPv4Network((link.id, length), strict=False)].add(router)
    return found


def _paired(own: list[RouterLink], theirs: list[RouterLink]) -> list[tuple[RouterLink, RouterLink]]:
    """Of parallel links, the ends whose addresses are nearest belong together."""
    pairs = sorted(
        (int(IPv4Address(near.data)) ^ int(IPv4Address(far.data)), near, far)
        for near in own
        for far in theirs
    )
    taken: dict[RouterLink, RouterLink] = {}
    for _, near, far in pairs:
        if near not in taken and far not in taken.values():
            taken[near] = far
    return sorted(taken.items())


def _both_ways(
    one: str, near: RouterLink, other: str, far: RouterLink, *, is_shared: bool
) -> list[Adjacency]:
    return [
        Adjacency(one, other, near.data, far.data, near.cost, is_shared),
        Adjacency(other, one, far.data, near.data, far.cost, is_shared),
    ]


class PlannedHop(NamedTuple):
    link: str
    router: str
    neighbor: str


class PlannedFlow(NamedTuple):
    name: str
    source: str | None
    destination: str | None
    """Both are prefixes."""
    exit: str
    scale: int
    path: tuple[PlannedHop, ...]
    changes: tuple[tuple[PlannedHop, int], ...]
