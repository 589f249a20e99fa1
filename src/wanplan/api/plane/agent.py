"""`wanplan agent`."""

import json
import logging
import os
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from ipaddress import IPv4Network
from pathlib import Path

import polars as pl

from wanplan.api.checks import check_number, warn
from wanplan.api.plane.daemon import Lifetime, require_nothing_lacking
from wanplan.dataplane.errands import Errand
from wanplan.dataplane.linux import interface_index, iproute, only_one
from wanplan.dataplane.segments.compiling import MOST_HOPS, VXLAN_PORT, lack_for_ebpf
from wanplan.dataplane.segments.host import MOST_INSTANCES, MOST_PREFIXES, HostPlane, key_of, tag_of
from wanplan.feed.reader import AgentPlan
from wanplan.formats.endpoint_flows import TableSource
from wanplan.formats.flows.sites import SiteSource, read_site_prefixes
from wanplan.formats.instances import Instances, read_instances
from wanplan.formats.options import ReadOptions
from wanplan.model.errors import InputError, WanplanError
from wanplan.model.flows import MBITS_A_BYTE
from wanplan.model.units import parse_duration
from wanplan.remote.client import Client
from wanplan.remote.follower import Follower
from wanplan.remote.messages import SITE
from wanplan.report.text import counted, some_of

_log = logging.getLogger("wanplan")
_TICK, _IDLE_SECONDS, _IDLE_RATE = 0.5, 600.0, 1e-6
"""A flow that pauses is reported at next to nothing for so long, and keeps its path."""


def agent(
    instances: TableSource,
    *,
    site: str,
    interface: str,
    sites: SiteSource,
    client: Client | None = None,
    name: str | None = None,
    mtu: int | None = None,
    vxlan_port: int = VXLAN_PORT,
    report_period: float | str = "10s",
    duration: float | str | None = None,
    stop: threading.Event | None = None,
    read_options: ReadOptions | None = None,
) -> None:
    """Put the planned paths on this host's VXLAN packets, and report its instances' traffic.

    `instances` has `endpoint`, its `interface` or `cgroup`, and optionally its `class`; a file is watched.
    `sites` has each site's underlay prefixes, and `interface` is the uplink. It runs until `duration` passes
    or `stop` is set. The last paths then stay in force, until the next agent or `detach`.
    """
    life, period = Lifetime(duration, stop), parse_duration(report_period, "The report period")
    check_number("VXLAN port", vxlan_port, 1, 65_535, whole=True)
    require_nothing_lacking(lack_for_ebpf("The agent"))
    options, uplink = read_options or ReadOptions(), interface_index(interface)
    mtu = (
        json.loads(iproute("ip", "-json", "link", "show", "dev", interface))[0]["mtu"] if mtu is None else mtu
    )
    check_number("MTU", mtu, 576, 65_536, whole=True)
    prefixes = {
        each: own
        for each, own in read_site_prefixes(sites, options, MOST_PREFIXES, warn).items()
        if isinstance(each, IPv4Network)
    }
    if not prefixes:
        raise InputError(
            "The sites have no IPv4 prefix. Give those of the underlay, in which VXLAN's ends lie."
        )
    listed, client = _Listed(instances, options), client or Client()
    with ExitStack() as cleanup:
        cleanup.enter_context(only_one("agent"))
        plane, follower = HostPlane(uplink), Follower(client, endpoints=listed.names, name=name)
        plane.configure(
            vxlan_port, mtu, {each: None if own == site else own for each, own in prefixes.items()}
        )
        listed.apply(plane)
        plane.attach()
        _warn_of_overlays(vxlan_port, mtu)
        reporter = _Reporter(client, plane, site, listed, set(prefixes.values()))
        errand = cleanup.enter_context(Errand(reporter.report, period))
        cleanup.enter_context(life.following(follower, lambda plan, _: _install(plane, plan, site)))
        while life.goes_on(after=_TICK):
            if listed.has_changed():
                follower.endpoints = listed.names
                errand.wake()
            with suppress(WanplanError):  # an interface has just gone, and the next turn sees that
                listed.apply(plane)


def _install(plane: HostPlane, plan: AgentPlan, site: str) -> None:
    """Where an endpoint has several classes to one site, the highest gives the path."""
    routes = sorted((-each.priority, name, each) for name, own in plan.routes.items() for each in own)
    paths = {
        (name, each.target.removeprefix(SITE)): each.links
        for _, name, each in routes
        if each.target.startswith(SITE) and each.site == site
    }
    if refused := plane.set_paths(paths):
        _log.warning(
            "%s over %d hops or past the map's size take normal routing.", counted(refused, "path"), MOST_HOPS
        )


class _Listed:
    """The instances, and where each is now. One that is not there yet is taken up when it comes."""

    def __init__(self, source: object, options: ReadOptions) -> None:
        self._source, self._options, self._stamp = source, options, _stamp_of(source)
        self.table, self._found = self._read(), (dict[int, str](), dict[int, str](), ["nothing yet"])

    @property
    def names(self) -> frozenset[str]:
        return frozenset(self.table.endpoints["endpoint"])

    def has_changed(self) -> bool:
        if (stamp := _stamp_of(self._source)) == self._stamp:
            return False
        self._stamp = stamp
        try:
            self.table = self._read()
        except InputError as error:
            _log.warning("%s The earlier instances stand.", error)
        return True

    def apply(self, plane: HostPlane) -> None:
        indexes, root = {name: index for index, name in socket.if_nameindex()}, cgroup_root()
        interfaces = {indexes[name]: each for name, each in self.table.interfaces.items() if name in indexes}
        cgroups, absent = {}, [name for name in self.table.interfaces if name not in indexes]
        for path, each in self.table.cgroups.items():
            try:
                cgroups[
                    (Path(path) if Path(path).is_relative_to(root) else root / path.lstrip("/")).stat().st_ino
                ] = each
            except (OSError, ValueError):
                absent.append(path)
        if (cgroups, interfaces, absent) != self._found:
            if len(set(map(tag_of, interfaces))) < len(interfaces):
                _log.warning(
                    "Two interfaces' indexes differ by a multiple of 65,535, so they count as one instance."
                )
            plane.tag(interfaces)
            plane.set_instances(cgroups, interfaces)
            warn([f"Not there yet: {some_of(absent)}."] * bool(absent))
            self._found = cgroups, interfaces, absent

    def _read(self) -> Instances:
        warn((table := read_instances(self._source, self._options, MOST_INSTANCES)).warnings)
        return table


class _Reporter:
    def __init__(self, client: Client, plane: HostPlane, site: str, listed: _Listed, sites: set[str]) -> None:
        self._client, self._plane, self._site, self._listed = client, plane, site, listed
        self._sites = {key_of(each): SITE + each for each in sites}
        self._bytes, self._when, self._active = plane.totals(), time.monotonic(), dict[bytes, float]()
        self._registered: Instances | None = None
        self._known = listed.names

    def report(self) -> None:
        rows, table = self._measured(), self._listed.table
        if table is not self._registered:
            if gone := self._known - set(table.endpoints["endpoint"]):
                self._client.remove_endpoints(gone)
            if len(table.endpoints):
                self._client.add_endpoints(table.endpoints.with_columns(site=pl.lit(self._site)))
            self._registered, self._known = table, frozenset(table.endpoints["endpoint"])
        if (
            rows
            and self._client.report(
                "flows", pl.DataFrame(rows, ["source", "target", "rate"], orient="row")
            ).skipped
        ):
            self._registered = None  # the controller may have lost them

    def _measured(self) -> list[tuple[str, str, float]]:
        now, totals = time.monotonic(), self._plane.totals()
        if now - self._when < _TICK / 5:
            return []
        names, rows, ended = {key_of(each): each for each in self._listed.names}, [], []
        for key, count in totals.items():
            rate = (count - self._bytes.get(key, 0)) * MBITS_A_BYTE / (now - self._when)
            self._active[key] = now if rate else self._active.get(key, now)
            is_known = key[:8] in names and key[8:] in self._sites
            if has_ended := now - self._active[key] > _IDLE_SECONDS or not is_known:
                ended.append(key)
                del self._active[key]
            if is_known:
                rows.append(
                    (names[key[:8]], self._sites[key[8:]], 0.0 if has_ended else max(rate, _IDLE_RATE))
                )
        self._plane.forget(ended)
        self._bytes, self._when = {key: totals[key] for key in self._active}, now
        return rows


def _stamp_of(source: object) -> object:
    with suppress(OSError):
        return isinstance(source, str | os.PathLike) and (
            (stat := Path(source).stat()).st_ino,
            stat.st_mtime_ns,
        )
    return None


def cgroup_root() -> Path:
    """Version 2 is not always at the usual place."""
    mounts = (line.split() for line in Path("/proc/self/mounts").read_text().splitlines())
    return Path(next((each[1] for each in mounts if each[2] == "cgroup2"), "/nonexistent"))


def _warn_of_overlays(port: int, mtu: int) -> None:
    most = mtu - 50 - 4 * (1 + MOST_HOPS)
    for device in json.loads(iproute("ip", "-json", "-details", "link", "show", "type", "vxlan")):
        details: Mapping[str, object] = device.get("linkinfo", {}).get("info_data", {})
        if details.get("port") == port and details.get("udp_csum"):
            _log.warning(
                "%s sets UDP checksums, so its packets get no path. Make it with noudpcsum.", device["ifname"]
            )
        if details.get("port") == port and device["mtu"] > mtu - 58:
            _log.warning(
                "Full packets of %s leave no room for a path. Set its MTU to %d.", device["ifname"], most
            )
