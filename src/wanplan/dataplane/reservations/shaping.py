"""A host's rate to each site, held with htb."""

import json
import re
import time
from collections.abc import Mapping
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from wanplan.dataplane.linux import iproute
from wanplan.dataplane.reservations.notes import Figures
from wanplan.model.errors import InputError
from wanplan.model.flows import MBITS_A_BYTE

MOST_PREFIXES = 2000
_HANDLE = "de:"
_UNLIMITED, _LEAST = 1e6, 0.008
_QUEUE_SECONDS, _BURST_SECONDS, _SHORTEST_QUEUE = 0.02, 0.005, 70_000
"""The queue must hold one offloaded packet of 64 KB."""
_HEADROOM = 1.2
_UNITS = {"": 1, "K": 1 << 10, "M": 1 << 20}


class Counts(NamedTuple):
    """Of one class: bytes, packets and bytes."""

    sent: int = 0
    dropped: int = 0
    waiting: int = 0


def demand_of(before: Counts, now: Counts, seconds: float, limit: float | None) -> float | None:
    """A host that its limit holds back cannot know how much more it wants, and asks for all there is.

    A short queue that is seen once is only a burst. Taken for more, it would cost other hosts their rates.
    """
    sent, waiting = (each * MBITS_A_BYTE / seconds for each in (now.sent - before.sent, now.waiting))
    is_held = limit is not None and (
        now.dropped > before.dropped or waiting > limit or (before.waiting and now.waiting)
    )
    return None if is_held else round(sent * _HEADROOM + waiting, 3)


class Shaping:
    """The limits of an earlier run stand until new ones come."""

    def __init__(self, interface: str, prefixes: Mapping[IPv4Network | IPv6Network, str]) -> None:
        self._interface, self._on = interface, f"dev {interface}"
        self._classes = {
            site: f"{_HANDLE}{at:x}" for at, site in enumerate(sorted(set(prefixes.values())), 1)
        }
        self._limits: Figures = {}
        root = json.loads(iproute("tc", "-json", "qdisc", "show", "dev", interface, "root") or "[]")
        handle = root[0]["handle"] if root else "0:"
        if handle not in ("0:", _HANDLE):
            raise InputError(
                f"{interface} has a queue of someone else's, {root[0]['kind']} {handle}. "
                f"Remove it with 'tc qdisc delete dev {interface} root', or give another interface."
            )
        self._sent, self._when = self._counts(), time.monotonic()
        lines = [
            f"filter delete {self._on} parent {_HANDLE}"
            if handle == _HANDLE
            else f"qdisc add {self._on} root handle {_HANDLE} htb"
        ]
        lines += [
            line
            for each in self._classes.values()
            if each not in self._sent
            for line in self._set(each, None)
        ]
        for prefix, site in prefixes.items():  # a lower number is tried first, and serves one protocol
            protocol, match, first = ("ip", "ip", 33) if prefix.version == 4 else ("ipv6", "ip6", 200)
            lines.append(
                f"filter add {self._on} parent {_HANDLE} protocol {protocol} prio {first - prefix.prefixlen} "
                f"u32 match {match} dst {prefix} flowid {self._classes[site]}"
            )
        iproute("tc", lines=lines)

    def limit(self, limits: Figures) -> None:
        changed = {
            site: each
            for site, each in limits.items()
            if site in self._classes and self._limits.get(site, -1) != each
        }
        if changed:
            iproute(
                "tc",
                lines=[
                    line for site, each in changed.items() for line in self._set(self._classes[site], each)
                ],
            )
            self._limits |= changed

    def demands(self) -> Figures:
        """By site, since the last call."""
        before, began = self._sent, self._when
        self._sent, self._when = self._counts(), time.monotonic()
        demands = {
            site: demand_of(
                before.get(own, Counts()),
                self._sent.get(own, Counts()),
                self._when - began,
                self._limits.get(site),
            )
            for site, own in self._classes.items()
        }
        return {site: each for site, each in demands.items() if each != 0}

    def _set(self, own: str, limit: float | None) -> list[str]:
        rate = _UNLIMITED if limit is None else min(max(limit, _LEAST), _UNLIMITED)
        burst, queue = (round(rate / MBITS_A_BYTE * each) for each in (_BURST_SECONDS, _QUEUE_SECONDS))
        bursts = f"burst {burst + 1600} cburst {burst + 1600} quantum 60000"
        return [
            f"class replace {self._on} parent {_HANDLE} classid {own} htb rate {round(rate * 1e6)}bit "
            f"{bursts}",
            f"qdisc replace {self._on} parent {own} bfifo limit {min(max(queue, _SHORTEST_QUEUE), 1 << 26)}",
        ]

    def _counts(self) -> dict[str, Counts]:
        """tc 6.1 has no JSON for classes, and may write a backlog as `3Kb`."""
        listing = iproute("tc", "-statistics", "class", "show", "dev", self._interface)
        found = re.findall(
            r"class htb (\S+) .*?Sent (\d+) bytes.*?dropped (\d+).*?backlog (\d+)([KM]?)b", listing, re.DOTALL
        )
        return {
            own: Counts(int(sent), int(dropped), int(waiting) * _UNITS[unit])
            for own, sent, dropped, waiting, unit in found
        }


def unshape_all() -> list[str]:
    """Returns the interfaces."""
    queues = json.loads(iproute("tc", "-json", "qdisc", "show"))
    names = [
        each["dev"]
        for each in queues
        if (each["kind"], each["handle"], each.get("root")) == ("htb", _HANDLE, True)
    ]
    for name in names:
        iproute("tc", "qdisc", "delete", "dev", name, "root")
    return names
