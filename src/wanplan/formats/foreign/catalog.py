"""The table of foreign formats, and how each is recognised."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from wanplan.formats.files import File, open_file
from wanplan.formats.foreign import (
    dot,
    flat_matrices,
    frr,
    gml,
    graphml,
    node_link,
    pyntm,
    repetita,
    rocketfuel,
    sndlib,
    teavar,
    totem,
)
from wanplan.formats.foreign.topohub import PREFIX, open_topohub
from wanplan.formats.graph_data import GraphData
from wanplan.formats.options import ReadOptions
from wanplan.formats.packed import MOST_BYTES, check_size
from wanplan.formats.tables.header import HEAD_BYTES
from wanplan.formats.tables.table import Table
from wanplan.model.network import Network

MOST_FOREIGN_BYTES = 256 << 20


@dataclass(frozen=True)
class Format:
    holds: str
    """For the message to someone who gave it in the wrong place."""
    start: re.Pattern[bytes]
    read_graph: Callable[[File, ReadOptions], GraphData] | None = None
    read_demands: Callable[[File, Network, ReadOptions], Table] | None = None


_ROCKETFUEL = Format("a Rocketfuel network", re.compile(b""), rocketfuel.read_graph)
_FORMATS = (
    Format("a GraphML network", graphml.START, graphml.read_graph),
    Format("a GML network", gml.START, gml.read_graph),
    Format("a dot network", dot.START, dot.read_graph),
    Format("an OSPF database", frr.START, frr.read_graph),
    Format("JSON", node_link.START, node_link.read_graph, node_link.read_demands),
    Format("a REPETITA network", repetita.GRAPH, repetita.read_graph),
    Format("REPETITA demands", repetita.DEMANDS, None, repetita.read_demands),
    Format("a pyNTM model", pyntm.START, pyntm.read_graph, pyntm.read_demands),
    Format("a TeaVaR network", teavar.TOPOLOGY, teavar.read_graph, teavar.read_demands),
    Format("a TOTEM network", totem.DOMAIN, totem.read_graph),
    Format("a TOTEM traffic matrix", totem.MATRIX, None, totem.read_demands),
    Format("an SNDlib instance", sndlib.NATIVE, sndlib.read_graph, sndlib.read_demands),
    Format("an SNDlib instance", sndlib.XML, sndlib.read_graph, sndlib.read_demands),
    Format("traffic matrices, one a line", flat_matrices.START, None, flat_matrices.read_demands),
    Format(
        "flow records, which go to 'wanplan traffic from-flows'", re.compile(rb"ts,te,td,|firstSeen,|SRC_IP,")
    ),
    Format("paths, which go with --tunnels", teavar.PATHS),
    Format("YATES round-trip times of links", re.compile(rb"\s*\(\w+,\w+\) [\d.]+\s")),
    Format("a list of nodes, which goes with --hosts", re.compile(rb"String_node_names\s|(?:h\d+\s*\n){2}")),
)


def open_source(name: str, options: ReadOptions, most_bytes: int = MOST_BYTES) -> File:
    return open_topohub(name) if name.startswith(PREFIX) else open_file(name, options, most_bytes)


def format_of(file: File) -> Format | None:
    """None for anything that may be a table."""
    if file.kind != "text":
        return None
    head = file.content[:HEAD_BYTES]
    found = next((each for each in _FORMATS if each.start.match(head)), None)
    if found is None and rocketfuel.is_rocketfuel(file):
        found = _ROCKETFUEL
    if found is not None:
        check_size(file.name, len(file.content), MOST_FOREIGN_BYTES)
    return found
