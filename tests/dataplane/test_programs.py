"""The eBPF programs, packet in and packet out."""

import random
import struct

import dpkt
import pytest

from tests.dataplane.packets import (
    DROP,
    GO_ON,
    REDIRECT,
    context,
    host_plane,
    inner,
    outcome,
    router_plane,
    segments,
    vxlan,
)
from wanplan.dataplane.labs.hosts import Lab, lack_for_lab
from wanplan.dataplane.segments.compiling import lack_for_ebpf
from wanplan.dataplane.segments.host import flows_in

LACK = lack_for_lab({}) or lack_for_ebpf("This test")
pytestmark = pytest.mark.skipif(bool(LACK), reason=str(LACK))
LONGEST = [f"l{at}" for at in range(31)]


@pytest.fixture(scope="module")
def machine():
    with Lab() as lab:
        yield lab.host("machine")


@pytest.fixture
def host(machine):
    return host_plane(machine)


@pytest.fixture
def router(machine):
    return router_plane(machine)


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("links", [["ab"], ["ab", "bc"], LONGEST])
def test_the_host_inserts_a_path_and_the_last_router_restores_the_packet(host, router, version, links):
    frame = inner(version)
    assert host.set_paths({("me", "c"): links}) == 0
    assert outcome(host, "host", vxlan(frame)) == (GO_ON, vxlan(frame, segments(*links)), ["inserted"])
    assert outcome(router, "route", vxlan(frame, segments(*links, offset=len(links)))) == (
        GO_ON,
        vxlan(frame),
        ["delivered"],
    )


@pytest.mark.parametrize(
    ("packet", "counters"),
    [
        (vxlan(inner(), to="10.2.0.2"), ["no_path"]),
        (vxlan(inner(), to="10.1.0.3"), ["no_site"]),
        (vxlan(inner(), to="192.0.2.1"), ["no_site"]),
        (vxlan(inner(payload=bytes(1411))), ["too_big"]),
        (vxlan(inner(), checksum=1), ["uneditable"]),
        (vxlan(inner(), mf=1), ["uneditable"]),
        (vxlan(inner(), hl=6, opts=bytes(4)), ["uneditable"]),
        (vxlan(inner(), port=53), []),
        (vxlan(inner())[:45], []),
        (inner(6), []),
    ],
    ids=lambda each: str(each) if isinstance(each, list) else "",
)
def test_what_gets_no_path_goes_on_as_it_is_and_is_counted(host, packet, counters):
    assert outcome(host, "host", packet) == (GO_ON, packet, counters)


def test_a_packet_that_just_fits_and_each_segment_of_a_large_one_are_held_to_the_mtu(host):
    assert len(outcome(host, "host", vxlan(inner(payload=bytes(1410))))[1]) == 1514
    large = vxlan(inner(payload=bytes(3000)))
    assert outcome(host, "host", large, context(segment=1411))[2] == ["too_big"]


def test_full_maps_and_strangers_fall_back_and_are_counted(machine):
    host = host_plane(machine, most_paths=1, most_flows=1)
    assert (
        host.set_paths({("me", "c"): ["ac"], ("me", "b"): ["ab"], ("you", "b"): [*LONGEST, "one more"]}) == 2
    )
    assert outcome(host, "host", vxlan(inner()))[2] == ["inserted"]
    assert outcome(host, "host", packet := vxlan(inner(), to="10.2.0.2")) == (
        GO_ON,
        packet,
        ["no_path", "uncounted"],
    )
    assert sorted(host.totals().values()) == [len(packet), len(packet) + 8]
    host.set_instances({}, {})
    assert outcome(host, "host", vxlan(inner())) == (GO_ON, vxlan(inner()), ["no_instance"])


def test_later_fragments_count_towards_the_flow_of_their_first(host):
    def fragment(offset, more, data):
        options = struct.pack("!BB6x", 44, 0)
        return inner(6, nxt=60, data=options + struct.pack("!BxHI", 17, offset | more, 77) + data)

    first = bytes(dpkt.udp.UDP(sport=7, dport=9, data=bytes(56)))
    four = [inner(id=5, mf=1, data=first), inner(id=5, offset=8, data=b"\xff" * 30)]
    six = [fragment(0, 1, first), fragment(64, 1, b"\xff" * 64), fragment(128, 0, b"\xff" * 9)]
    sizes = [
        len(outcome(host, "host", vxlan(each))[1])
        for each in (*four, *six, inner(id=6, offset=8, data=b"\xff" * 8))
    ]
    columns = "source", "protocol", "source_port", "target_port", "packets", "bytes"
    assert [tuple(map(each.get, columns)) for each in flows_in(host.programs.maps["flows"])] == [
        ("fd00::1", 17, 7, 9, 3, sum(sizes[2:5])),
        ("192.168.0.1", 17, 7, 9, 2, sum(sizes[:2])),
        ("192.168.0.1", 17, 0, 0, 1, sizes[5]),
    ]
    host.forget([])
    outcome(host, "host", vxlan(four[0]))
    host.forget([])
    assert [each["packets"] for each in flows_in(host.programs.maps["flows"])] == [3]


def test_the_router_advances_the_offset_or_hands_over_to_normal_routing(router):
    frame, path = inner(), ("xa", "ab", "bc")
    sent = vxlan(frame, segments(*path, offset=2), ttl=63)
    assert outcome(router, "route", vxlan(frame, segments(*path, offset=1))) == (
        REDIRECT,
        sent,
        ["forwarded"],
    )
    assert outcome(router, "route", sent) == (GO_ON, vxlan(frame, ttl=63), ["no_link"])
    assert outcome(router, "route", vxlan(frame, segments("ab"), ttl=1)) == (
        GO_ON,
        vxlan(frame, ttl=1),
        ["no_link"],
    )
    assert outcome(router, "route", vxlan(frame)) == (GO_ON, vxlan(frame), [])


def test_truncated_over_long_and_odd_headers_are_dropped_and_counted(router):
    whole = vxlan(inner(), segments("ab", "bc"))
    packets = [whole[:size] for size in range(50, len(whole))]
    packets += [vxlan(b"", segments("ab", "bc")[:size]) for size in range(13)]
    headers = [
        segments(*LONGEST, "l31"),
        segments("ab", hops=255),
        segments(),
        segments("ab", offset=2),
        segments("ab", version=2),
    ]
    packets += [vxlan(inner(payload=bytes(1200)), each) for each in headers] + [
        vxlan(bytes(20), segments("ab", hops=31))
    ]
    packets += [
        vxlan(inner(), segments("ab"), **each)
        for each in ({"mf": 1}, {"checksum": 1}, {"hl": 6, "opts": bytes(4)})
    ]
    for packet in packets:
        assert outcome(router, "route", packet)[::2] == (DROP, ["malformed"])


def test_random_damage_never_moves_a_packet_that_the_format_forbids(router):
    draws, frame = random.Random(0), inner()
    for _ in range(2000):
        version, hops, offset, labels = (
            draws.choice([1, 1, 1, 0]),
            draws.randrange(40),
            draws.randrange(8),
            draws.randrange(40),
        )
        packet = vxlan(frame, segments(*["ab"] * labels, version=version, hops=hops, offset=offset))
        is_sound = (
            version == 1 and 1 <= hops <= 31 and offset <= hops and 4 * hops + 14 <= 4 * labels + len(frame)
        )
        expected = DROP if not is_sound else REDIRECT if offset < min(hops, labels) else GO_ON
        assert outcome(router, "route", packet)[0] == expected


def test_a_forged_header_leaves_neither_a_host_nor_a_router(host, router):
    forged = vxlan(inner(), segments("ab"))
    for packet in (
        forged,
        vxlan(inner(), segments("ab"), mf=1),
        vxlan(inner(), segments("ab"), hl=6, opts=bytes(4)),
    ):
        assert outcome(host, "host", packet)[::2] == (DROP, ["forged"])
        assert outcome(router, "guard", packet, context(came_by=6))[::2] == (DROP, ["forged"])
    assert outcome(router, "guard", forged, context(came_by=5)) == (GO_ON, forged, [])
    assert outcome(host, "host", vxlan(forged)) == (GO_ON, vxlan(forged, segments("ab", "bc")), ["inserted"])
