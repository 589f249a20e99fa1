"""The table that says which site each prefix belongs to."""

import ipaddress
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import polars as pl

from wanplan.formats.options import ReadOptions
from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.reader import TableKind, read_table
from wanplan.model.flows import V4_MAPPED, SiteMap

if TYPE_CHECKING:
    import pandas

SiteSource: TypeAlias = "str | os.PathLike[str] | pl.DataFrame | pandas.DataFrame | Mapping[str, str]"

_COLUMNS = (
    Column("prefix", "cidr subnet; network net; address ip", required=True),
    Column("site", "node pop; router location; name", required=True),
)
_SITES = TableKind("the sites", _COLUMNS, "prefix|site", 4_000_000)
_FIRST_V4 = int.from_bytes(V4_MAPPED + bytes(4))


def read_sites(source: SiteSource, options: ReadOptions) -> tuple[SiteMap, list[str]]:
    """The map, and warnings."""
    if isinstance(source, Mapping):
        source = pl.DataFrame({"prefix": list(map(str, source)), "site": list(map(str, source.values()))})
    table = read_table(source, _SITES, options)
    sites = read_names(table, "site")
    table.refuse_any(sites.is_null(), "site", "", "Name the site of each prefix.")
    prefixes: dict[tuple[int, int], str] = {}
    for row, (text, site) in enumerate(zip(read_names(table, "prefix"), sites, strict=True)):
        try:
            prefix = ipaddress.ip_network(text or "", strict=False)
        except ValueError:
            table.refuse(row, "prefix", "is not a prefix", "Write one such as 192.0.2.0/24 or 2001:db8::/32.")
        first = int(prefix.network_address) + (_FIRST_V4 if prefix.version == 4 else 0)
        if (other := prefixes.setdefault((first, prefix.num_addresses), site)) != site:
            table.refuse(row, "prefix", f"belongs to {other!r} already", "Give each prefix one site.")
    prefixes.setdefault((_FIRST_V4, 1 << 32), "")  # so that ::/0 does not take in IPv4
    return SiteMap.of(prefixes), table.warnings
