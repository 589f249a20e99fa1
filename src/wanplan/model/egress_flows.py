"""The flows of one slot at the peering edge, and what is known of their destinations."""

from typing import NamedTuple

from wanplan.model.arrays import Floats, Ints

CLASSES = ("premium", "latency", "bandwidth", "cost")
PREMIUM, LATENCY, BANDWIDTH, COST = range(4)
NO_PEER = -1


class EgressFlows(NamedTuple):
    pop: Ints
    service: Ints
    """A place in `CLASSES`."""
    rate: Floats
    default: Ints
    """The peer that BGP gives it, or `NO_PEER`."""
    routes: Ints
    """Its row of `Destinations.has_route`."""
    probes: Ints
    """Its destination among those that were measured."""


class Destinations(NamedTuple):
    has_route: Ints
    """Rows of 64-bit words, with a bit for each peer."""
    first: Ints
    """Destination `d` has the measurements `first[d]` up to `first[d + 1]`. Destination 0 has none."""
    peer: Ints
    latency: Floats
    loss: Floats
    peer_latency: Floats
    """For the destinations that a peer has no measurement of, or NaN."""
    peer_loss: Floats
