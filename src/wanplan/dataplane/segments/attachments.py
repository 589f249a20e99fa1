"""All our programs in this network namespace, whoever attached them."""

import json
import socket
import struct
from collections.abc import Iterator

from wanplan.dataplane.linux import iproute
from wanplan.dataplane.segments import host, libbpf, router

_COUNTERS = {"wanplan_host": host.COUNTERS, "wanplan_route": router.COUNTERS}


def attachments() -> Iterator[tuple[int, int, str, dict[str, libbpf.Map]]]:
    """Each with its interface, direction, name and maps."""
    for index, _ in socket.if_nameindex():
        for direction in (libbpf.INGRESS, libbpf.EGRESS):
            if found := libbpf.attached(index, direction):
                yield index, direction, *found


def counts_of(program: str, counters: libbpf.Map) -> dict[str, int]:
    """Added up over the processors."""
    return {
        name: sum(each for (each,) in struct.iter_unpack("Q", counters.get(struct.pack("I", at)) or b""))
        for at, name in enumerate(_COUNTERS.get(program, ()))
    }


def detach_all() -> list[str]:
    """Returns the interfaces. The hook goes too, unless it has filters of others."""
    names = []
    for index, direction, *_ in list(attachments()):
        libbpf.detach(index, direction)
        names.append(socket.if_indextoname(index))
    for name in (names := list(dict.fromkeys(names))):
        left = (iproute("tc", "-json", "filter", "show", "dev", name, side) for side in ("ingress", "egress"))
        if not any(json.loads(each or "[]") for each in left):
            iproute("tc", "qdisc", "delete", "dev", name, "parent", "ffff:fff1")
    return names
