"""REPETITA `.graph` and `.demands` files."""

import re
from pathlib import Path

from wanplan.formats.demand_data import rows_as_table
from wanplan.formats.files import File, open_file
from wanplan.formats.foreign.fields import Row, check_fields, node_numbered, split_rows
from wanplan.formats.foreign.hosts import read_hosts
from wanplan.formats.graph_data import GraphData
from wanplan.formats.options import ReadOptions
from wanplan.formats.packed import is_plain_file
from wanplan.formats.tables.table import Table
from wanplan.model.errors import InputError
from wanplan.model.network import Network

GRAPH = re.compile(rb"\s*NODES[ \t]+\d+\s+label\s")
DEMANDS = re.compile(rb"\s*DEMANDS[ \t]+\d+\s+label\s")

_FIELDS = {
    "NODES": ("label", "x", "y"),
    "EDGES": ("label", "src", "dest", "weight", "bw", "delay"),
    "DEMANDS": ("label", "src", "dest", "bw"),
}


def read_graph(file: File, options: ReadOptions) -> GraphData:
    nodes, edges = _sections(file, "NODES", "EDGES")
    ids = [str(number) for number in range(len(nodes))]
    notes = []
    if not options.latency_unit and all(re.fullmatch(r"\d{1,3}", edge[5]) for _, edge in edges):
        notes.append(
            "delays are read as microseconds, as the format has them, which puts all under 1 ms. "
            "If they are ms, give --latency-unit ms."
        )
    return GraphData(
        origin=file.name,
        format="REPETITA",
        nodes=[
            (number, {"label": label, "longitude": x, "latitude": y})
            for number, (_, (label, x, y)) in zip(ids, nodes, strict=True)
        ],
        edges=[
            (source, target, {"id": label, "weight": weight, "capacity": capacity, "latency": delay})
            for _, (label, source, target, weight, capacity, delay) in edges
        ],
        directed=True,
        lines=[line for line, _ in edges],
        units={"capacity": "kbit/s", "latency": "us"},
        numbered=ids,
        notes=notes,
    )


def read_demands(file: File, network: Network, options: ReadOptions) -> Table:
    (rows,) = _sections(file, "DEMANDS")
    names, note = _node_order(file, network, options)
    demands = [
        (node_numbered(file, line, source, names), node_numbered(file, line, target, names), rate)
        for line, (_, source, target, rate) in rows
    ]
    table = rows_as_table(file.name, demands, lambda row: f"line {rows[row][0]}", unit="kbit/s")
    if note:
        table.warn(note)
    return table


def _node_order(file: File, network: Network, options: ReadOptions) -> tuple[list[str], str | None]:
    if options.hosts:
        return read_hosts(options.hosts, options), None
    if network.format == "REPETITA":
        return list(network.numbered), None
    graph = file.beside(re.sub(r"(\.\d+)?\.demands.*", "", Path(file.name).name) + ".graph")
    if is_plain_file(graph):
        nodes, _ = _sections(open_file(graph, options), "NODES", "EDGES")
        labels = [fields[0] for _, fields in nodes]
        if set(labels) <= set(network.nodes) and len(set(labels)) == len(labels):
            return labels, f"its nodes are numbered as in {graph}."
    numbers = [str(number) for number in range(len(network.nodes))]
    if set(numbers) <= {*network.nodes, *network.aliases}:
        return numbers, f"its node numbers are taken as the ids in {network.origin}."
    raise InputError(
        f"{file.name} numbers its nodes, and {network.origin} does not. "
        "Give its own .graph as the network, or list the nodes in order in a file for --hosts."
    )


def _sections(file: File, *titles: str) -> list[list[Row]]:
    rows, sections = list(split_rows(file)), []
    for title in titles:
        heading = rows[0][1] if rows else []
        if len(rows) < 2 or heading[0] != title or not re.fullmatch(r"[0-9]{1,9}", heading[-1]):
            where = f", line {rows[0][0]}" if rows else ""
            raise InputError(
                f"{file.name}{where}: '{title}', its count and a header should come next. "
                "Check the count of the section above, or copy the file again."
            )
        count = int(heading[-1])
        section, rows = rows[2 : 2 + count], rows[2 + count :]
        for row in section:
            check_fields(file, row, _FIELDS[title])
        if len(section) < count or (rows and title == titles[-1]):
            raise InputError(
                f"{file.name} announces {count} {title.lower()} and has {len(section) + len(rows)}. "
                "Correct the count, or copy the file again."
            )
        sections.append(section)
    return sections
