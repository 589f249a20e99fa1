"""A TeaVaR folder: `topology.txt`, with `nodes.txt`, `demand.txt` and `paths/` beside it."""

import re

import polars as pl

from wanplan.formats.demand_data import NoDemandsError
from wanplan.formats.files import File, open_file
from wanplan.formats.foreign import flat_matrices
from wanplan.formats.foreign.fields import check_fields, node_numbered, split_rows
from wanplan.formats.foreign.hosts import read_hosts
from wanplan.formats.graph_data import GraphData
from wanplan.formats.options import ReadOptions
from wanplan.formats.packed import is_plain_file
from wanplan.formats.tables.table import Table
from wanplan.model.errors import InputError
from wanplan.model.network import Network

TOPOLOGY = re.compile(rb"\s*to_node +from_node\s+capacity\s+prob_failure\s")
PATHS = re.compile(rb"\s*\S++ -> \S++ :\s*\[")

_FIELDS = ("to_node", "from_node", "capacity", "prob_failure")
_MOST_UNNAMED = 100_000


def read_graph(file: File, options: ReadOptions) -> GraphData:
    rows = list(split_rows(file))[1:]
    for row in rows:
        check_fields(file, row, _FIELDS, optional=1)
    numbers = {int(each) for _, row in rows for each in row[:2] if re.fullmatch("[0-9]{1,9}", each)}
    first = 0 if 0 in numbers else 1
    notes = (
        [] if options.capacity_unit else ["it states no unit; capacities are read as kbit/s, as TeaVaR does."]
    )
    if is_plain_file(file.beside("nodes.txt")):
        names = read_hosts(file.beside("nodes.txt"), options)
        if first == 0 and names:
            notes.append(f"it counts nodes from 0, so node 0 is {names[0]!r}.")
    else:
        names = [str(number) for number in range(first, min(max(numbers, default=0), _MOST_UNNAMED) + 1)]
    return GraphData(
        origin=file.name,
        format="TeaVaR",
        nodes=[(name, {"alias": str(number)}) for number, name in enumerate(names, first)],
        edges=[
            (
                node_numbered(file, line, row[1], names, first),
                node_numbered(file, line, row[0], names, first),
                dict(zip(("capacity", "failure_probability"), row[2:], strict=False)),
            )
            for line, row in rows
        ],
        directed=True,
        lines=[line for line, _ in rows],
        units={"capacity": "kbit/s"},
        numbered=names,
        notes=notes,
    )


def read_demands(topology: File, network: Network, options: ReadOptions) -> Table:
    path = topology.beside("demand.txt")
    if not is_plain_file(path):
        raise NoDemandsError(topology.name)
    return flat_matrices.read_demands(open_file(path, options), network, options)


def read_paths(file: File, network: Network) -> Table:
    """Tunnels as YATES prints them for TeaVaR. Hops to and from hosts that the network lacks are left out."""
    arcs, nodes = network.arcs, set(network.nodes)
    link_of = {
        (network.nodes[tail], network.nodes[head]): network.links[link]
        for link, tail, head in zip(arcs.link[::-1], arcs.tail[::-1], arcs.head[::-1], strict=True)
    }
    rows, lines = [], []
    for line, text in file.rows():
        hops = re.findall(r"\(([^(),]+),\s*([^(),]+)\)", text)
        hops = hops[bool(hops) and hops[0][0] not in nodes :]
        hops = hops[: len(hops) - (bool(hops) and hops[-1][1] not in nodes)]
        for source, target in (hop for hop in hops if hop not in link_of):
            raise InputError(
                f"{file.name}, line {line}: {network.origin} has no link from {source[:80]!r} to "
                f"{target[:80]!r}. Give the network that these paths belong to."
            )
        if hops:
            rows.append((hops[0][0], hops[-1][1], "|".join(link_of[hop] for hop in hops)))
            lines.append(line)
    if not rows:
        raise InputError(
            f"{file.name} has no path over {network.origin}. Give the network that it belongs to."
        )
    cells = pl.DataFrame(rows, ["source", "target", "links"], orient="row")
    return Table(file.name, cells, lambda row: f"line {lines[row]}")
