"""What every reader of flow records or packets gives, a batch at a time."""

import socket
from dataclasses import dataclass, field

from wanplan.model.flows import V4_MAPPED, Records


@dataclass(frozen=True, eq=False)
class Batch:
    records: Records
    not_ip: int = 0
    """How many records or packets were passed over, having no IP addresses."""
    exporters: set[str] = field(default_factory=set)
    warnings: tuple[str, ...] = ()


def packed_address(text: str) -> bytes | None:
    """16 bytes, with IPv4 in its IPv6-mapped form."""
    try:
        if ":" in text:
            return socket.inet_pton(socket.AF_INET6, text)
        return V4_MAPPED + socket.inet_pton(socket.AF_INET, text)
    except (OSError, ValueError):
        return None


def address_text(packed: bytes) -> str:
    if packed.startswith(V4_MAPPED):
        return socket.inet_ntop(socket.AF_INET, packed[len(V4_MAPPED) :])
    return socket.inet_ntop(socket.AF_INET6, packed)
