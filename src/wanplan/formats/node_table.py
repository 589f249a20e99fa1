"""The optional table of nodes, and what coordinates add to a network."""

from dataclasses import replace

import numpy as np

from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.names import nearest, read_names
from wanplan.formats.tables.numbers import read_numbers
from wanplan.formats.tables.reader import TableKind
from wanplan.formats.tables.table import Table
from wanplan.model.geography import light_latency
from wanplan.model.network import Network


def _degree_factor(unit: str) -> float | None:
    return 1.0 if unit.lower() in ("\N{DEGREE SIGN}", "deg", "degrees") else None


_LATITUDE = Column("latitude", "lat", factor_of=_degree_factor)
_LONGITUDE = Column("longitude", "lon lng long", factor_of=_degree_factor)
_NAME = Column("name", "node nodename; site sitename; pop router; id nodeid; city", required=True)
NODES = TableKind(
    "the nodes", (_NAME, _LATITUDE, _LONGITUDE, Column("label"), Column("alias")), "node|site|pop", 4_000_000
)


def with_nodes(network: Network, table: Table) -> Network:
    """The network with the table's coordinates, and with the nodes that only the table has."""
    names = read_names(table, "name")
    table.refuse_any(names.is_null(), "name", "", "Name each node.")
    index = {**network.aliases, **{name: at for at, name in enumerate(network.nodes)}}
    added = [name for name in names.unique(maintain_order=True) if name not in index]
    index |= {name: len(network.nodes) + at for at, name in enumerate(added)}
    nodes, node = (*network.nodes, *added), np.array([index[name] for name in names])
    repeated = np.ones(len(node), bool)
    repeated[np.unique(node, return_index=True)[1]] = False
    table.refuse_any(repeated, "name", "is listed twice", "Give each node one row.")

    coordinates = []
    table.decimal = table.decimal or _decimal_of_degrees(table)
    for column, known, most in ((_LATITUDE, network.latitude, 90), (_LONGITUDE, network.longitude, 180)):
        way_out = f"Write decimal degrees, from -{most} to {most}."
        degrees = read_numbers(table, column, way_out, np.nan, signed=True)
        table.refuse_any(np.abs(degrees) > most, column.name, "is out of range", way_out)
        merged = np.append(known, np.full(len(added), np.nan))
        merged[node] = np.where(np.isnan(degrees), merged[node], degrees)
        coordinates.append(merged)
    labels = [*(network.labels or network.nodes), *added]
    aliases = dict(network.aliases)
    for at, label in zip(node, read_names(table, "label") if "label" in table else (), strict=False):
        labels[at] = label or labels[at]
    for at, alias in zip(node, read_names(table, "alias") if "alias" in table else (), strict=False):
        if alias and alias not in index:
            aliases[alias] = int(at)

    unlisted = sorted(set(range(len(network.nodes))) - set(node.tolist()))
    if added:
        hint = nearest(added[0], (network.nodes[at] for at in unlisted))
        table.warn(f"{len(added)} nodes have no link, {added[0]!r} among them. {hint}".strip())
    if unlisted:
        table.warn(f"{len(unlisted)} nodes are not listed, {network.nodes[unlisted[0]]!r} among them.")
    return replace(
        network,
        nodes=nodes,
        latitude=coordinates[0],
        longitude=coordinates[1],
        labels=() if tuple(labels) == nodes else tuple(labels),
        aliases=aliases,
        unread=(*network.unread, *table.unread),
        warnings=(*network.warnings, *table.warnings),
    )


def with_latency_from_coordinates(network: Network) -> Network:
    estimate = light_latency(network)
    filled = np.isnan(network.latency) & ~np.isnan(estimate)
    if not filled.any():
        return network
    note = (
        f"{network.origin}: {filled.sum()} of {len(filled)} links get their latency from coordinates, "
        "as light in fibre on the great circle."
    )
    latency = np.where(filled, estimate, network.latency)
    return replace(network, latency=latency, warnings=(*network.warnings, note))


def _decimal_of_degrees(table: Table) -> str:
    """Degrees never reach a thousand, so any mark in them is the decimal one."""
    texts = (read_names(table, column.name) for column in (_LATITUDE, _LONGITUDE) if column.name in table)
    return "," if any(text.str.contains(",").any() for text in texts) else "."
