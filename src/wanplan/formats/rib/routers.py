"""The table of routers that a speaker has sessions with."""

from typing import NamedTuple

import polars as pl

from wanplan.formats.options import ReadOptions
from wanplan.formats.peers import POP
from wanplan.formats.rib.route_rows import whole_numbers
from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.prefixes import read_address_texts
from wanplan.formats.tables.reader import TableKind, read_table

_COLUMNS = (
    POP,
    Column("address", "ip ipaddress neighbor neighbour; router", required=True),
    Column("local_as", "as asn asnumber", required=True),
    Column("local_address", "localip updatesource"),
    Column("port"),
    Column("password", "md5 md5password"),
)
_ROUTERS = TableKind("the routers", _COLUMNS, "router", 1000)
_LONGEST_PASSWORD = 80


class Router(NamedTuple):
    pop: str
    address: str
    local_as: int
    local_address: str | None
    port: int
    password: str | None


def read_routers(source: object, options: ReadOptions) -> tuple[list[Router], list[str]]:
    """Also warnings."""
    table = read_table(source, _ROUTERS, options)
    table.cells = table.cells.with_columns(
        pl.lit(None, pl.String).alias(name) for name in Router._fields if name not in table
    )
    pop, password = read_names(table, "pop"), table.cells["password"].cast(pl.String).replace("", None)
    address, local = read_address_texts(table, "address"), read_address_texts(table, "local_address")
    number, port = whole_numbers(table, "local_as").fill_null(0), whole_numbers(table, "port").fill_null(179)
    table.refuse_any(pop.is_null(), "pop", "", "Name the PoP of each router.")
    table.refuse_any(address.is_null(), "address", "", "Give each router its address.")
    table.refuse_any(~address.is_first_distinct(), "address", "has two rows", "Give each router one.")
    table.refuse_any(number == 0, "local_as", "is no AS number", "Give that of the router.")
    table.refuse_any((port == 0) | (port > 65535), "port", "is no port", "Give one from 1 to 65535.")
    is_mixed = (local.str.contains(":") != address.str.contains(":")).fill_null(False)
    table.refuse_any(
        is_mixed, "local_address", "is not of its router's family", "Give two of IPv4, or two of IPv6."
    )
    table.cells = table.cells.with_columns(password=pl.lit("..."))  # so that no message shows one
    is_long = (password.str.len_bytes() > _LONGEST_PASSWORD).fill_null(False)
    table.refuse_any(is_long, "password", "is too long", f"TCP allows {_LONGEST_PASSWORD} bytes.")
    return list(map(Router, pop, address, number, local, port, password)), table.warnings
