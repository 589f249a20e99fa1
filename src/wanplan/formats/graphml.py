"""GraphML, as the Topology Zoo and networkx write it.

Read directly rather than through networkx, which merges parallel edges that share a key, turns undirected
edges round, and refuses a mix of one-way and duplex links.
"""

from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from wanplan.formats.files import File
from wanplan.formats.graph_data import Attributes, GraphData
from wanplan.model.errors import InputError


def read_graphml(file: File) -> GraphData:
    try:
        root = fromstring(file.content.decode().lstrip())
    except ParseError as error:
        raise InputError(
            f"{file.name} is damaged XML: {error}. Repair it there, or export it again."
        ) from None
    except DefusedXmlException:
        raise InputError(
            f"{file.name} defines XML entities, which are never expanded. Remove them."
        ) from None
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        raise InputError(
            f"{file.name} must be GraphML with one flat graph and no hyperedges. Export it as that."
        )
    keys = root.findall("{*}key")
    names = {key.get("id"): key.get("attr.name", key.get("id", "")) for key in keys}

    def attributes(kind: str) -> list[tuple[Element, Attributes]]:
        defaults: Attributes = {
            names[key.get("id")]: key.findtext("{*}default", "")
            for key in keys
            if key.get("for", "all") in (kind, "all") and key.findtext("{*}default")
        }
        return [
            (
                each,
                {
                    **defaults,
                    **{names.get(data.get("key"), ""): data.text for data in each.findall("{*}data")},
                },
            )
            for each in graphs[0].findall(f"{{*}}{kind}")
        ]

    nodes = [(node.get("id"), data) for node, data in attributes("node")]
    edges = [
        (edge.get("source"), edge.get("target"), edge.attrib | data) for edge, data in attributes("edge")
    ]
    return GraphData(file.name, nodes, edges, graphs[0].get("edgedefault") == "directed")
