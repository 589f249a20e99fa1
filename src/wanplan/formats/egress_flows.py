"""The flows of one slot, the routes that peers have, and how well they perform."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from wanplan.formats.demand_table import RATE, read_rates
from wanplan.formats.edge_traffic import is_zoned
from wanplan.formats.options import ReadOptions
from wanplan.formats.peers import PEER, POP, read_ports
from wanplan.formats.tables.columns import UNIT, Column
from wanplan.formats.tables.ids import rows_in
from wanplan.formats.tables.names import read_names, read_nodes
from wanplan.formats.tables.numbers import read_numbers
from wanplan.formats.tables.prefixes import LENGTH, with_lengths
from wanplan.formats.tables.reader import TableKind, read_table
from wanplan.formats.tables.table import Table
from wanplan.formats.tables.times import Times, read_times
from wanplan.model.arrays import Floats, Ints, starts_of
from wanplan.model.egress_flows import CLASSES, COST, Destinations, EgressFlows
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.peers import Peers
from wanplan.model.units import share_factor, time_factor

_PREFIX = Column("prefix", "dstprefix destinationprefix; destination dst target")
_DEFAULT = Column("peer", "defaultpeer default; port interface")
_CLASS = Column("class", "service serviceclass")
_FLOWS = TableKind(
    "the flows",
    (POP, RATE, _PREFIX, LENGTH, _CLASS, _DEFAULT, Column("time", "timestamp datetime"), UNIT),
    "flow|traffic",
)
_ROUTES = TableKind("the routes", (PEER, replace(_PREFIX, required=True), LENGTH), "route")
_LATENCY, _LOSS = (
    Column("latency", "rtt delay", True, time_factor),
    Column("loss", "packetloss", False, share_factor),
)
_PERFORMANCE = TableKind("the performance", (PEER, _PREFIX, LENGTH, _LATENCY, _LOSS), "perform|latenc|probe")
_EVERYWHERE = ["*", "default", "0.0.0.0/0", "::/0"]
_SPELLINGS = {
    spelling: at for at, name in enumerate(CLASSES) for spelling in (name, f"{name}-centric", str(at + 1))
}


class SlotTable(NamedTuple):
    flows: EgressFlows
    prefixes: pl.Series | None
    """None where the rows are the traffic of whole PoPs, which may be split."""
    time: float | None
    is_zoned: bool
    origin: str
    warnings: list[str]
    place: Callable[[int], str]


def read_slot(source: object, network: Network, peers: Peers, options: ReadOptions) -> SlotTable:
    """With every peer open to every flow, and nothing measured."""
    table = read_table(source, _FLOWS, options)
    default = np.full(len(table), -1, np.int32)
    service = _services(table) if "class" in table else np.full(len(table), COST, np.int8)
    if "peer" in table:
        default = np.append(peers.contract, -1).astype(np.int32)[
            read_ports(table, "peer", peers, may_be_empty=True)
        ]
    prefixes = _prefixes(table) if "prefix" in table else None
    if prefixes is None and ("class" in table or "peer" in table):
        table.warn("it has no prefix column, so its rows only count towards the traffic of their PoPs.")
    elif prefixes is not None:
        table.refuse_any(prefixes.is_null(), "prefix", "", "Give each flow its destination.")
    none = np.zeros(len(table), np.int32)
    flows = EgressFlows(read_nodes(table, "pop", network), service, read_rates(table), default, none, none)
    return SlotTable(
        flows,
        prefixes,
        _one_time(table, read_times(table, options.date_order)),
        is_zoned(table),
        table.origin,
        table.warnings,
        table.place,
    )


def _services(table: Table) -> Ints:
    """Only the few distinct cells are cleaned."""
    cells = table.cells["class"]
    distinct = cells.drop_nulls().unique()
    names = read_names(replace(table, cells=distinct.to_frame("class")), "class").str.to_lowercase()
    numbers = names.fill_null("cost").replace_strict(_SPELLINGS, default=-1, return_dtype=pl.Int8)
    service = cells.replace_strict(distinct, numbers, default=COST, return_dtype=pl.Int8).to_numpy(
        writable=True
    )
    table.refuse_any(service < 0, "class", "is no service class", f"Use {', '.join(CLASSES)}, or 1 to 4.")
    return service


def _prefixes(table: Table) -> pl.Series:
    with_lengths(table)
    cells = table.cells["prefix"].cast(pl.String)
    return (
        cells
        if cells.str.contains(r"^[0-9a-f:*][!-~]*$").all(ignore_nulls=False)
        else read_names(table, "prefix")
    )


def _one_time(table: Table, times: Times | None) -> float | None:
    if times is not None and len(times.labels) > 1:
        raise InputError(
            f"{table.origin} has {len(times.labels):,} times. Give one slot, or use egress replay."
        )
    return None if times is None or times.seconds is None else float(times.seconds[0])


def as_bits(rows: Ints, peers: Ints, shape: tuple[int, int]) -> Ints:
    """A table of so many rows and peers, with a bit for each of these pairs."""
    words = np.zeros((shape[0], (shape[1] + 63) // 64), np.int64)
    np.bitwise_or.at(words, (rows, peers >> 6), 1 << (peers & 63).astype(np.int64))
    return words


def read_routes(
    source: object, prefixes: pl.Series, peers: Peers, options: ReadOptions
) -> tuple[Ints, Ints, list[str]]:
    """The table of `Destinations.has_route`, each flow's row of it, and warnings."""
    table = read_table(source, _ROUTES, options)
    table.refuse_any(
        (listed := _prefixes(table)).is_null(), "prefix", "", "Write * for a peer that has all routes."
    )
    row, of_flow = _matched(listed, prefixes)
    peer = peers.contract[read_ports(table, "peer", peers)]
    words = as_bits(row, peer, (int(row.max()) + 1, len(peers)))
    return words | words[0], of_flow, table.warnings


def read_measurements(source: object, peers: Peers, options: ReadOptions) -> tuple[pl.DataFrame, list[str]]:
    """`peer` (a contract's number), `prefix, latency, loss`, and warnings."""
    table = read_table(source, _PERFORMANCE, options)
    listed = _prefixes(table) if "prefix" in table else pl.Series([None] * len(table), dtype=pl.String)
    peer = peers.contract[read_ports(table, "peer", peers)]
    latency = read_numbers(table, _LATENCY, "Write ms as a number, or add a unit, as in 800us.")
    loss = read_numbers(table, _LOSS, way_out := "Write a share such as 0.001, or 0.1%.", 0.0)
    table.refuse_any(loss > 1, "loss", "is more than 1", way_out)
    return pl.DataFrame({"peer": peer, "prefix": listed, "latency": latency, "loss": loss}), table.warnings


def read_performance(
    source: object, prefixes: pl.Series, known: Destinations, peers: Peers, options: ReadOptions
) -> tuple[Destinations, Ints, list[str]]:
    """With the measurements, each flow's destination among them, and warnings."""
    rows, warnings = read_measurements(source, peers, options)
    row, of_flow = _matched(rows["prefix"], prefixes)
    means = rows.drop("prefix").with_columns(row=row).group_by("row", "peer").mean()
    own, general = means.filter(pl.col("row") > 0).sort("row", "peer"), means.filter(row=0)
    usual: Floats = np.full((2, len(peers)), np.nan)
    usual[:, general["peer"].to_numpy()] = general.select("latency", "loss").to_numpy().T
    first = starts_of(np.bincount(own["row"].to_numpy(), minlength=int(row.max()) + 1))
    peer, latency, loss = (own[name].to_numpy(writable=True) for name in ("peer", "latency", "loss"))
    return (Destinations(known.has_route, first, peer, latency, loss, usual[0], usual[1]), of_flow, warnings)


def unknown_destinations(peers: int) -> Destinations:
    everyone, nothing = as_bits(np.zeros(peers, np.int64), np.arange(peers), (1, peers)), np.zeros(0)
    unknown = np.full(peers, np.nan)
    return Destinations(
        everyone, np.zeros(2, np.int64), np.zeros(0, np.int64), nothing, nothing, unknown, unknown
    )


def _matched(listed: pl.Series, prefixes: pl.Series) -> tuple[Ints, Ints]:
    """Numbers for a table's destinations from 1, and for the flows'. 0 stands for all others."""
    distinct = listed.filter(~listed.is_in(_EVERYWHERE)).drop_nulls().unique(maintain_order=True)
    one, other = (
        (rows_in(each, distinct).cast(pl.Int32) + 1).fill_null(0).to_numpy(writable=True)
        for each in (listed, prefixes)
    )
    return one, other
