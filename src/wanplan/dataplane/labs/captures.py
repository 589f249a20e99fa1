"""The VXLAN packets that come in on a lab's interface."""

import socket
from contextlib import suppress
from ipaddress import ip_address
from typing import NamedTuple, Self

from wanplan.dataplane.labs.hosts import LARGE_BUFFER, Host

_IPV4, _VXLAN_AT = 0x0800, 42
_VXLAN_PORT, _SEGMENTS_FOLLOW = (4789).to_bytes(2), 0x40


class Seen(NamedTuple):
    size: int
    vni: int
    hops: int
    """In its segment header; 0 where it has none."""
    source: str
    """Of the IP packet inside; empty for any other."""


class Capture:
    """The kernel holds the packets until they are asked for."""

    def __init__(self, host: Host, interface: str) -> None:
        self._socket = host.call(lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self._socket.setsockopt(socket.SOL_SOCKET, LARGE_BUFFER, 1 << 27)
        host.call(lambda: self._socket.bind((interface, 3)))  # all protocols, which comes before TC
        self._socket.setblocking(False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def packets(self) -> list[Seen]:
        seen = []
        with suppress(OSError):
            while True:
                frame, (_, protocol, kind, *_) = self._socket.recvfrom(1 << 17)
                if (
                    protocol == _IPV4
                    and kind != socket.PACKET_OUTGOING
                    and frame[23] == 17
                    and frame[36:38] == _VXLAN_PORT
                ):
                    seen.append(_read(frame))
        return seen


def _read(frame: bytes) -> Seen:
    hops = frame[_VXLAN_AT + 9] if frame[_VXLAN_AT] & _SEGMENTS_FOLLOW else 0
    inner = frame[_VXLAN_AT + 8 + (4 + 4 * hops if hops else 0) :]
    source = {b"\x08\x00": inner[26:30], b"\x86\xdd": inner[22:38]}.get(inner[12:14])
    vni = int.from_bytes(frame[_VXLAN_AT + 4 : _VXLAN_AT + 7])
    return Seen(len(frame), vni, hops, str(ip_address(source)) if source else "")
