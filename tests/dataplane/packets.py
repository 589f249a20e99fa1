"""Packets built with dpkt, and the two programs loaded on a host of their own."""

import struct
import zlib
from ipaddress import IPv4Address, IPv4Network, ip_address
from pathlib import Path

import dpkt

from wanplan.api.plane.agent import cgroup_root
from wanplan.dataplane.segments.attachments import counts_of
from wanplan.dataplane.segments.host import HostPlane
from wanplan.dataplane.segments.router import RouterPlane

GO_ON, DROP, REDIRECT = -1, 2, 7


def inner(version=4, payload=b"x" * 100, port=5000, **fields):
    udp = dpkt.udp.UDP(sport=port, dport=53, ulen=8 + len(payload), data=payload)
    if version == 4:
        ip = dpkt.ip.IP(
            src=ip_address("192.168.0.1").packed,
            dst=ip_address("192.168.0.2").packed,
            p=17,
            **{"data": udp} | fields,
        )
    else:
        fields = {"nxt": 17, "data": bytes(udp)} | fields
        ip = dpkt.ip6.IP6(
            src=ip_address("fd00::1").packed,
            dst=ip_address("fd00::2").packed,
            plen=len(fields["data"]),
            **fields,
        )
    return bytes(dpkt.ethernet.Ethernet(type={4: 0x0800, 6: 0x86DD}[version], data=bytes(ip)))


def segments(*links, offset=0, version=1, hops=None):
    labels = b"".join(zlib.crc32(each.encode()).to_bytes(4, "big") for each in links)
    return bytes([version, len(links) if hops is None else hops, offset, 0]) + labels


def vxlan(frame, header=None, *, to="10.3.0.2", port=4789, checksum=0, **fields):
    body = bytes([0x08 if header is None else 0x48, 0, 0, 0, 0, 0, 7, 0]) + (header or b"") + frame
    udp = struct.pack("!4H", 50_000, port, 8 + len(body), checksum) + body
    ip = dpkt.ip.IP(
        src=bytes([10, 1, 0, 2]), dst=IPv4Address(to).packed, p=17, data=udp, **{"ttl": 64} | fields
    )
    return bytes(dpkt.ethernet.Ethernet(data=bytes(ip)))


def context(came_by=0, segment=0):
    """A `__sk_buff` with its `ingress_ifindex` and `gso_size`."""
    return struct.pack("36xI136xI12x", came_by, segment)


def own_cgroup():
    """A test packet's socket belongs to the process that runs it."""
    path = next(
        line[3:] for line in Path("/proc/self/cgroup").read_text().splitlines() if line.startswith("0::")
    )
    return (cgroup_root() / path.lstrip("/")).stat().st_ino


def host_plane(host, **sizes):
    plane = host.call(lambda: HostPlane(1, **sizes))
    plane.configure(
        4789,
        1500,
        {IPv4Network("10.0.0.0/8"): "b", IPv4Network("10.3.0.0/16"): "c", IPv4Network("10.1.0.0/16"): None},
    )
    plane.set_instances({own_cgroup(): "me"}, {})
    plane.set_paths({("me", "c"): ["ab", "bc"]})
    return plane


def router_plane(host):
    plane = host.call(lambda: RouterPlane(4789))
    plane.set_links({"ab": (1, IPv4Address("10.0.0.2"))})
    plane.trust([5])
    return plane


def outcome(plane, program, packet, more=b""):
    """The verdict, the packet afterwards, and the counters that have risen."""
    name = "wanplan_host" if program == "host" else "wanplan_route"
    before = counts_of(name, plane.programs.maps["counters"])
    verdict, after, _ = plane.programs.test_run(f"wanplan_{program}", packet, more)
    return (
        verdict,
        after,
        [
            each
            for each, count in counts_of(name, plane.programs.maps["counters"]).items()
            if count > before[each]
        ],
    )
