"""Where flows have been put so far, and kernel helpers that put one more."""

from typing import NamedTuple

from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import inner_kernel
from wanplan.model.egress_flows import EgressFlows
from wanplan.peering.ways import Ways


class Choices(NamedTuple):
    peer: Ints
    way: Ints
    """Both per flow."""
    usage: Floats
    """Per peer."""
    spare: Floats
    """Per arc."""


@inner_kernel
def has_route(table: Ints, row: int, peer: int) -> bool:
    return bool(table[row, peer >> 6] >> (peer & 63) & 1)


@inner_kernel
def has_room(ways: Ways, way: int, spare: Floats, rate: float) -> bool:
    is_open = way >= 0
    for at in range(ways.start[way], ways.start[way + 1] if is_open else 0):
        is_open &= spare[ways.arcs[at]] >= rate
    return is_open


@inner_kernel
def put(flows: EgressFlows, choices: Choices, ways: Ways, flow: int, peer: int, way: int) -> None:
    choices.peer[flow], choices.way[flow] = peer, way
    choices.usage[peer] += flows.rate[flow]
    for at in range(ways.start[way], ways.start[way + 1]):
        choices.spare[ways.arcs[at]] -= flows.rate[flow]
