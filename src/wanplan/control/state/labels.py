"""The labels of TEDAT's data plane: 12 bits for a request, and 12 for one of its tunnels.

A label keeps its meaning for as long as its request stands, so switches can hold all of them ahead of any
move.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from wanplan.admission.booking import Booking
from wanplan.control.errors import ConflictError

TUNNEL_BITS = 12
MOST_REQUESTS = 4095
"""Labels with a request of 0 are the brokers' own."""


@dataclass(frozen=True)
class Holder:
    tenant: str
    number: int
    paths: tuple[tuple[str, str], ...] = ()
    """The source and the links of every tunnel that the request has ever had."""

    @cached_property
    def labels(self) -> dict[tuple[str, str], int]:
        return {path: self.number << TUNNEL_BITS | at for at, path in enumerate(self.paths)}

    def including(self, booking: Booking) -> "Holder":
        paths = tuple(
            dict.fromkeys([*self.paths, *((sites[0], "|".join(links)) for sites, links in walks(booking))])
        )
        if len(paths) > 1 << TUNNEL_BITS:
            raise ConflictError(
                f"The request {booking.request.name} is out of tunnel labels. Cancel it, and submit it anew."
            )
        return replace(self, paths=paths)


def free_number(taken: Collection[int], last: int) -> int | None:
    """They go round, so that a switch has long forgotten one before it is used again."""
    numbers = ((last + step) % MOST_REQUESTS + 1 for step in range(MOST_REQUESTS))
    return next((each for each in numbers if each not in taken), None)


def walks(booking: Booking) -> Iterator[tuple[list[str], list[str]]]:
    """The sites and the links of each of its tunnels, used or not."""
    for corridor in booking.corridors:
        network, arcs, start = corridor.risks.network, corridor.paths.arcs, corridor.paths.start.tolist()
        tails, heads = (
            [network.nodes[node] for node in end[arcs].tolist()]
            for end in (network.arcs.tail, network.arcs.head)
        )
        links = [network.links[link] for link in network.arcs.link[arcs].tolist()]
        for begin, end in pairwise(start):
            yield [tails[begin], *heads[begin:end]], links[begin:end]


def hops_by_site(bookings: Iterable[Booking], holders: Mapping[str, Holder]) -> dict[str, list[Any]]:
    """Each is a label, its links in and out, and at its source the sites after it."""
    hops: dict[str, list[Any]] = defaultdict(list)
    for booking in bookings:
        for sites, links in walks(booking):
            label = holders[booking.request.name].labels[sites[0], "|".join(links)]
            for site, came, goes in zip(sites, [None, *links], [*links, None], strict=True):
                hops[site].append([label, came, goes, [] if came else sites[1:]])
    return hops
