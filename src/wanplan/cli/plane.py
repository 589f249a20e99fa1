"""The data plane's commands: `agent`, `router`, `broker`, `shaper`, `counters` and `detach`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from wanplan.cli.ctl.connecting import connects, listing, may_connect
from wanplan.cli.daemons import DurationOption, stop_on_signal
from wanplan.cli.options import JsonOption
from wanplan.cli.reading import reads_text
from wanplan.cli.results import show
from wanplan.formats.options import ReadOptions
from wanplan.model.errors import InputError
from wanplan.report.text import labelled

if TYPE_CHECKING:
    from wanplan.remote.client import Client

app = Typer(rich_markup_mode=None)

_Sites = Annotated[str, Option(metavar="FILE", help="A table of prefix and site.")]
_Port = Annotated[int, Option(metavar="N", help="VXLAN's UDP port.")]
_SHOWN_FLOWS = 20


@app.command(short_help="On a host: put planned paths on its packets, and report its traffic.")
@connects
@reads_text
def agent(
    instances: Annotated[
        str,
        Argument(metavar="INSTANCES", help="A table of endpoint, and interface or cgroup. It is watched."),
    ],
    *,
    site: Annotated[str, Option(metavar="NAME", help="This host's site.")],
    interface: Annotated[str, Option(metavar="NAME", help="The uplink that its VXLAN packets leave by.")],
    sites: _Sites,
    name: Annotated[
        str | None, Option("--name", metavar="TEXT", help="To check in as. Default: the host's.")
    ] = None,
    mtu: Annotated[
        int | None, Option(metavar="BYTES", help="The least on any path. Default: the uplink's.")
    ] = None,
    vxlan_port: _Port = 4789,
    report_period: Annotated[str, Option(metavar="TIME", help="Between reports.")] = "10s",
    duration: DurationOption = None,
    client: "Client",
    read_options: ReadOptions,
) -> None:
    """Keep the eBPF maps current. When this ends, the last paths stay in force until 'wanplan detach'."""
    from wanplan.api.plane.agent import agent

    agent(
        instances,
        site=site,
        interface=interface,
        sites=sites,
        client=client,
        name=name,
        mtu=mtu,
        vxlan_port=vxlan_port,
        report_period=report_period,
        duration=duration,
        stop=stop_on_signal(),
        read_options=read_options,
    )


@app.command(short_help="On a site's router: forward by segment header.")
@may_connect
def router(
    *,
    link: Annotated[
        list[str], Option(metavar="ID=INTERFACE,ADDRESS", help="A link, and the far router's address on it.")
    ],
    hosts: Annotated[
        list[str] | None, Option(metavar="INTERFACE", help="One behind which every machine runs an agent.")
    ] = None,
    vxlan_port: _Port = 4789,
    duration: DurationOption = None,
    client: "Client | None",
) -> None:
    """With a token, it also reports its links' state.

    When this ends, it goes on forwarding until 'wanplan detach'.
    """
    from wanplan.api.plane.router import router

    links = {
        name: each.rpartition(",")[::2] for name, each in _pairs(link, "--link", "ab=eth1,10.0.0.2").items()
    }
    if not all(interface for interface, _ in links.values()):
        raise InputError("--link needs the far router's address too. Write it as in ab=eth1,10.0.0.2.")
    router(
        links,
        hosts=hosts or (),
        client=client,
        vxlan_port=vxlan_port,
        duration=duration,
        stop=stop_on_signal(),
    )


@app.command(short_help="At a site: put its reservations on Open vSwitch.")
@connects
@reads_text
def broker(
    site: Annotated[str, Argument(metavar="SITE")],
    *,
    switch: Annotated[str, Option(metavar="BRIDGE", help="Its name, unix:FILE or tcp:HOST:PORT.")],
    link: Annotated[list[str], Option(metavar="ID=PORT", help="A link's VXLAN port.")],
    sites: _Sites,
    host: Annotated[list[str] | None, Option(metavar="PORT=TENANT", help="A host's port.")] = None,
    unreserved: Annotated[
        str | None,
        Option(metavar="RATE", help="What hosts with no reservation to a site share. Default: no limit."),
    ] = None,
    duration: DurationOption = None,
    client: "Client",
    read_options: ReadOptions,
) -> None:
    """Label, split and forward reserved traffic, divide it among the hosts, and switch to backups."""
    from wanplan.api.plane.broker import broker

    links, hosts = _pairs(link, "--link", "ab=vxlan1"), _pairs(host or [], "--host", "tap3=acme")
    broker(
        site,
        switch=switch,
        links=links,
        sites=sites,
        hosts=hosts,
        unreserved=unreserved,
        client=client,
        duration=duration,
        stop=stop_on_signal(),
        read_options=read_options,
    )


@app.command(short_help="On a host: hold it to the rates that its broker gives it.")
@reads_text
def shaper(
    interface: Annotated[str, Argument(metavar="INTERFACE", help="It leads to the broker's switch.")],
    *,
    sites: _Sites,
    duration: DurationOption = None,
    read_options: ReadOptions,
) -> None:
    """Keep an htb class for each site.

    When this ends, the last rates stay in force until 'wanplan detach'.
    """
    from wanplan.api.plane.shaper import shaper

    shaper(interface, sites=sites, duration=duration, stop=stop_on_signal(), read_options=read_options)


@app.command(short_help="Show what the eBPF programs here have done.")
def counters(*, as_json: JsonOption = False) -> None:
    """Show packets by outcome, and the host's largest flows."""
    from wanplan.api.plane.attached import counters

    found = counters()
    parts = [
        labelled(
            *((name.replace("_", " ").capitalize(), f"{count:,}") for name, count in found[role].items())
        )
        for role in ("host", "router")
        if found[role]
    ]
    parts += [listing(found["flows"][:_SHOWN_FLOWS], list(found["flows"][0]))] if found["flows"] else []
    show(found, "\n\n".join(parts) or "No program of an agent or a router is attached here.", as_json=as_json)


@app.command(short_help="Take off what agent, router and shaper have left.")
def detach() -> None:
    """Remove their programs and queues from this network namespace. Stop them first."""
    from wanplan.api.plane.attached import detach

    print(labelled(("Detached", ", ".join(detach()) or "nothing")))


def _pairs(texts: list[str], option: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        if not name or not value or name in pairs:
            raise InputError(f"Cannot use {option} {text!r}. Give each once, as in {example}.")
        pairs[name] = value
    return pairs
