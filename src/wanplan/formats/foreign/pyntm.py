"""pyNTM models: interfaces, nodes and demands as tab-separated sections of one file."""

import re
from collections import Counter, defaultdict

from wanplan.formats.demand_data import NoDemandsError, rows_as_table
from wanplan.formats.files import File
from wanplan.formats.foreign.documents import check_parts
from wanplan.formats.foreign.fields import check_fields
from wanplan.formats.graph_data import Attributes, GraphData
from wanplan.formats.options import ReadOptions
from wanplan.formats.tables.table import Table
from wanplan.model.errors import InputError
from wanplan.model.network import Network

START = re.compile(rb"\s*INTERFACES_TABLE[ \t]*\n")

_NEEDED = {
    "INTERFACES_TABLE": ("node_object_name", "remote_node_object_name", "name", "cost", "capacity"),
    "NODES_TABLE": ("name",),
    "DEMANDS_TABLE": ("source", "dest", "traffic"),
    "RSVP_LSP_TABLE": (),
}

_Section = list[tuple[int, Attributes]]


def read_graph(file: File, _options: ReadOptions) -> GraphData:
    sections = _sections(file)
    circuits: dict[object, _Section] = defaultdict(list)
    for line, row in sections["INTERFACES_TABLE"]:
        circuits[row.pop("circuit_id", None) or line].append((line, row))
    # A circuit's two interfaces stay together, since that is how parallel one-way links are paired.
    interfaces = [interface for circuit in circuits.values() for interface in circuit]
    are_unique = len({row["name"] for _, row in interfaces}) == len(interfaces)
    nodes = [(row.pop("name"), row) for _, row in sections["NODES_TABLE"]]
    edges = []
    for _, row in interfaces:
        source, target, name, cost = (row.pop(key) for key in _NEEDED["INTERFACES_TABLE"][:4])
        edges.append(
            (source, target, {"id": name if are_unique else f"{source}:{name}", "weight": cost} | row)
        )
    listed = {name for name, _ in nodes}
    nodes += [
        (name, {}) for name in dict.fromkeys(end for edge in edges for end in edge[:2]) if name not in listed
    ]
    notes = [
        f"circuit {circuit!r} has {len(members)} interfaces, not two."
        for circuit, members in circuits.items()
        if isinstance(circuit, str) and len(members) != 2
    ][:5]
    if lsps := len(sections["RSVP_LSP_TABLE"]):
        notes.append(f"its {lsps} RSVP LSPs are not read: they state no paths, and a plan chooses its own.")
    lines = [line for line, _ in interfaces]
    return GraphData(
        origin=file.name, format="pyNTM", nodes=nodes, edges=edges, directed=True, lines=lines, notes=notes
    )


def read_demands(file: File, _network: Network, _: ReadOptions) -> Table:
    rows = _sections(file)["DEMANDS_TABLE"]
    if not rows:
        raise NoDemandsError(file.name)
    demands = [(row["source"], row["dest"], row["traffic"]) for _, row in rows]
    return rows_as_table(file.name, demands, lambda row: f"line {rows[row][0]}")


def _sections(file: File) -> dict[str, _Section]:
    check_parts(file.name, file.content.count(b"\n"))
    sections: dict[str, _Section] = {title: [] for title in _NEEDED}
    title, header = "", list[str]()
    for line, text in file.rows():
        if text.strip() in _NEEDED:
            title, header = text.strip(), []
        elif not header:
            header = text.split()
            if not set(_NEEDED[title]) <= set(header) or max(Counter(header).values(), default=0) != 1:
                raise InputError(
                    f"{file.name}, line {line}: {text[:80]!r} is not the header of {title}. "
                    f"It needs {', '.join(_NEEDED[title]) or 'its column names'}, once each."
                )
        elif title == "RSVP_LSP_TABLE":
            sections[title].append((line, {}))
        else:
            fields = [field.strip() for field in text.rstrip().split("\t")]
            needed = max(header.index(name) + 1 for name in _NEEDED[title])
            if len(fields) < max(needed, min(len(header), 3)) <= len(text.split()) <= len(header):
                fields = text.split()  # typed by hand, with spaces for some tabs
            check_fields(file, (line, fields), header, optional=len(header) - needed)
            sections[title].append((line, dict(zip(header, fields, strict=False))))
    return sections
