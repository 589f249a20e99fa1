"""A capture with known contents, written by dpkt."""

import io
import socket

import dpkt

START = 1_767_225_600  # 2026-01-01 00:00 UTC
SITES = {
    "10.1.0.0/16": "Oslo",
    "10.2.0.0/16": "Bergen",
    "10.2.7.0/24": "Bodo",
    "2001:db8:1::/48": "Oslo",
    "2001:db8::/32": "Bodo",
}
STREAMS = [  # source, destination, bytes a packet
    ("10.1.0.1", "10.2.0.1", 1000),
    ("10.2.7.0", "10.1.0.1", 500),
    ("2001:db8:1::", "2001:db8:2::1", 300),
    ("10.1.0.1", "10.1.0.2", 100),
    ("10.1.0.1", "192.0.2.1", 100),
]
ROUNDS = 120
BYTES = {("Oslo", "Bergen"): 1000 * ROUNDS, ("Bodo", "Oslo"): 500 * ROUNDS, ("Oslo", "Bodo"): 300 * ROUNDS}


def ip_packet(source, target, size):
    if ":" in source:
        udp = dpkt.udp.UDP(sport=4000, dport=5000, ulen=size - 40, data=bytes(size - 48))
        ends = [socket.inet_pton(socket.AF_INET6, each) for each in (source, target)]
        return b"\x86\xdd", bytes(
            dpkt.ip6.IP6(src=ends[0], dst=ends[1], nxt=17, hlim=9, plen=size - 40, data=udp)
        )
    udp = dpkt.udp.UDP(sport=4000, dport=5000, ulen=size - 20, data=bytes(size - 28))
    return b"\x08\x00", bytes(
        dpkt.ip.IP(src=socket.inet_aton(source), dst=socket.inet_aton(target), p=17, data=udp)
    )


def ethernet(kind, packet):
    return bytes(12) + kind + packet


def capture(frame=ethernet, writer=dpkt.pcap.Writer, **options):
    """A packet of each stream every second, for two minutes."""
    out = writer(content := io.BytesIO(), **options)
    for second in range(ROUNDS):
        for stream in STREAMS:
            out.writepkt(frame(*ip_packet(*stream)), START + second)
    return content.getvalue()


def bytes_between(measured):
    """From the mean rates of a single matrix."""
    period = measured.summary["period"]
    return {(source, target): rate * period / 8e-6 for source, target, rate in measured.demands.rows()}
