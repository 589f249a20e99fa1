"""Columns of ids, which may be text or whole numbers, and may number millions."""

import polars as pl

from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.table import Table

_NEEDS_NO_CARE = r"^[0-9A-Za-z](?:[ -~]*[!-~])?$"


def read_ids(table: Table, column: str) -> pl.Series:
    """Text that is all plain whole numbers becomes numbers, as other readers make it. `007` stays text."""
    ids = table.cells[column]
    if not ids.dtype.is_integer():
        is_text = ids.dtype == pl.String
        is_clean = ids.dtype == pl.String and _all(ids, pl.first().str.contains(_NEEDS_NO_CARE))
        ids = ids if is_clean else read_names(table, column)
        if (table.delimiter or not is_text) and _all(ids.head(1), _is_number()) and _all(ids, _is_number()):
            ids = ids.cast(pl.Int64)
    if ids.has_nulls():
        table.refuse_any(ids.is_null(), column, "", "Give each row an id.")
    return ids


def read_unique_ids(table: Table, column: str) -> pl.Series:
    ids = read_ids(table, column)
    is_rising = ids.dtype.is_integer() and (ids[1:] > ids[:-1]).all()
    if not is_rising and _has_repeats(ids if ids.dtype.is_integer() else ids.hash()):
        for row in (~ids.is_first_distinct()).arg_true()[:1]:
            earlier = table.place((ids == ids[row]).arg_true()[0])
            table.refuse(row, column, f"is already on {earlier}", f"Give each {column} one row.")
    return ids


def comparable(one: pl.Series, other: pl.Series) -> tuple[pl.Series, pl.Series]:
    """In one type, so that the number 7 equals the text `7`."""
    if one.dtype == other.dtype:
        return one, other
    kind = pl.Int128 if one.dtype.is_integer() and other.dtype.is_integer() else pl.String
    return one.cast(kind), other.cast(kind)


def rows_in(wanted: pl.Series, known: pl.Series) -> pl.Series:
    """Where each wanted id stands among the known, distinct ones, or null."""
    rows = known.to_frame("id").lazy().with_row_index("row")
    joined = wanted.to_frame("id").lazy().join(rows, "id", how="left", maintain_order="left")
    return joined.select("row").collect().to_series()


def _is_number() -> pl.Expr:
    return pl.first().str.contains(r"^(?:0|[1-9][0-9]{0,17})$")


def _all(cells: pl.Series, holds: pl.Expr) -> bool:
    return bool(cells.to_frame().lazy().select(holds.all()).collect(engine="streaming").item())


def _has_repeats(numbers: pl.Series) -> bool:
    """numpy's sort is several times faster here than a hash table."""
    values = (numbers.hash() if numbers.dtype in (pl.Int128, pl.UInt128) else numbers).to_numpy(writable=True)
    values.sort()
    return bool((values[1:] == values[:-1]).any())
