"""The public networks that the topohub package ships, by the name `topohub:GROUP/NAME`."""

from pathlib import Path

import topohub

from wanplan.formats.graph_data import GraphData
from wanplan.formats.names import nearest
from wanplan.formats.node_link import graph_of_document
from wanplan.model.errors import InputError

PREFIX = "topohub:"
_FIBRE_KM_PER_MS = 200


def read_topohub(origin: str) -> GraphData:
    key = _key(origin.removeprefix(PREFIX))
    document = topohub.get(key)
    for edge in document["edges"]:
        edge["latency"] = edge["dist"] / _FIBRE_KM_PER_MS
    for node in document["nodes"] if not key.startswith("gabriel/") else ():  # those lie on a plane
        node["longitude"], node["latitude"] = node["pos"]
    return graph_of_document(document, origin)


def topohub_demands(origin: str) -> dict[tuple[object, object], float]:
    document = topohub.get(_key(origin.removeprefix(PREFIX)))
    if not document["graph"]["demands"]:
        raise InputError(f"{origin} comes with no demands; the sndlib networks do. Give a table of demands.")
    name = {node["id"]: node["name"] for node in document["nodes"]}
    return {
        (name[a], name[b]): rate for a, row in document["graph"]["demands"].items() for b, rate in row.items()
    }


def _key(name: str) -> str:
    """The group may be left out where only one has the name."""
    folder = Path(topohub.__file__).with_name("data")
    keys = sorted(file.relative_to(folder).with_suffix("").as_posix() for file in folder.rglob("*.json"))
    for fold in (str, str.casefold):
        matches = [key for key in keys if fold(name) in (fold(key), fold(key.partition("/")[2]))]
        if len(matches) == 1:
            return matches[0]
    hint = f"It could be {' or '.join(matches)}. " if matches else nearest(name, keys)
    raise InputError(f"topohub has no one network {name!r}. {hint}Names look like topohub:sndlib/polska.")
