"""A series with one flattened matrix a line, as YATES and TeaVaR keep demands."""

import math
import os
import re
from pathlib import Path

import numpy as np
import polars as pl

from wanplan.formats.files import File
from wanplan.formats.foreign.hosts import read_hosts
from wanplan.formats.options import ReadOptions
from wanplan.formats.packed import is_plain_file
from wanplan.formats.tables.table import MOST_ROWS, Table, check_rows
from wanplan.model.errors import InputError
from wanplan.model.network import Network

START = re.compile(rb"\s*+(?:[\d.][\d.eE+-]*+(?:[ \t]++|$)){4,}+$", re.MULTILINE)

_ABILENE_FIGURES = 5
"""The measured Abilene series gives each pair its measurement and four estimates."""
_ABILENE_FACTOR = 100 * 8 / 300 / 1e6
"""It counts 100 bytes in five minutes."""


def read_demands(file: File, network: Network, options: ReadOptions) -> Table:
    is_teavar = network.format == "TeaVaR" or is_plain_file(file.beside("topology.txt"))
    names, order = _node_order(file, network, options, is_teavar)
    check_rows(file.name, file.content.count(b" ") + file.content.count(b"\t"), MOST_ROWS)
    lines, texts = zip(*file.rows(), strict=True)
    figures = pl.Series(texts).str.extract_all(r"\S+")
    counts, pairs = figures.list.len().to_numpy(), len(names) ** 2
    per_pair = _ABILENE_FIGURES if len(names) == 12 and counts[0] == _ABILENE_FIGURES * pairs else 1
    for row in np.flatnonzero(counts != per_pair * pairs)[:1]:
        side = math.isqrt(counts[row])
        shape = f"a matrix of {side} by {side}" if side**2 == counts[row] else f"{counts[row]} figures"
        raise InputError(
            f"{file.name}, line {lines[row]} holds {shape}, but there are {len(names)} nodes in {order}. "
            "Give the network that it belongs to, or list its nodes in order in a file for --hosts."
        )
    rates = figures.explode().gather_every(per_pair)
    matrix, pair = np.divmod(np.arange(len(rates)), pairs)
    source, target = (pl.Series(names).gather(end) for end in np.divmod(pair, len(names)))
    cells = pl.DataFrame({"source": source, "target": target, "rate": rates, "time": matrix + 1})
    table = Table(file.name, cells, lambda at: f"line {lines[matrix[at]]}, pair {pair[at] + 1}", decimal=".")
    unit = options.rate_unit or ("kbit/s" if is_teavar else "bit/s")
    table.units = {"rate": unit}
    if per_pair > 1 and not options.rate_unit:
        table.factors["rate"], unit = _ABILENE_FACTOR, "100 bytes in five minutes"
    first = " Of the five figures for each pair, the first is the measured one." if per_pair > 1 else ""
    table.warn(f"read as a matrix a line, in {unit}, with the nodes in the order of {order}.{first}")
    return table


def _node_order(file: File, network: Network, options: ReadOptions, is_teavar: bool) -> tuple[list[str], str]:
    """The names, and where their order comes from."""
    if options.hosts:
        return read_hosts(options.hosts, options), str(options.hosts)
    if network.format == "TeaVaR":
        return list(network.numbered), f"the list of {Path(network.origin).parent}"
    for path in [file.beside("nodes.txt")] if is_teavar else _hosts_files(file, network):
        if is_plain_file(path):
            return read_hosts(path, options), str(path)
    if network.format == "YATES dot":  # YATES makes its lists in this order
        return list(network.numbered), f"the hosts of {network.origin}"
    raise InputError(
        f"{file.name} holds a matrix a line, with no names. "
        "List the nodes in its order in a file, one a line, and give that with --hosts."
    )


def _hosts_files(file: File, network: Network) -> list[Path]:
    """Where YATES keeps the list: under the name of the network, or else of the demands."""
    places = []
    for path in map(Path, (network.origin, file.name)):
        stem = path.name.partition(".")[0]
        for name in dict.fromkeys([stem, stem.rpartition("_")[0] or stem]):
            places += [path.parent / folder / f"{name}.hosts" for folder in (".", "../hosts")]
    return [Path(os.path.normpath(place)) for place in places]
