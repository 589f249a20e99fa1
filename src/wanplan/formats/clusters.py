"""A table that puts each node into a cluster."""

import numpy as np

from wanplan.formats.options import ReadOptions
from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.names import read_names, read_nodes
from wanplan.formats.tables.reader import TableKind, read_table
from wanplan.model.errors import InputError
from wanplan.model.network import Network

_COLUMNS = (Column("node", "name site", required=True), Column("cluster", "region area", required=True))
_CLUSTERS = TableKind("the clusters", _COLUMNS, "cluster|region")


def read_clusters(
    source: object, network: Network, options: ReadOptions
) -> tuple[tuple[int, ...], list[str]]:
    """A number for each node, and warnings."""
    table = read_table(source, _CLUSTERS, options)
    nodes, names = read_nodes(table, "node", network), read_names(table, "cluster")
    table.refuse_any(names.is_null(), "cluster", "", "Name the cluster of each node.")
    cluster, stated = np.full(len(network.nodes), -1), names.rank("dense").to_numpy()
    cluster[nodes] = stated
    table.refuse_any(cluster[nodes] != stated, "node", "is in two clusters", "Give each node one row.")
    for node in np.flatnonzero(cluster < 0)[:1]:
        raise InputError(
            f"{table.origin} leaves out the node {network.nodes[node]!r}. Give every node a row."
        )
    if names.str.normalize("NFKC").str.to_lowercase().str.strip_chars(".").n_unique() < names.n_unique():
        table.warn("some clusters differ only in how their names are typed, and are kept apart.")
    return tuple(cluster.tolist()), table.warnings
