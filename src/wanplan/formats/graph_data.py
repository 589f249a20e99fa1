"""What every graph format is read into, and the network that it describes."""

import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from wanplan.formats.link_table import COLUMNS, FIGURES, network_between
from wanplan.formats.table import table_of
from wanplan.model.arrays import Floats
from wanplan.model.errors import InputError
from wanplan.model.network import Network

Attributes = dict[str, Any]


@dataclass(frozen=True)
class GraphData:
    origin: str
    nodes: list[tuple[Any, Attributes]]
    edges: list[tuple[Any, Any, Attributes]]
    directed: bool
    """Of the edges that do not say."""
    named_by_label: bool = True


def network_of_graph(graph: GraphData, *, need_capacity: bool, default_capacity: float) -> Network:
    if not graph.edges:
        raise InputError(f"{graph.origin} is empty: it has no links. Add at least one.")
    ids = [_name(node) for node, _ in graph.nodes]
    index = {name: number for number, name in enumerate(ids)}
    for name, count in Counter(ids).items():
        if count > 1:
            raise InputError(f"{graph.origin}: {count} nodes have the id {name!r}. Give each its own.")
    ends = np.empty((2, len(graph.edges)), np.int32)
    for row, edge in enumerate(graph.edges):
        for side, name in enumerate(map(_name, edge[:2])):
            if name not in index:
                raise InputError(
                    f"{graph.origin}, edge {row + 1}: {name!r} is not among the nodes. Add it to them."
                )
            ends[side, row] = index[name]

    columns = [replace(column, synonyms="") for column in COLUMNS if column.name in ("link", "directed")]
    table = table_of(_edge_frame(graph), [*columns, *FIGURES], graph.origin, lambda row: f"edge {row + 1}")
    table.warnings.clear()  # graph files are full of attributes that merely resemble ours
    table.decimal = "."
    labels = [_name(data.get("label", data.get("name")) or "") for _, data in graph.nodes]
    uses = Counter(labels)
    clear = {
        label: at
        for at, label in enumerate(labels)
        if label and uses[label] == 1 and index.get(label, at) == at
    }
    by_label = graph.named_by_label and len(clear) == len(ids)
    if graph.named_by_label and any(labels) and not by_label:
        table.warn("not every node has a label of its own, so nodes are named by their ids.")
    network = network_between(
        table, tuple(labels if by_label else ids), ends[0], ends[1], need_capacity, default_capacity
    )
    latitude, longitude = _degrees(graph, "latitude", 90), _degrees(graph, "longitude", 180)
    return replace(network, aliases=index if by_label else clear, latitude=latitude, longitude=longitude)


def _name(value: object) -> str:
    return unicodedata.normalize("NFC", str(value).strip()).encode(errors="replace").decode()


def _edge_frame(graph: GraphData) -> pl.DataFrame:
    rows: list[Attributes] = [{"directed": graph.directed} | data for _, _, data in graph.edges]
    for row in rows:
        if "LinkSpeedRaw" in row or "LinkSpeedUnits" in row:  # Topology Zoo: LinkSpeed lacks its unit
            row.pop("LinkSpeed", None)
        if "LinkSpeedRaw" in row:
            row.setdefault("capacity", f"{row['LinkSpeedRaw']} bit/s")
    ids = {row.get("id") and str(row["id"]) for row in rows}
    if len(ids - {None}) == len(rows) and not any("|" in str(each) for each in ids):
        rows = [{"link": row["id"]} | row for row in rows]
    names = dict.fromkeys(name for row in rows for name in row)
    return pl.DataFrame(
        {str(name): pl.Series([_cell(row.get(name)) for row in rows], dtype=pl.String) for name in names}
    )


def _cell(value: object) -> str | None:
    if isinstance(value, list | tuple | set):
        return "|".join(sorted(map(_name, value)))
    return None if value is None else _name(value)


def _degrees(graph: GraphData, name: str, most: float) -> Floats:
    cells = [_cell(data.get(name, data.get(name.title()))) for _, data in graph.nodes]
    degrees = pl.Series(cells, dtype=pl.String).cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.abs(degrees) <= most, degrees, np.nan)
