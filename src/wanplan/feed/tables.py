"""The three tables of a version, from dataframes."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from wanplan.feed.layout import LANES, STAMP, VALUE, detour_name, lane_of
from wanplan.feed.writer import Fields


class SmallTable(NamedTuple):
    digest: str | None
    lanes: list[list[str | bytes]]


def endpoint_lanes(routes: pl.DataFrame, tunnels: pl.DataFrame) -> Iterator[Fields]:
    """`routes` has `source, target, tunnel, heavy`, and `tunnel` is a row of `source, class, links`.

    Only one lane is spelt out at a time, which keeps the memory low.
    """
    lane = pl.Series(
        (
            lane_of(name)
            for part in routes["source"].to_frame().iter_slices()
            for name in part["source"].to_list()
        ),
        dtype=pl.UInt8,
    )
    facts = tunnels.select("class", "links", site="source")
    for number in range(LANES):
        own = routes.filter(lane == number).sort("target", "tunnel")
        entries = (
            own.hstack(facts[own["tunnel"]])
            .group_by("source")
            .agg(pl.first("site", "heavy"), flows=pl.struct("target", "class", "links"))
            .select("source", value=pl.struct("site", "heavy", "flows").struct.json_encode())
        )
        name, stamp = pl.col("source"), pl.col("value").hash().cast(pl.String)
        yield (
            entries.select(pl.concat_list(VALUE + name, "value", STAMP + name, stamp))
            .to_series()
            .explode()
            .drop_nulls()
            .to_list()
        )


def detour_table(rows: Iterable[tuple[str, int, str, str]]) -> SmallTable:
    """Each row is a site, a class, a planned path, and the path in its place or an empty text."""
    lanes: list[list[str | bytes]] = [[] for _ in range(LANES)]
    for site, priority, links, instead in rows:
        lanes[lane_of(site)] += VALUE + detour_name(site, priority, links), instead
    return _with_digest(lanes)


def site_table(entries: Mapping[str, list[dict[str, Any]]]) -> SmallTable:
    lanes: list[list[str | bytes]] = [[] for _ in range(LANES)]
    for site, allocations in entries.items():
        text = json.dumps(allocations, separators=(",", ":"))
        lanes[lane_of(site)] += VALUE + site, text, STAMP + site, digest_of(text)
    return _with_digest(lanes)


def digest_of(content: object) -> str:
    return hashlib.blake2b(str(content).encode(), digest_size=12).hexdigest()


def rows_digest(rows: pl.DataFrame) -> str:
    """Whatever their order. Another release of polars may give another."""
    return digest_of([len(rows), *(rows.hash_rows(seed).sum() for seed in (1, 2))] if len(rows) else 0)


def _with_digest(lanes: list[list[str | bytes]]) -> SmallTable:
    return SmallTable(digest_of(lanes) if any(lanes) else None, lanes)
