"""A host's programs and their maps."""

import hashlib
import socket
import struct
from collections.abc import Iterable, Mapping, Sequence
from ipaddress import IPv4Network, ip_address
from typing import Any

from wanplan.dataplane.segments import libbpf
from wanplan.dataplane.segments.compiling import MOST_HOPS, compiled, label_of

COUNTERS = ("inserted", "no_instance", "no_site", "no_path", "too_big", "uneditable", "forged", "uncounted")
MOST_PATHS, MOST_FLOWS, MOST_INSTANCES, MOST_PREFIXES = 262_144, 65_536, 16_384, 262_144
_BY_INTERFACE, _VERSION = 1 << 63, 1


def key_of(name: str) -> bytes:
    """An endpoint or a site in the maps. It needs no memory, so a restarted agent reads them as they are."""
    return hashlib.blake2b(name.encode(), digest_size=8).digest()


def tag_of(interface: int) -> int:
    return _BY_INTERFACE | interface % 0xFFFF + 1


class HostPlane:
    """It takes over the maps of the program that is attached, with their paths and counts."""

    def __init__(self, uplink: int, most_paths: int = MOST_PATHS, most_flows: int = MOST_FLOWS) -> None:
        name, earlier = libbpf.attached(uplink, libbpf.EGRESS) or ("", {})
        code = compiled("host", most_paths=most_paths, most_flows=most_flows)
        self.programs, self._uplink = libbpf.Programs(code, earlier if name == "wanplan_host" else {}), uplink
        self._maps, self._flows = self.programs.maps, dict[bytes, bytes]()

    def configure(self, port: int, mtu: int, sites: Mapping[IPv4Network, str | None]) -> None:
        """None marks the host's own site."""
        self._maps["settings"].put(bytes(4), struct.pack("II", port, mtu))
        keys = (
            (struct.pack("I", each.prefixlen) + each.network_address.packed, site)
            for each, site in sites.items()
        )
        self._maps["sites"].become({key: b"" if site is None else key_of(site) for key, site in keys})

    def attach(self) -> None:
        self.programs.attach("wanplan_host", self._uplink, libbpf.EGRESS)

    def set_instances(self, cgroups: Mapping[int, str], interfaces: Mapping[int, str]) -> None:
        """Each has its endpoint."""
        keys = dict(cgroups) | {tag_of(index): name for index, name in interfaces.items()}
        self._maps["instances"].become({struct.pack("Q", key): key_of(name) for key, name in keys.items()})

    def tag(self, interfaces: Iterable[int]) -> None:
        """These, and no others."""
        wanted = set(interfaces)
        for index, _ in socket.if_nameindex():
            if index in wanted:
                self.programs.attach("wanplan_tag", index, libbpf.INGRESS)
            elif (libbpf.attached(index, libbpf.INGRESS) or ("",))[0] == "wanplan_tag":
                libbpf.detach(index, libbpf.INGRESS)

    def set_paths(self, paths: Mapping[tuple[str, str], Sequence[str]]) -> int:
        """Link ids, by endpoint and site. Returns how many are too long, or find no room."""
        headers = {
            key_of(endpoint) + key_of(site): bytes([_VERSION, len(links), 0, 0])
            + b"".join(map(label_of, links))
            for (endpoint, site), links in paths.items()
            if len(links) <= MOST_HOPS
        }
        return len(paths) - len(headers) + self._maps["paths"].become(headers)

    def totals(self) -> dict[bytes, int]:
        """The bytes so far, by the keys of an endpoint and a site."""
        return {key: struct.unpack_from("Q", value)[0] for key, value in self._maps["totals"].items()}

    def forget(self, pairs: Iterable[bytes]) -> None:
        """These totals, and the flows that have sent nothing since the last call."""
        for key in pairs:
            self._maps["totals"].delete(key)
        before, self._flows = self._flows, dict(self._maps["flows"].items())
        for key, _ in self._flows.items() & before.items():
            self._maps["flows"].delete(key)


def flows_in(flows: libbpf.Map) -> list[dict[str, Any]]:
    rows = []
    for key, value in flows.items():
        source, target, source_port, target_port, version, protocol = struct.unpack_from(
            "!16s16sHHBB", key, 16
        )
        ends = [
            str(ip_address(each[: 16 if version == 6 else 4])) if version else None
            for each in (source, target)
        ]
        figures = *ends, protocol, source_port, target_port, *struct.unpack("QQ", value)
        rows.append(
            dict(
                zip(
                    ("source", "target", "protocol", "source_port", "target_port", "bytes", "packets"),
                    figures,
                    strict=True,
                )
            )
        )
    return sorted(rows, key=lambda row: -row["bytes"])
