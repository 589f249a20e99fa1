"""Rates over time at the peering edge: the traffic of PoPs, and the usage of peers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from wanplan.formats.demand_table import RATE, read_rates
from wanplan.formats.options import ReadOptions
from wanplan.formats.peers import PEER, POP, read_ports
from wanplan.formats.polling import on_a_grid
from wanplan.formats.tables.columns import UNIT, Column
from wanplan.formats.tables.names import read_names, read_nodes
from wanplan.formats.tables.numbers import read_numbers
from wanplan.formats.tables.reader import TableKind, read_table
from wanplan.formats.tables.table import Table
from wanplan.formats.tables.times import Times, read_times, time_label
from wanplan.model.arrays import Floats
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.peers import Peers, Timeline
from wanplan.model.units import rate_factor

_WHEN = Column("time", "timestamp datetime; period slot"), Column("date", "day")
_TRAFFIC = TableKind("the traffic", (*_WHEN, POP, RATE, UNIT), "traffic|history")
_IN = Column("in", "inbound ingress input rx received ratein trafficin", factor_of=rate_factor)
_OUT = Column("out", "outbound egress output tx sent rateout trafficout", factor_of=rate_factor)
_USAGE = TableKind(
    "the usage",
    (*_WHEN, PEER, replace(RATE, required=False), _IN, _OUT, Column("direction", "dir"), UNIT),
    "usage|traffic|sample",
)
USUAL_SLOT = 300.0
_MOST_CELLS = 200_000_000
ZONED = r"(?i)(?:\d\s*(?:Z|UTC|GMT)|:\d\d(?:\.\d+)?\s*[+-]\d\d(?::?\d\d)?|^\d{9,19}(?:\.\d+)?)\s*$"


class EdgeTraffic(NamedTuple):
    timeline: Timeline
    labels: tuple[str, ...] | None
    """What the file calls the slots, where those are no dates."""
    origin: str
    warnings: list[str]


def read_traffic(source: object, network: Network, options: ReadOptions) -> EdgeTraffic:
    """Slots that are not dates are taken to be five minutes apart."""
    table = read_table(source, _TRAFFIC, options)
    times, pop, pops = _times(table, options), read_nodes(table, "pop", network), len(network.nodes)
    seconds, slot = on_a_grid(_seconds(times), times.slot, pop)
    if len(seconds) * pops > _MOST_CELLS:
        raise InputError(
            f"{table.origin} is past the limit of {_MOST_CELLS:,} slots times PoPs. Give one month."
        )
    cell = slot.astype(np.int64) * pops + pop
    rates, counts = (
        np.bincount(cell, each, len(seconds) * pops).reshape(-1, pops) for each in (read_rates(table), None)
    )
    if repeats := len(table) - np.count_nonzero(counts):
        table.warn(f"rows that repeat a time and PoP are added up ({repeats:,} of them).")
    if missing := np.count_nonzero(counts[:, counts.any(axis=0)] == 0):
        table.warn(f"a PoP with no row for a time is taken to send nothing then ({missing:,} such).")
    if len(seconds) > 2 and (gaps := np.diff(seconds)).max() > 1.9 * np.median(gaps):
        table.warn(
            f"no slots are counted in its gaps, the longest after {time_label(seconds[gaps.argmax()])}."
        )
    labels = times.labels if times.seconds is None else None
    return EdgeTraffic(Timeline(seconds, rates.astype(np.float64)), labels, table.origin, table.warnings)


class Usage(NamedTuple):
    rows: pl.DataFrame
    """`port`, `time` (its place among `seconds`), and `in`, `out` or both. An empty cell is a null."""
    seconds: Floats
    is_dated: bool
    is_zoned: bool
    """Whether its times say which zone they are in."""
    origin: str
    warnings: list[str]


def read_usage(source: object, peers: Peers, options: ReadOptions, *, may_name_others: bool = False) -> Usage:
    table = read_table(source, _USAGE, options)
    table.units = table.units | dict.fromkeys(
        ("in", "out") if options.rate_unit else (), options.rate_unit or ""
    )
    named = {"in": _IN, "out": _OUT if "out" in table else RATE}
    way_out = "Write Mbit/s as a number, 0 or more, or add a unit, as in 10G."
    rates = {
        name: read_numbers(table, column, way_out, np.nan)
        for name, column in named.items()
        if column.name in table
    }
    if not rates:
        raise InputError(f"{table.origin} has no rates. Give it a column called rate, or in and out.")
    times, port = _times(table, options), read_ports(table, "peer", peers, may_name_others=may_name_others)
    seconds, slot = on_a_grid(_seconds(times), times.slot, port)
    rows = pl.DataFrame({"port": port, "time": slot, **rates}).fill_nan(None)
    if "direction" in table and list(rates) == ["out"]:
        rows = _by_direction(rows, table)
    return Usage(
        rows.filter(pl.col("port") >= 0),
        seconds,
        times.seconds is not None,
        is_zoned(table),
        table.origin,
        table.warnings,
    )


def is_zoned(table: Table) -> bool:
    stated = [each for each in ("time", "date") if each in table]
    return bool(stated) and table.cells[stated[0]].head(1).cast(pl.String).str.contains(ZONED).all()


def _by_direction(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """From a row for each direction."""
    known = {word: each.name for each in (_IN, _OUT) for words in each.spellings for word in words}
    way = (
        read_names(table, "direction")
        .str.to_lowercase()
        .replace_strict(known, default=None, return_dtype=pl.String)
    )
    table.refuse_any(way.is_null(), "direction", "is neither in nor out", "Write one of them.")
    own = (
        pl.col("out").filter(pl.col("way") == each).last().alias(each) for each in sorted(set(way.unique()))
    )
    return rows.with_columns(way=way).group_by("port", "time", maintain_order=True).agg(own)


def _seconds(times: Times) -> Floats:
    return (
        np.arange(len(times.labels), dtype=np.float64) * USUAL_SLOT
        if times.seconds is None
        else times.seconds
    )


def _times(table: Table, options: ReadOptions) -> Times:
    if (times := read_times(table, options.date_order)) is None:
        raise InputError(
            f"{table.origin} has no times. Give it a column called time, with a row for each slot."
        )
    return times
