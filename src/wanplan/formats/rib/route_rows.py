"""Routes as a table with a header, and the addresses to look up."""

from collections.abc import Callable

import polars as pl

from wanplan.forest.attributes import SCHEMA
from wanplan.formats.files import File
from wanplan.formats.options import ReadOptions
from wanplan.formats.rib.batch import Changes, with_origin_as
from wanplan.formats.rib.lists import as_numbers, is_list, lines_of, with_path_ids
from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.prefixes import LENGTH, read_address_texts, read_prefixes, with_lengths
from wanplan.formats.tables.reader import TableKind, read_table
from wanplan.formats.tables.table import Table
from wanplan.model.prefix_text import parse_prefixes, spell_prefixes

_COLUMNS = (
    Column("prefix", "cidr subnet; network net; route destination", required=True),
    LENGTH,
    Column("peer", "peerip peeraddress neighbor neighbour"),
    Column("path_id"),
    Column("peer_as", "peerasn"),
    Column("next_hop", "gateway via"),
    Column("as_path", "path"),
    Column("origin_as", "originasn; asn as asnumber autonomoussystemnumber"),
    Column("origin"),
    Column("local_pref", "localpreference locprf"),
    Column("med", "metric multiexitdisc"),
    Column("communities", "community"),
    Column("withdrawn", "withdraw"),
)
ROUTES = TableKind("the routes", _COLUMNS, "route|prefix|rib")
_ADDRESSES = TableKind(
    "the addresses", (Column("address", "ip ipaddress addr; host", required=True),), "address|ip"
)
ORIGINS = {
    spelling: name
    for name, own in {"igp": "i", "egp": "e", "incomplete": "?"}.items()
    for spelling in (name, own)
}
_FLAGS = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
_WELL_KNOWN = {"no-export": "65535:65281", "no-advertise": "65535:65282", "blackhole": "65535:666"}


def routes_of(table: Table, *, mask: bool | None) -> Changes:
    """Without path ids or withdrawals, rows that differ for one prefix and peer are all kept."""
    with_lengths(table)
    if "origin" in table and "origin_as" not in table and as_numbers(read_names(table, "origin")).count():
        table.cells = table.cells.rename({"origin": "origin_as"})
    prefixes = read_prefixes(table, "prefix", mask=mask)
    names = [name for name in (*SCHEMA, "withdrawn") if name in table]
    routes = with_origin_as(
        pl.DataFrame({name: _READERS.get(name, whole_numbers)(table, name) for name in names})
    )
    if routes.width and "path_id" not in table and "withdrawn" not in table:
        routes = with_path_ids(prefixes.frame().with_columns(routes.select("^peer$")), routes)
    return Changes(prefixes, routes, has_path_ids="path_id" in table)


def peer_names(names: pl.Series) -> pl.Series:
    """One that is an address gets its usual spelling."""
    usual = spell_prefixes(parse_prefixes(names, are_addresses=True), are_addresses=True)
    return usual.fill_null(names.str.replace_all("\n", " "))


def communities_of(texts: pl.Series) -> pl.Series:
    """Null for a text that is not numbers in twos and threes."""
    texts = texts.str.to_lowercase().str.replace_all("_", "-").str.replace_many(_WELL_KNOWN)
    texts = texts.str.replace_all(r"[\s,]+", " ")
    return texts.set(
        ~texts.str.contains(r"^(?:\d{1,10}:\d{1,10}(?::\d{1,10})?(?: |$))+$").fill_null(True), None
    )


def address_rows(file: object, options: ReadOptions) -> Table:
    if isinstance(file, File) and is_list(file):
        return lines_of(file, "address")
    return read_table(file, _ADDRESSES, options, may_be_empty=True)


def _checked(table: Table, name: str, read: pl.Series, fault: str, way_out: str) -> pl.Series:
    if read.has_nulls():
        table.refuse_any(read.is_null() & read_names(table, name).is_not_null(), name, fault, way_out)
    return read


def whole_numbers(table: Table, name: str) -> pl.Series:
    cells = table.cells[name] if table.cells[name].dtype.is_integer() else read_names(table, name)
    is_as = name.endswith("_as") and cells.dtype == pl.String
    numbers = as_numbers(cells) if is_as else cells.cast(pl.UInt32, strict=False)
    if numbers.null_count() > cells.null_count() and not is_as:  # as pandas and spreadsheets write them
        figures = cells.cast(pl.Float64, strict=False)
        numbers = figures.set((figures % 1 != 0).fill_null(False), None).cast(pl.UInt32, strict=False)
    return _checked(table, name, numbers, "is not a whole number", "Write one from 0 to 4294967295.")


def _as_paths(table: Table, name: str) -> pl.Series:
    texts = read_names(table, name).str.replace_all(r"\s+", " ").str.replace_all(", ", ",")
    texts = texts.str.replace(r"(?:^| )[ieIE?]$", "").replace("", None)  # routers print the origin there
    is_path = texts.str.contains(r"^(?:(?:\d{1,10}|\{\d{1,10}(?:,\d{1,10})*\})(?: |$))+$").fill_null(True)
    table.refuse_any(~is_path, name, "is not an AS path", "Write one such as 64500 64501 {64502,64503}.")
    return texts


def _choice(
    table: Table, name: str, known: "dict[str, str] | dict[str, bool]", kind: pl.DataType
) -> pl.Series:
    read = read_names(table, name).str.to_lowercase().replace_strict(known, default=None, return_dtype=kind)
    return _checked(table, name, read, "is not known", f"Write {', '.join(known)}.")


_READERS: dict[str, Callable[[Table, str], pl.Series]] = {
    "peer": lambda table, name: peer_names(read_names(table, name)),
    "next_hop": read_address_texts,
    "as_path": _as_paths,
    "origin": lambda table, name: _choice(table, name, ORIGINS, SCHEMA["origin"]),
    "withdrawn": lambda table, name: _choice(table, name, _FLAGS, pl.Boolean()).fill_null(False),
    "communities": lambda table, name: _checked(
        table,
        name,
        communities_of(read_names(table, name)),
        "is no list of communities",
        "Write 64500:1 64500:2.",
    ),
}
