"""FRR's link-state database, from `show ip ospf database router json`."""

import re
from collections import Counter
from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import Any

from wanplan.formats.files import File
from wanplan.formats.foreign.documents import parse_json
from wanplan.formats.graph_data import GraphData
from wanplan.formats.options import ReadOptions
from wanplan.model.errors import InputError
from wanplan.model.ospf import POINT_TO_POINT, TRANSIT, Adjacency, RouterLink, adjacencies

START = re.compile(
    rb'\s*\{(?:\s*"[^"]*"\s*:\s*\{)?(?:\s*"(?:vrf\w+|ospfInstance)"[^,]*,)*\s*"router(?:Id|LinkStates)"'
)
_MAX_AGE, _MOST_LINKS_A_ROUTER, _MOST_ON_A_SEGMENT = 3600, 3000, 300
_COMMAND = "Save the output of: vtysh -c 'show ip ospf database router json'"


def read_graph(file: File, _: ReadOptions) -> GraphData:
    try:
        areas = [dict(_routers(each)) for each in _areas(file.name, parse_json(file))]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, StopIteration):
        raise InputError(f"{file.name} is from FRR, but lacks the links of router LSAs. {_COMMAND}") from None
    arcs: list[Adjacency] = []
    for routers in areas:
        _check_size(file.name, routers)
        arcs += adjacencies(routers)
    notes = []
    if len(areas) > 1:
        notes.append(f"its {len(areas)} areas are joined as one, so OSPF may route otherwise between them.")
    if any(each.is_shared for each in arcs):
        notes.append("a segment with more than two routers is read as a link between each two of them.")
    return GraphData(
        origin=file.name,
        format="FRR OSPF database",
        nodes=[(router, {}) for router in dict.fromkeys(each.router for each in arcs)],
        edges=[(each.router, each.neighbor, {"link": each.name, "weight": each.cost}) for each in arcs],
        directed=True,
        notes=notes,
        no_capacity="OSPF states none: give --capacities FILE or --default-capacity.",
    )


def _areas(name: str, document: dict[str, Any]) -> list[Any]:
    if "routerLinkStates" not in document and "routerId" not in document:
        if len(document) > 1:
            raise InputError(
                f"{name} holds several VRFs. Save one: show ip ospf vrf NAME database router json"
            )
        document = next(iter(document.values()))
    return list(document["routerLinkStates"]["areas"].values())


def _routers(listed: list[dict[str, Any]]) -> Iterator[tuple[str, list[RouterLink]]]:
    for lsa in listed:
        if int(lsa.get("lsaAge", 0)) < _MAX_AGE:
            links = lsa.get("routerLinks") or {}
            own = (_link(each) for each in (links.values() if isinstance(links, dict) else links))
            yield str(IPv4Address(lsa["advertisingRouter"])), [each for each in own if each]


def _link(link: dict[str, Any]) -> RouterLink | None:
    """Stub networks and virtual links carry nothing between routers."""
    for word, kind, far in (
        ("point-to-point", POINT_TO_POINT, "neighborRouterId"),
        ("transit", TRANSIT, "designatedRouterAddress"),
    ):
        if word in link["linkType"].lower():
            ends = (str(IPv4Address(link[key])) for key in (far, "routerInterfaceAddress"))
            return RouterLink(kind, next(ends), next(ends), int(link["tos0Metric"]))
    return None


def _check_size(name: str, routers: dict[str, list[RouterLink]]) -> None:
    segments = Counter(link.id for links in routers.values() for link in links if link.kind == TRANSIT)
    if (
        max(map(len, routers.values()), default=0) > _MOST_LINKS_A_ROUTER
        or max(segments.values(), default=0) > _MOST_ON_A_SEGMENT
    ):
        raise InputError(
            f"{name} is past the limit of {_MOST_LINKS_A_ROUTER:,} links a router or {_MOST_ON_A_SEGMENT} "
            "routers a segment. Give the links as a table."
        )
