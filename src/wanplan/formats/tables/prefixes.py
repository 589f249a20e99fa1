"""A table's cells as prefixes and addresses."""

from ipaddress import IPv4Network

import polars as pl

from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.table import Table
from wanplan.model.prefix_text import MALFORMED, parse_prefixes, spell_prefixes
from wanplan.model.prefixes import Prefixes

_EXAMPLES = "Write one such as 192.0.2.0/24 or 2001:db8::/32, with no leading zeros in IPv4."

LENGTH = Column("length", "prefixlength prefixlen masklength masklen; mask netmask genmask subnetmask; len")
_MASKS = {str(IPv4Network((0, length)).netmask): str(length) for length in range(33)}


def with_lengths(table: Table) -> None:
    """Join the column of `LENGTH`, if there is one, to the prefixes."""
    if "length" in table and "prefix" in table:
        prefix, length = read_names(table, "prefix"), read_names(table, "length").str.strip_prefix("/")
        joined = without_masks(prefix + "/" + length)
        table.cells = table.cells.with_columns(
            prefix.zip_with(prefix.str.contains("/") | length.is_null(), joined)
        )


def without_masks(texts: pl.Series) -> pl.Series:
    """With a length for the mask in `192.0.2.0/255.255.255.0` or `192.0.2.0 255.255.255.0`."""
    if not texts.str.contains(r"[/\s]\d+\.").any():
        return texts
    start, mask, rest = texts.str.extract_groups(r"^([\d.]+)[/\s]+((?:\d+\.){3}\d+)(.*)$").struct.unnest()
    length = mask.replace_strict(_MASKS, default=None, return_dtype=pl.String)
    return (start + "/" + length + rest).fill_null(texts).alias(texts.name)


def read_prefixes(table: Table, column: str, *, mask: bool | None = None) -> Prefixes:
    """Bits past a prefix's length are an error, or with `mask` a warning. None: no option allows that."""
    found = _parsed(table, column, are_addresses=False)
    table.refuse_any(found.length == MALFORMED, column, "is not a prefix", _EXAMPLES)
    if not (is_wrong := found.has_host_bits()).any():
        return found
    masked, row = found.cut_to(found.length), int(is_wrong.argmax())
    meant = spell_prefixes(masked.take(slice(row, row + 1)))[0]
    if not mask:
        option = "" if mask is None else " rib build --mask-host-bits clears them all."
        table.refuse(row, column, "has host bits set", f"Write {meant}, or a longer prefix.{option}")
    table.warn(
        f"host bits are cleared in {is_wrong.sum():,} of its prefixes; {table.place(row)} is read as {meant}."
    )
    return masked


def read_addresses(table: Table, column: str) -> Prefixes:
    found = _parsed(table, column, are_addresses=True)
    way_out = "Write one such as 192.0.2.1 or 2001:db8::1, with no length and no leading zeros in IPv4."
    table.refuse_any(found.length == MALFORMED, column, "is not an IP address", way_out)
    return found


def read_address_texts(table: Table, column: str) -> pl.Series:
    """Each in its one usual spelling. An empty cell is a null."""
    names = read_names(table, column)
    found = parse_prefixes(names, are_addresses=True)
    is_wrong = (found.length == MALFORMED) & names.is_not_null().to_numpy()
    table.refuse_any(is_wrong, column, "is not an IP address", "Write one such as 192.0.2.1 or 2001:db8::1.")
    return spell_prefixes(found, are_addresses=True)


def _parsed(table: Table, column: str, *, are_addresses: bool) -> Prefixes:
    """Cells are trimmed only if some need it."""
    found = parse_prefixes(table.cells[column].cast(pl.String), are_addresses=are_addresses)
    if (found.length == MALFORMED).any():
        return parse_prefixes(without_masks(read_names(table, column)), are_addresses=are_addresses)
    return found
