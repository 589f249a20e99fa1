"""TOTEM XML: a domain's topology, and its traffic matrices."""

from xml.etree.ElementTree import Element

from wanplan.formats.demand_data import rows_as_table
from wanplan.formats.files import File
from wanplan.formats.foreign.documents import parse_xml, xml_with_root
from wanplan.formats.graph_data import Attributes, GraphData
from wanplan.formats.options import ReadOptions
from wanplan.formats.tables.table import Table
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.units import rate_factor, time_factor

DOMAIN = xml_with_root("domain")
MATRIX = xml_with_root("TrafficMatrixFile")

_UNSTATED = "it states no unit of bandwidth, so kbit/s is assumed."


def read_graph(file: File, options: ReadOptions) -> GraphData:
    root = parse_xml(file)
    metrics = {link.get("id"): link.findtext("static/metric") for link in root.iterfind("igp/links/link")}
    down = {node.get("id") for node in root.iterfind("topology/nodes/node") if _is_down(node)}
    edges, dead = [], 0
    for link in root.iterfind("topology/links/link"):
        source, target = (_attributes(link, end).get("node") for end in ("from", "to"))
        data: Attributes = {
            "id": link.get("id"),
            "capacity": link.findtext("bw") or _attributes(link, "capacity").get("value"),
            "latency": link.findtext("delay"),
            "weight": metrics.get(link.get("id")),
            "risk_group": [group.text for group in link.iterfind("srlgs/srlg")],
        }
        if _is_down(link) or down & {source, target}:
            data["capacity"], dead = 0, dead + 1
        edges.append((source, target, data))
    unit = _unit(file, root, "bandwidth")
    notes = [] if unit or options.capacity_unit else [_UNSTATED]
    if dead:
        notes.append(f"{dead} links are down, or end at a node that is. They get a capacity of 0.")
    return GraphData(
        origin=file.name,
        format="TOTEM",
        nodes=[
            (node.get("id"), _attributes(node, "location")) for node in root.iterfind("topology/nodes/node")
        ],
        edges=edges,
        directed=True,
        units={"capacity": unit or "kbit/s", "latency": _unit(file, root, "delay") or "ms"},
        notes=notes,
    )


def read_demands(file: File, _: Network, options: ReadOptions) -> Table:
    root = parse_xml(file)
    if len(root.findall("IntraTM")) != 1:
        raise InputError(
            f"{file.name} must hold one IntraTM matrix. Export each matrix to a file of its own."
        )
    rows = [
        (source.get("id", ""), target.get("id", ""), target.text or "")
        for source in root.iterfind("IntraTM/src")
        for target in source.iterfind("dst")
    ]
    unit = _unit(file, root, "bandwidth")
    table = rows_as_table(
        file.name,
        rows,
        lambda row: f"src {rows[row][0][:40]!r}, dst {rows[row][1][:40]!r}",
        unit=unit or "kbit/s",
        time=root.findtext("info/date"),
    )
    if not unit and not options.rate_unit:
        table.warn(_UNSTATED)
    return table


def _attributes(parent: Element, tag: str) -> Attributes:
    child = parent.find(tag)
    return {} if child is None else dict(child.attrib)


def _is_down(element: Element) -> bool:
    return element.findtext("status", "").strip().upper() == "DOWN"


def _unit(file: File, root: Element, kind: str) -> str | None:
    unit = _attributes(root, f"info/units/unit[@type='{kind}']").get("value")
    if unit is not None and (rate_factor if kind == "bandwidth" else time_factor)(unit) is None:
        raise InputError(f"{file.name}: {unit[:40]!r} is no unit of {kind}. Write one such as kbps or ms.")
    return unit
