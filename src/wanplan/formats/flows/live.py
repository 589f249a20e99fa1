"""Packets from a network interface of this Linux machine."""

import errno
import select
import socket
import struct
import sys
import time
from contextlib import suppress
from typing import Self

import numpy as np

from wanplan.formats.flows.packets import LINUX_COOKED, Packets, add_packet
from wanplan.model.arrays import Floats, Ints
from wanplan.model.choices import Heading
from wanplan.model.compiled import as_int, inner_kernel
from wanplan.model.errors import InputError, WanplanError
from wanplan.model.flows import Records

_ALL_PROTOCOLS, _LOOPBACK, _OUTGOING = 3, 772, 4
_SOL_PACKET, _ADD_MEMBERSHIP, _STATISTICS, _PROMISCUOUS, _RCVBUFFORCE = 263, 1, 6, 1, 33
_COOKED_HEADER, _ROW, _AT_ONCE = 16, 96, 8192


class Interface:
    """It is promiscuous while open, since a mirror port's packets are addressed to others."""

    def __init__(self, name: str, heading: Heading) -> None:
        if sys.platform != "linux":
            raise WanplanError(
                "Watching an interface needs Linux. Pipe in a capture: tcpdump -w - | wanplan ... -"
            )
        try:
            index = socket.if_nametoindex(name)
        except (OSError, ValueError):
            known = ", ".join(each for _, each in socket.if_nameindex())
            raise InputError(f"There is no interface {name[:60]!r}. Give one of {known[:200]}.") from None
        try:
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0)
        except PermissionError:
            raise WanplanError(
                "Watching an interface needs root, or CAP_NET_RAW. Run it with sudo."
            ) from None
        with suppress(PermissionError):
            self._socket.setsockopt(socket.SOL_SOCKET, _RCVBUFFORCE, 32 << 20)
        self._socket.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, struct.pack("iHH8x", index, _PROMISCUOUS, 0))
        self._socket.setblocking(False)
        self._name, self._heading, self._frames = name, heading, np.zeros((_AT_ONCE, _ROW), np.uint8)
        self._rows = [each.data[_COOKED_HEADER:] for each in self._frames]
        self.dropped = 0
        """The packets that the kernel had no room for."""

    def __enter__(self) -> Self:
        self.take(0)  # compiles, while no packets pile up
        self._socket.bind((self._name, _ALL_PROTOCOLS))
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def take(self, seconds: float) -> Records:
        """The packets of up to this time, each stamped with the time at which it was read."""
        end, seen = time.monotonic() + seconds, list[tuple[int, int, float]]()
        while len(seen) < _AT_ONCE and (left := end - time.monotonic()) > 0:
            try:
                size, (_, protocol, kind, hardware, _) = self._socket.recvfrom_into(
                    self._rows[len(seen)], 0, socket.MSG_TRUNC
                )
            except BlockingIOError:
                select.select([self._socket], [], [], left)
            except OSError as error:
                if error.errno != errno.ENETDOWN:
                    raise
            else:
                heading = "out" if kind == _OUTGOING else "in"  # loopback shows each packet as both
                if self._heading == heading or (
                    self._heading == "both" and (hardware, kind) != (_LOOPBACK, _OUTGOING)
                ):
                    seen.append((protocol, size, time.time()))
        self.dropped += struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
        found = Packets.empty(len(seen))
        _add_all(self._frames, np.array(seen, np.float64).reshape(-1, 3), found)
        return found.records()


@inner_kernel
def _add_all(frames: Ints, seen: Floats, found: Packets) -> None:
    for row in range(len(seen)):
        protocol, size = as_int(seen[row, 0]), _COOKED_HEADER + as_int(seen[row, 1])
        frames[row, _COOKED_HEADER - 2], frames[row, _COOKED_HEADER - 1] = protocol >> 8, protocol & 255
        add_packet(frames[row, : min(size, _ROW)], size, LINUX_COOKED, seen[row, 2], found)
