"""A routing table's figures, and their text."""

from typing import Any

import polars as pl

from wanplan.forest.attributes import PEER
from wanplan.forest.table import RouteTable
from wanplan.report.text import labelled, section

_MOST_PEERS_SHOWN = 20


def table_figures(table: RouteTable) -> dict[str, Any]:
    (of_source, is_used), sizes = table.tally(), {name: each.nbytes for name, each in table.arrays().items()}
    routes = pl.DataFrame(
        {"peer": table.words.sources.rows[:, PEER], "ipv4": of_source[0], "ipv6": of_source[1]}
    )
    peers = routes.group_by("peer").sum().filter(pl.col("ipv4") + pl.col("ipv6") > 0)
    peers = peers.with_columns(peer=table.words.texts.texts(peers["peer"].to_numpy()))
    memory = {
        f"{family}_index": sum(sizes[f"{family}.{each}"] for each in ("trees", "slots", "used"))
        for family in ("ipv4", "ipv6")
    }
    memory["routes"] = sizes["ipv4.routes"] + sizes["ipv6.routes"]
    counts = table.prefix_counts()
    return {
        "prefixes": sum(counts),
        "ipv4_prefixes": counts[0],
        "ipv6_prefixes": counts[1],
        "routes": int(of_source.sum()),
        "attribute_sets": int(is_used[1:].sum()),
        "bytes": sum(sizes.values()),
        "bytes_by_part": memory | {"attributes": sum(sizes.values()) - sum(memory.values())},
        "peers": peers.sort(-pl.col("ipv4") - pl.col("ipv6"), "peer").to_dicts(),
    }


def table_text(summary: dict[str, Any]) -> str:
    parts = ", ".join(
        f"{name.replace('_', ' ').replace('ipv', 'IPv')} {size / 1e6:,.1f}"
        for name, size in summary["bytes_by_part"].items()
    )
    facts = labelled(
        ("Prefixes", "{prefixes:,}: {ipv4_prefixes:,} IPv4 and {ipv6_prefixes:,} IPv6".format_map(summary)),
        ("Routes", "{routes:,}, with {attribute_sets:,} distinct sets of attributes".format_map(summary)),
        ("Memory", f"{summary['bytes'] / 1e6:,.1f} MB ({parts})"),
    )
    peers = summary["peers"]
    if not any(each["peer"] for each in peers):
        return facts
    rows = [
        (each["peer"] or "(none)", f"{each['ipv4']:,}", f"{each['ipv6']:,}")
        for each in peers[:_MOST_PEERS_SHOWN]
    ]
    title = "Peers" if len(rows) == len(peers) else f"The {len(rows)} largest of {len(peers):,} peers"
    return f"{facts}\n\n{section(title, [('Peer', 'IPv4', 'IPv6'), *rows])}"
