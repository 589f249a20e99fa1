"""Node-link JSON, as networkx writes it."""

import json
from typing import Any

from wanplan.formats.files import File
from wanplan.formats.graph_data import GraphData
from wanplan.model.errors import InputError


def read_node_link(file: File) -> GraphData:
    try:
        document = json.loads(file.content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file.name} is damaged JSON: {error}. Repair it there, or export it again."
        ) from None
    return graph_of_document(document, file.name)


def graph_of_document(document: Any, origin: str) -> GraphData:
    try:
        nodes = [(node["id"], node) for node in document["nodes"]]
        listed = document["links"] if "links" in document else document["edges"]
        edges = [(edge["source"], edge["target"], edge) for edge in listed]
    except (KeyError, TypeError) as error:
        lack = f" (no {error})" if isinstance(error, KeyError) else ""
        raise InputError(
            f"{origin} is not node-link JSON{lack}. It needs 'nodes', each with an 'id', "
            "and 'links' or 'edges', each with a 'source' and a 'target'."
        ) from None
    return GraphData(origin, nodes, edges, str(document.get("directed")).lower() in ("true", "1"))
