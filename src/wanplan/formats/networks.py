"""The one loader of networks."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from wanplan.formats.files import open_file
from wanplan.formats.graph_data import GraphData, network_of_graph
from wanplan.formats.graphml import read_graphml
from wanplan.formats.link_table import COLUMNS, network_of_links
from wanplan.formats.node_link import read_node_link
from wanplan.formats.options import ReadOptions
from wanplan.formats.table import read_table
from wanplan.formats.topohub import PREFIX, read_topohub
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.units import parse_rate

if TYPE_CHECKING:
    import networkx
    import pandas
    import polars

NetworkSource: TypeAlias = (
    "str | os.PathLike[str] | polars.DataFrame | pandas.DataFrame | networkx.Graph | Network"
)

_GRAPH_READERS = {"xml": read_graphml, "json": read_node_link}


def read_network(
    source: NetworkSource,
    *,
    default_capacity: float | str | None = None,
    need_capacity: bool = True,
    options: ReadOptions | None = None,
) -> Network:
    """A network from a file, `"topohub:NAME"`, a dataframe of links or a networkx graph.

    Files are recognised by content. A link that states no capacity gets `default_capacity`; without one it
    is an `InputError`, or NaN where `need_capacity` is false.
    """
    default = np.nan if default_capacity is None else parse_rate(default_capacity, "The default capacity")
    options = options or ReadOptions()
    if isinstance(source, Network):
        return _with_capacity(source, default, need_capacity)
    content: Any = source
    if isinstance(source, str) and source.startswith(PREFIX):
        content = read_topohub(source)
    elif isinstance(source, str | os.PathLike):
        content = open_file(source, options)
        if content.kind in _GRAPH_READERS:
            graph = _GRAPH_READERS[content.kind](content)
            network = network_of_graph(graph, need_capacity=need_capacity, default_capacity=default)
            return replace(network, warnings=content.warnings + network.warnings)
    elif hasattr(type(source), "is_multigraph"):
        nodes, edges = list(content.nodes(data=True)), list(content.edges(data=True))
        content = GraphData("the graph", nodes, edges, content.is_directed(), named_by_label=False)
    if isinstance(content, GraphData):
        return network_of_graph(content, need_capacity=need_capacity, default_capacity=default)
    table = read_table(content, COLUMNS, "the network", options)
    return network_of_links(table, need_capacity=need_capacity, default_capacity=default)


def _with_capacity(network: Network, default: float, needed: bool) -> Network:
    unstated = np.isnan(network.capacity)
    if not unstated.any():
        return network
    if needed and np.isnan(default):
        link = network.links[unstated.argmax()]
        raise InputError(f"{network.origin}: link {link!r} has no capacity. Give a default capacity.")
    return replace(network, capacity=np.where(unstated, default, network.capacity))
