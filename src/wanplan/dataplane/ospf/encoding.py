"""The bodies of our opaque LSAs. docs/ospf.md has the layout."""

import struct
from ipaddress import IPv4Network
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

FLOW_TYPE, AGENT_TYPE = 222, 223
"""From the range for private use. FRR gives each type to one client of a router."""

VERSION, MOST_CHANGES = 1, 80
_MARK = b"wp"
_HEAD, _FLOW, _CHANGE = struct.Struct(">2sBB"), struct.Struct(">Q4s4sBBH4s"), struct.Struct(">4s4s4sHH")
PRESENCE = _HEAD.pack(_MARK, VERSION, 0)
_IPV4 = 4


class Change(NamedTuple):
    router: str
    neighbor: str
    interface: str
    normal: int
    """It holds only while the link has this cost, so that a link which is being drained stays so."""
    cost: int


class FlowCosts(NamedTuple):
    source: IPv4Network
    destination: IPv4Network
    exit: str
    scale: int
    changes: tuple[Change, ...]

    @property
    def match(self) -> tuple[IPv4Network, IPv4Network]:
        return self.source, self.destination


def encoded(flow: FlowCosts, serial: int) -> bytes:
    addresses, lengths = (
        [each.network_address.packed for each in flow.match],
        [each.prefixlen for each in flow.match],
    )
    changes = (_CHANGE.pack(*map(inet_aton, each[:3]), *each[3:]) for each in flow.changes)
    own = _FLOW.pack(serial, *addresses, *lengths, flow.scale, inet_aton(flow.exit))
    return b"".join([_HEAD.pack(_MARK, VERSION, _IPV4), own, *changes])


def decoded(body: bytes) -> tuple[FlowCosts, int]:
    """With its serial number. Raises `ValueError` for anything but a sound one of this version."""
    try:
        if _HEAD.unpack_from(body) != (_MARK, VERSION, _IPV4):
            raise ValueError("it is not ours, or of a later version")
        serial, source, destination, source_bits, bits, scale, exit_id = _FLOW.unpack_from(body, _HEAD.size)
        changes = tuple(
            Change(inet_ntoa(router), inet_ntoa(neighbor), inet_ntoa(interface), normal, cost)
            for router, neighbor, interface, normal, cost in _CHANGE.iter_unpack(
                body[_HEAD.size + _FLOW.size :]
            )
        )
    except struct.error:
        raise ValueError("its length is wrong") from None
    if not scale or not all(each.cost for each in changes):
        raise ValueError("it has a cost of 0")
    match = IPv4Network((source, source_bits)), IPv4Network((destination, bits))
    return FlowCosts(*match, inet_ntoa(exit_id), scale, changes), serial
