"""A table of shards with their loads, round by round, and one of where they are."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from wanplan.formats.options import ReadOptions
from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.ids import comparable, read_ids, rows_in
from wanplan.formats.tables.numbers import read_numbers, read_shares
from wanplan.formats.tables.reader import TableKind, read_table
from wanplan.formats.tables.table import Table
from wanplan.formats.tables.times import read_times
from wanplan.model.arrays import Floats, Ints, sum_by
from wanplan.model.errors import InputError
from wanplan.model.shards import Copies
from wanplan.model.units import share_factor

_SHARD = Column("shard", "shardid; partition; id; name", required=True)
_LOAD, _SIZE = (
    Column("load", "qps queries; requests", required=True),
    Column("size", "memory footprint; bytes"),
)
_SERVER, _SHARE = Column("server", "serverid; node host"), Column("share", "fraction", factor_of=share_factor)
_SHARDS = TableKind(
    "the shards",
    (_SHARD, _LOAD, _SIZE, _SERVER, Column("time", "round; timestamp datetime")),
    "shard",
    10_000_000,
)
_PLACEMENT = TableKind(
    "the placement", (_SHARD, replace(_SERVER, required=True), _SHARE), "placement", 10_000_000
)


class ShardTable(NamedTuple):
    ids: pl.Series
    rounds: tuple[str, ...]
    load: Floats
    size: Floats
    """Both have a row for each round."""
    held: Copies
    servers: pl.Series
    """Their names."""
    warnings: list[str]


def read_shards(source: object, previous: object, servers: int, options: ReadOptions) -> ShardTable:
    """Every round lists every shard. They start on the `server` of the first, or as `previous` has them."""
    table = read_table(source, _SHARDS, options)
    names, times = read_ids(table, "shard"), read_times(table, options.date_order)
    ids = names.unique(maintain_order=True)
    shard, rounds = rows_in(names, ids).to_numpy().astype(np.int64), times.labels if times else ("1",)
    cell = shard + (times.slot.astype(np.int64) * len(ids) if times else 0)
    table.refuse_any(
        ~pl.Series(cell).is_first_distinct(), "shard", "has two rows", "Give it one for each round."
    )
    if len(cell) < len(ids) * len(rounds):
        time, lacking = divmod(
            int((np.append(np.sort(cell), -1) != np.arange(len(cell) + 1)).argmax()), len(ids)
        )
        raise InputError(
            f"{table.origin}: round {rounds[time]} lacks the shard {ids[lacking]!r}. List all in each round."
        )
    rows, way_out = np.argsort(cell).reshape(len(rounds), -1), "Write a plain number, 0 or more."
    load, size = (
        read_numbers(table, _LOAD, way_out),
        read_numbers(table, _SIZE, way_out, None if "size" in table else 1.0),
    )
    if "size" not in table:
        table.warn("it has no size column, so each shard counts as 1.")
    if previous is not None:
        held, hosts = _placed(listed := read_table(previous, _PLACEMENT, options), ids, servers)
        table.warnings += listed.warnings
    elif "server" in table:
        first = Table(
            table.origin,
            table.cells[rows[0]],
            lambda at: table.place(int(rows[0, at])),
            delimiter=table.delimiter,
        )
        server, hosts = _servers(first, servers)
        held = Copies(np.arange(len(ids)), server, np.ones(len(ids)))
    else:
        raise InputError(
            f"{table.origin} does not say where its shards are. Add a column server, or give --previous."
        )
    return ShardTable(ids.alias("shard"), rounds, load[rows], size[rows], held, hosts, table.warnings)


def _placed(table: Table, ids: pl.Series, servers: int) -> tuple[Copies, pl.Series]:
    found = rows_in(*comparable(read_ids(table, "shard"), ids))
    table.refuse_any(
        found.is_null(), "shard", "is not among the shards", "Leave its rows out, or add it there."
    )
    shard, share = found.to_numpy().astype(np.int64), read_shares(table, _SHARE, 1.0)
    totals = sum_by(shard, share, len(ids))
    for at in np.flatnonzero(np.abs(totals - 1) > 0.01)[:1].tolist():
        raise InputError(f"{table.origin}: the shares of {ids[at]!r} add up to {totals[at]:g}. Make them 1.")
    server, hosts = _servers(table, servers)
    return Copies(shard, server, share / totals[shard]).tidied(), hosts


def _servers(table: Table, servers: int) -> tuple[Ints, pl.Series]:
    """Each row's place among the names. Servers that hold nothing yet take numbers or names that are free."""
    given = read_ids(table, "server")
    if given.dtype == pl.String and given.str.contains(r"^[0-9]{1,15}\.0$").all():  # as pandas writes them
        given = given.cast(pl.Float64).cast(pl.Int64)
    if len(known := given.unique().sort()) > servers:
        raise InputError(f"{table.origin} names {len(known):,} servers, not {servers:,}. Raise --servers.")
    if known.dtype.is_integer():
        known, spare = known.cast(pl.Int64), pl.int_range(servers, eager=True)
    else:
        spare = pl.Series([f"new-{number + 1}" for number in range(servers)])
    free = spare.filter(~spare.is_in(known.implode()))[: servers - len(known)]
    names = pl.concat([known, free]).sort().alias("server")
    return rows_in(given.cast(names.dtype), names).to_numpy().astype(np.int64), names
