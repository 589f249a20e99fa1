"""Linux policy rules for flows, through iproute2. Each of ours, and each route, bears our protocol number."""

import json
import logging
import platform
import re
import socket
import subprocess
from collections.abc import Iterable, Mapping, Set
from ipaddress import IPv4Address, IPv4Network
from typing import Self

from wanplan.dataplane import linux
from wanplan.model.errors import WanplanError
from wanplan.model.ospf import Adjacency

Match = tuple[IPv4Network, IPv4Network]
_log = logging.getLogger("wanplan")
PROTOCOL, _FIRST_PRIORITY, _MAIN_TABLE = 222, 20_000, 254
_FLUSH = f"rule flush protocol {PROTOCOL}\nroute flush table all protocol {PROTOCOL}\n"

AS_JSON = "-json", "-Numeric"


def ours_in(listing: str) -> list[dict[str, object]]:
    """`ip rule list` takes a protocol, but does not filter by it."""
    return [each for each in json.loads(listing or "[]") if each.get("protocol") == str(PROTOCOL)]


class Rules:
    """They go when this closes. If it is killed, a process that waits on a pipe from it removes them."""

    def __init__(self) -> None:
        self.hops: dict[Match, Adjacency | None] = {}
        program = linux.program("ip")
        release = [int(each) for each in re.findall(r"\d+", platform.release())[:2]]
        if program is None or release < [4, 17]:  # before that, rules bear no protocol
            raise WanplanError("The agent needs Linux 4.17 or later, and the program ip. Install iproute2.")
        self._program = program

    def __enter__(self) -> Self:
        self._run(_FLUSH.splitlines())
        self._janitor = subprocess.Popen(
            ["/bin/sh", "-c", 'read -r _; printf %s "$1" | "$0" -4 -force -batch -', self._program, _FLUSH],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._janitor.communicate()

    def change(self, wanted: Mapping[Match, Adjacency | None], gone: Set[Match]) -> None:
        """A new rule is added before the old one goes, and the old one holds until then."""
        before = dict(self.hops)
        self.hops = {match: hop for match, hop in (before | dict(wanted)).items() if match not in gone}
        old, new = ({_rule(*each) for each in hops.items()} for hops in (before, self.hops))
        old_routes, routes = _routes(before.values()), _routes(self.hops.values())
        self._run(
            [
                *(f"route replace {routes[table]}" for table in routes.keys() - old_routes.keys()),
                *(f"rule add {each}" for each in new - old),
                *(f"rule delete {each}" for each in old - new),
                *(
                    f"route flush table {table} protocol {PROTOCOL}"
                    for table in old_routes.keys() - routes.keys()
                ),
            ]
        )

    def mend(self) -> None:
        """The kernel drops a route with its interface, and other programs may flush rules."""
        if not self.hops:
            return
        present = {
            (_prefix(each, "src"), _prefix(each, "dst"))
            for each in ours_in(self._run(["rule list"], *AS_JSON))
        }
        routes = [f"route replace {each}" for each in _routes(self.hops.values()).values()]
        self._run(
            [*routes, *(f"rule add {_rule(*each)}" for each in self.hops.items() if each[0] not in present)]
        )

    def _run(self, commands: list[str], *options: str) -> str:
        """Only numbers, addresses and the kernel's names of interfaces go into them."""
        if not commands:
            return ""
        line = [self._program, "-4", *options, "-force", "-batch", "-"]
        done = subprocess.run(line, input="\n".join(commands), capture_output=True, text=True, timeout=60)
        if "not permitted" in done.stderr:
            raise WanplanError("The agent needs root, or CAP_NET_ADMIN, to install rules. Run it with sudo.")
        if done.returncode:
            _log.warning("ip could not do all that was asked: %s", " ".join(done.stderr.split())[:200])
        return done.stdout


def _rule(match: Match, hop: Adjacency | None) -> str:
    """The longer destination wins, and then the longer source, alike on every router."""
    priority = _FIRST_PRIORITY + 33 * (32 - match[1].prefixlen) + 32 - match[0].prefixlen
    table = _MAIN_TABLE if hop is None else _table(hop)
    return f"from {match[0]} to {match[1]} priority {priority} lookup {table} protocol {PROTOCOL}"


def _table(hop: Adjacency) -> int:
    """The next hop's address as a number. An unnumbered interface's index lies in 127/8, where none does."""
    return (
        127 << 24 | int(IPv4Address(hop.interface))
        if hop.is_unnumbered
        else int(IPv4Address(hop.far_interface))
    )


def _routes(hops: Iterable[Adjacency | None]) -> dict[int, str]:
    routes = {}
    for hop in filter(None, hops):
        way = hop.far_interface
        if hop.is_unnumbered:
            names = dict(socket.if_nameindex())
            way = f"{hop.neighbor} dev {names.get(int(IPv4Address(hop.interface)), 'lo')} onlink"
        routes[_table(hop)] = f"default via {way} table {_table(hop)} protocol {PROTOCOL}"
    return routes


def _prefix(rule: dict[str, object], end: str) -> IPv4Network:
    address = rule.get(end, "all")
    return IPv4Network("0.0.0.0/0" if address == "all" else f"{address}/{rule.get(f'{end}len', 32)}")
