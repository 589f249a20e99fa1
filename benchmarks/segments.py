"""The eBPF programs: nanoseconds a packet, and iperf3 beside plain VXLAN. It needs root and iperf3.

python -m benchmarks.segments
"""

import json
import socket
from ipaddress import IPv4Address, IPv4Network

import numpy as np

from tests.dataplane.packets import host_plane, inner, router_plane, segments, vxlan
from wanplan.dataplane.labs.hosts import Lab, wait_until
from wanplan.dataplane.labs.overlay import FAR, SITES, Overlay, addresses
from wanplan.dataplane.segments.attachments import attachments, counts_of, detach_all
from wanplan.dataplane.segments.host import HostPlane
from wanplan.dataplane.segments.router import RouterPlane

RUNS, TURNS, SECONDS = 20_000, 7, 2
OFFLOADS = {"offloads on": "on", "offloads off": "off"}


def per_packet(lab: Lab) -> None:
    """A program changes its packet, so each run is a call of its own.

    The clock's cost is shown beside them.
    """
    machine, frame = lab.host("machine"), inner(payload=bytes(1000))
    host, router = host_plane(machine), router_plane(machine)
    for label, plane, program, packet in (
        ("a program that does nothing", host, "tag", vxlan(frame)),
        ("host, count and insert", host, "host", vxlan(frame)),
        ("router, forward", router, "route", vxlan(frame, segments("ab", "bc"))),
        ("router, strip", router, "route", vxlan(frame, segments("ab", "bc", offset=2))),
    ):
        runs = [plane.programs.test_run(f"wanplan_{program}", packet)[2] for _ in range(RUNS)]
        print(f"{label}: {np.median(runs):.0f} ns")


def attach(net: Overlay) -> None:
    """On the link that normal routing takes too."""
    index = socket.if_nametoindex

    def on_the_host() -> None:
        (plane := HostPlane(index("ra"))).configure(
            4789, 1500, {IPv4Network(each): site for each, site in SITES.items()}
        )
        plane.tag([index("game")])
        plane.set_instances({}, {index("game"): "game"})
        plane.set_paths({("game", "c"): ["ac"]})
        plane.attach()

    def on_a_router(far: str, address: str, hosts: list[str]) -> None:
        (plane := RouterPlane(4789)).set_links({"ac": (index(far), IPv4Address(address))})
        plane.attach([index(far)], list(map(index, hosts)))

    net.near.call(on_the_host)
    net.routers["a"].call(lambda: on_a_router("rc", "10.0.2.2", ["near"]))
    net.routers["c"].call(lambda: on_a_router("ra", "10.0.2.1", []))


def throughput(lab: Lab) -> None:
    net = Overlay(lab)
    net.far.start("iperf3", "iperf3", "--server", "--bind", target := addresses(FAR)[0])
    wait_until(lambda: ":5201" in net.far.run("ss", "-ltn"))

    def measured() -> float:
        done = net.instances["game"].run("iperf3", "--client", target, "--time", SECONDS, "--json")
        return json.loads(done)["end"]["sum_received"]["bits_per_second"] / 1e9

    for label, state in OFFLOADS.items():
        net.near.run("ethtool", "-K", "ra", "tx-udp_tnl-segmentation", state)
        rates = []
        for _ in range(TURNS):
            plain = measured()
            attach(net)
            rates.append((plain, measured()))
            maps = net.routers["c"].call(lambda: next(each[3] for each in attachments()))
            assert counts_of("wanplan_route", maps["counters"])["delivered"] > 1000
            for each in (net.near, *net.routers.values()):
                each.call(detach_all)
        plain, own = np.median(rates, axis=0)
        print(
            f"{label}: {own:.2f} Gbit/s, plain VXLAN {plain:.2f}, {np.median([b / a for a, b in rates]):.0%}",
            flush=True,
        )


if __name__ == "__main__":
    with Lab() as made:
        for part in (per_packet, throughput):
            part(made)
