"""GraphML, as the Topology Zoo and networkx write it.

Read directly rather than through networkx, which merges parallel edges that share a key, turns undirected
edges round, and refuses a mix of one-way and duplex links.
"""

from xml.etree.ElementTree import Element

from wanplan.formats.files import File
from wanplan.formats.foreign.documents import check_parts, parse_xml, xml_with_root
from wanplan.formats.graph_data import Attributes, GraphData
from wanplan.formats.options import ReadOptions
from wanplan.model.errors import InputError

START = xml_with_root("graphml")


def read_graph(file: File, _: ReadOptions) -> GraphData:
    root = parse_xml(file)
    graphs = root.findall(".//graph")
    if len(graphs) != 1 or root.find(".//hyperedge") is not None:
        raise InputError(
            f"{file.name} must be GraphML with one flat graph and no hyperedges. Export it as that."
        )
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name", key.get("id", "")) for key in keys}

    def attributes(kind: str) -> list[tuple[Element, Attributes]]:
        defaults: Attributes = {
            names[key.get("id")]: key.findtext("default", "")
            for key in keys
            if key.get("for", "all") in (kind, "all") and key.findtext("default")
        }
        elements = graphs[0].findall(kind)
        check_parts(file.name, len(defaults) * len(elements))
        return [
            (each, defaults | {names.get(data.get("key"), ""): data.text for data in each.findall("data")})
            for each in elements
        ]

    return GraphData(
        origin=file.name,
        format="GraphML",
        nodes=[(node.get("id"), data) for node, data in attributes("node")],
        edges=[
            (edge.get("source"), edge.get("target"), edge.attrib | data) for edge, data in attributes("edge")
        ],
        directed=graphs[0].get("edgedefault") == "directed",
    )
