"""The table that says which site each prefix belongs to."""

import ipaddress
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias

import polars as pl

from wanplan.forest.sites import SiteMap
from wanplan.formats.options import ReadOptions
from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.prefixes import read_prefixes
from wanplan.formats.tables.reader import TableKind, read_table

if TYPE_CHECKING:
    import pandas

SiteSource: TypeAlias = "str | os.PathLike[str] | pl.DataFrame | pandas.DataFrame | Mapping[str, str]"

_COLUMNS = (
    Column("prefix", "cidr subnet; network net; address ip", required=True),
    Column("site", "node pop; router location; name", required=True),
)
_SITES = TableKind("the sites", _COLUMNS, "prefix|site", 4_000_000)


def read_sites(source: SiteSource, options: ReadOptions) -> tuple[SiteMap, list[str]]:
    """The map, and warnings."""
    if isinstance(source, Mapping):
        source = pl.DataFrame({"prefix": list(map(str, source)), "site": list(map(str, source.values()))})
    table = read_table(source, _SITES, options)
    sites = read_names(table, "site")
    table.refuse_any(sites.is_null(), "site", "", "Name the site of each prefix.")
    table.cells = table.cells.with_columns(_with_lengths(read_names(table, "prefix")))
    prefixes = read_prefixes(table, "prefix", mask=True).unmapped()
    first = (
        prefixes.frame().with_columns(site=sites).select(pl.first("site").over(prefixes._fields)).to_series()
    )
    for row in (first != sites).arg_true()[:1]:
        table.refuse(row, "prefix", f"belongs to {first[row]!r} already", "Give each prefix one site.")
    names = sites.unique(maintain_order=True)
    return SiteMap.of(
        tuple(names), prefixes, sites.cast(pl.Enum(names)).to_physical().to_numpy()
    ), table.warnings


def _with_lengths(texts: pl.Series) -> pl.Series:
    """In place of masks, as in 192.0.2.0/255.255.255.0, and without IPv6's zones."""
    usual = {}
    for text in texts.filter(texts.str.contains(r"/.*\.|%")).unique():
        with suppress(ValueError):
            prefix = ipaddress.ip_interface(text)
            usual[text] = f"{prefix.ip}/{prefix.network.prefixlen}"
    return texts.replace(usual)
