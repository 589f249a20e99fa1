"""An FRR edge router with two transit peers, a customer who sends packets, and a host for the speaker."""

import select
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress

import polars as pl

from wanplan.dataplane.labs.frr import FRR, Frr
from wanplan.dataplane.labs.hosts import Lab

TOOLS = FRR | {"bgpd": "frr"}
OWN_AS, PEER_AS = 64496, {"dear": 64501, "cheap": 64502}
ANNOUNCED = {
    "dear": ("198.51.100.0/24", "198.51.100.128/25", "203.0.113.0/24", "2001:db8:100::/48"),
    "cheap": ("198.51.100.0/24", "2001:db8:100::/48"),
}
"""BGP prefers the dear peer, whose paths are shorter."""

PEERS = pl.DataFrame(
    {
        "peer": list(PEER_AS),
        "pop": "edge",
        "capacity": 1000,
        "commit": 0,
        "price": [1.0, 0.2],
        "address": ["10.0.1.2 fd00:1::2", "10.0.2.2 fd00:2::2"],
    }
)
_ROUTER, _SPEAKER, _PORT = "10.0.9.1", "10.0.9.2", 9

_EDGE = f"""
route-map GLOBAL permit 1
 set ipv6 next-hop prefer-global
router bgp {OWN_AS}
 bgp router-id {_ROUTER}
 no bgp ebgp-requires-policy
 no bgp default ipv4-unicast
 coalesce-time 0
 neighbor {_SPEAKER} remote-as {OWN_AS}
 neighbor {_SPEAKER} passive
 neighbor {_SPEAKER} password {{password}}
"""
_TRANSIT = """
route-map LONG permit 1
 set as-path prepend {own} {own}
router bgp {own}
 bgp router-id 10.0.{at}.2
 no bgp ebgp-requires-policy
 no bgp default ipv4-unicast
 no bgp network import-check
 coalesce-time 0
"""


class PeeringEdge:
    password = "lab;{$x}"

    def __init__(self, lab: Lab) -> None:
        self._lab, self.folder = lab, lab.folder / "speaker"
        edge, self._control, self._customer = map(lab.host, ("edge", "control", "customer"))
        lab.join(edge, [f"{_ROUTER}/24"], self._control, [f"{_SPEAKER}/24"])
        lab.join(edge, ["10.0.8.1/24", "fd00:8::1/64"], self._customer, ["10.0.8.2/24", "fd00:8::2/64"])
        self._customer.ip("route add default via 10.0.8.1", "route add ::/0 via fd00:8::1")
        self.peers, self._sinks = dict[str, Frr](), dict[socket.socket, str]()
        own = _EDGE.format(password=self.password)
        for at, (name, number) in enumerate(PEER_AS.items(), 1):
            host, theirs = lab.host(name), _TRANSIT.format(own=number, at=at)
            lab.join(
                edge, [f"10.0.{at}.1/24", f"fd00:{at}::1/64"], host, [f"10.0.{at}.2/24", f"fd00:{at}::2/64"]
            )
            host.ip(*(f"route add local {each} dev lo" for each in ANNOUNCED["dear"]))
            for family, stem in (("ipv4", f"10.0.{at}."), ("ipv6", f"fd00:{at}::")):
                networks = [
                    f"network {each}" for each in ANNOUNCED[name] if (":" in each) == (family == "ipv6")
                ]
                longer = [f"neighbor {stem}1 route-map LONG out"] * (name == "cheap")
                theirs += _session(family, f"{stem}1", OWN_AS, *networks, *longer)
                own += _session(family, f"{stem}2", number, f"neighbor {stem}2 route-map GLOBAL in")
            self.peers[name] = Frr(host, "bgpd", theirs)
            self._sinks[
                lab.cleanup.enter_context(
                    host.call(lambda: socket.socket(socket.AF_INET6, socket.SOCK_DGRAM))
                )
            ] = name
        for sink in self._sinks:
            sink.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            sink.bind(("::", _PORT))
        for family in ("ipv4", "ipv6"):
            own += _session(family, _SPEAKER, OWN_AS, f"neighbor {_SPEAKER} addpath-tx-all-paths")
        self.router = Frr(edge, "bgpd", own)

    def start_speaker(self, *options: str) -> subprocess.Popen[bytes]:
        routers = self._control.folder / "routers.csv"
        pl.DataFrame({"pop": "edge", "address": _ROUTER, "as": OWN_AS, "password": self.password}).write_csv(
            routers
        )
        return self._control.start(
            "speaker", sys.executable, "-m", "wanplan", "rib", "speak", routers, self.folder, *options
        )

    def speaker_log(self) -> str:
        return (self._control.folder / "speaker.log").read_text()

    def set_route(self, peer: str, prefix: str, *, is_announced: bool) -> None:
        family, word = "ipv6" if ":" in prefix else "ipv4", "" if is_announced else "no "
        self.peers[peer].configure(
            f"router bgp {PEER_AS[peer]}", f"address-family {family} unicast", f"{word}network {prefix}"
        )

    def arrivals(self, address: str, packets: int = 100) -> Counter[str]:
        """How many of the customer's packets to this address reach each peer."""
        family, token = (
            socket.AF_INET6 if ":" in address else socket.AF_INET,
            str(time.monotonic_ns()).encode(),
        )
        with self._customer.call(lambda: socket.socket(family, socket.SOCK_DGRAM)) as sender:
            for _ in range(packets):
                with suppress(OSError):
                    sender.sendto(token, (address, _PORT))
        counts = Counter[str]()
        while counts.total() < packets and (ready := select.select(list(self._sinks), [], [], 0.2)[0]):
            counts.update(self._sinks[sink] for sink in ready if sink.recv(64) == token)
        return counts


def _session(family: str, neighbor: str, number: int, *lines: str) -> str:
    own = "".join(f"  {each}\n" for each in (f"neighbor {neighbor} activate", *lines))
    opening = f" neighbor {neighbor} remote-as {number}\n neighbor {neighbor} timers connect 1\n"
    return f"{opening} address-family {family} unicast\n{own} exit-address-family\n"
