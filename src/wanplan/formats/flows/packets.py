"""The addresses and size of the IP packet in a frame."""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import as_int, inner_kernel
from wanplan.model.flows import Records

# Link types, as tcpdump.org numbers them.
_LOOPBACKS, _RAW_IP = (0, 108), (12, 14, 101, 228, 229)
_ETHERNET, _CISCO_HDLC, LINUX_COOKED, _LINUX_COOKED_2 = 1, 104, 113, 276
_IP, _VLAN, _MPLS, _PPPOE = (0x0800, 0x86DD), (0x8100, 0x88A8, 0x9100), (0x8847, 0x8848), 0x8864
_IP_IN_PPP = (0x21, 0x57)


class Packets(NamedTuple):
    addresses: Ints
    """Sources and targets, 16 bytes each."""
    size: Floats
    time: Floats
    counts: Ints
    """How many are filled in, and how many frames held no IP packet."""

    @staticmethod
    def empty(room: int) -> "Packets":
        return Packets(
            np.empty((2, room, 16), np.uint8), np.empty(room), np.empty(room), np.zeros(2, np.int64)
        )

    def records(self) -> Records:
        count = self.counts[0]
        source, target = (each[:count].view("S16").ravel() for each in self.addresses)
        return Records(source, target, self.size[:count], np.full(count, np.nan), *[self.time[:count]] * 2)


@inner_kernel
def number_at(data: Ints, at: int, size: int, big_endian: bool) -> int:
    number = as_int(0)
    for i in range(size):
        number = number << 8 | as_int(data[at + (i if big_endian else size - 1 - i)])
    return number


@inner_kernel
def add_packet(frame: Ints, on_wire: int, link_type: int, time: float, found: Packets) -> None:
    """Its size is that of the IP packet, as in flow records, however little of it was captured."""
    begin = _ip_start(frame, link_type)
    version = frame[begin] >> 4 if 0 <= begin < len(frame) else 0
    if version == 4 and begin + 20 <= len(frame):
        width, addresses, length, header = 4, begin + 12, number_at(frame, begin + 2, 2, True), 0
    elif version == 6 and begin + 40 <= len(frame):
        width, addresses, length, header = 16, begin + 8, number_at(frame, begin + 4, 2, True), 40
    else:
        found.counts[1] += 1
        return
    new = found.counts[0]
    for side in range(2):
        for i in range(16 - width):
            found.addresses[side, new, i] = 0xFF if i >= 10 else 0
        for i in range(width):
            found.addresses[side, new, 16 - width + i] = frame[addresses + side * width + i]
    # A packet that the network card has yet to cut into segments states no length.
    found.size[new] = header + length if length else max(on_wire - begin, 0)
    found.time[new] = time
    found.counts[0] += 1


@inner_kernel
def _ip_start(frame: Ints, link_type: int) -> int:
    """Where the IP header begins, or -1."""
    if link_type in _RAW_IP:
        return 0
    if link_type in _LOOPBACKS:
        return 4
    if link_type == _ETHERNET:
        type_at, at = 12, 14
    elif link_type == LINUX_COOKED:
        type_at, at = 14, 16
    elif link_type == _LINUX_COOKED_2:
        type_at, at = 0, 20
    elif link_type == _CISCO_HDLC:
        type_at, at = 2, 4
    else:
        return -1
    while at + 8 <= len(frame):
        kind = number_at(frame, type_at, 2, True)
        if kind in _VLAN:
            type_at, at = at + 2, at + 4
        elif kind in _MPLS:
            while at + 4 <= len(frame) and not frame[at + 2] & 1:  # until the bottom of the stack
                at += 4
            return at + 4
        elif kind == _PPPOE:
            return at + 8 if number_at(frame, at + 6, 2, True) in _IP_IN_PPP else -1
        else:
            return at if kind in _IP else -1
    return -1
