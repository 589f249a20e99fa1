"""Files with no header: a line has an address, or a prefix and perhaps its origin AS."""

import re

import polars as pl

from wanplan.formats.files import File
from wanplan.formats.rib.batch import Changes
from wanplan.formats.tables.prefixes import read_prefixes, without_masks
from wanplan.formats.tables.table import Table, check_rows

_MOST_LINES = 200_000_000
_COMMENT = r"^\s*(?:;|//).*|#.*|\s;\s.*"
_BEGINS_AS_ADDRESS = rb"""[\s"']*(?:\d+\.\d+\.|[0-9a-fA-F]{0,4}:[0-9a-fA-F]{0,4}:)"""
_LENGTH_APART = r"^([^/\s,;|]+)[\s,;|]+(\d{1,3})([\s,;|])"
_MOST_LINES_ABOVE = 100


def is_list(file: File) -> bool:
    """Whether its first line that is no comment begins as an address does."""
    lines = (line for line in file.content[: 1 << 20].split(b"\n") if line.strip(b" \t,;"))
    first = next((line for line in lines if not line.lstrip().startswith((b"#", b";", b"//"))), None)
    return file.kind == "text" and (first is None or bool(re.match(_BEGINS_AS_ADDRESS, first)))


def lines_of(file: File, column: str) -> Table:
    """Without comments, blank lines, quotes and padding."""
    check_rows(file.name, file.content.count(b"\n"), _MOST_LINES)
    lines = pl.Series(column, [file.content.decode().removesuffix("\n")]).str.split("\n")[0].alias(column)
    if re.search(rb"[^0-9a-fA-F.:/\n]|//", file.content):
        lines = (
            lines.str.replace(_COMMENT, "")
            .str.replace_all("[\"']", "")
            .str.strip_chars()
            .str.strip_chars_end(",;| \t")
        )
    rows = lines.to_frame().with_row_index("line", 1).filter(pl.col(column) != "")
    numbers = rows["line"]
    return Table(
        file.name, rows.drop("line"), lambda row: f"line {numbers[row]}", warnings=list(file.warnings)
    )


def read_list(table: Table, *, mask: bool) -> Changes:
    """Also pyasn's table, and CAIDA's, which has the length apart and joins origins by _ or a comma."""
    if not table.cells["prefix"].str.contains(r"[\s,;|]").any():
        return Changes(read_prefixes(table, "prefix", mask=mask), pl.DataFrame(), has_path_ids=False)
    table.cells = table.cells.with_columns(without_masks(table.cells["prefix"]))
    is_unclear = table.cells["prefix"].str.contains(r"^[^/\s,;|]+[\s,;|]+(?:\d\d?|1[0-2]\d)$")
    way_out = "Write the prefix with its /, or give the file a header row."
    table.refuse_any(is_unclear, "prefix", "may end in a length or in an AS number", way_out)
    fields = (
        pl.col("prefix")
        .str.replace(_LENGTH_APART, "$1/$2$3")
        .str.extract_groups(r"^([^\s,;|]*)[\s,;|]*(.*)$")
    )
    table.cells = table.cells.select(fields).unnest("prefix").rename({"1": "prefix", "2": "origin AS"})
    prefixes = read_prefixes(table, "prefix", mask=mask)
    texts = (
        pl.col("origin AS")
        .str.replace_all(r"(?i)[{}]|AS", "")
        .str.replace_all(r"\s*[_,]\s*", "_")
        .str.split("_")
    )
    rows = table.cells.with_row_index("row").select("row", text=texts).explode("text")
    rows = rows.with_columns(origin_as=as_numbers(rows["text"]))
    for row in rows.filter(pl.col("origin_as").is_null(), pl.col("text") != "")["row"][:1]:
        table.refuse(
            row, "origin AS", "is not an AS number", "For other columns, give the file a header row."
        )
    prefixes = prefixes.take(rows["row"].to_numpy())
    return Changes(prefixes, with_path_ids(prefixes.frame(), rows.select("origin_as")), has_path_ids=False)


def with_path_ids(keys: pl.DataFrame, routes: pl.DataFrame) -> pl.DataFrame:
    """Rows that share their keys and differ in their routes get ids from 0 on, so that none is lost."""
    if not keys.hash_rows().is_duplicated().any():
        return routes
    ranks = keys.with_columns(route=routes.select(pl.struct(pl.all()).rank("dense")).to_series()).select(
        pl.col("route").rank("dense").over(keys.columns) - 1
    )
    return routes.with_columns(path_id=ranks["route"])


def as_numbers(texts: pl.Series) -> pl.Series:
    """Plain or dotted (RFC 5396), with or without AS before it. Null for anything else."""
    numbers = texts.cast(pl.UInt32, strict=False)
    if numbers.null_count() == texts.null_count():
        return numbers
    parts = texts.str.extract_groups(r"(?i)^(?:ASN?\s?)?(\d+)(?:\.(\d+))?$").struct.unnest()
    high, low = pl.col("1"), pl.col("2")
    dotted = high.cast(pl.UInt16, strict=False).cast(pl.UInt32) * 65536 + low.cast(pl.UInt16, strict=False)
    return parts.select(
        pl.when(low.is_null()).then(high.cast(pl.UInt32, strict=False)).otherwise(dotted)
    ).to_series()
