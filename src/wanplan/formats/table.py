"""The one table reader: any source in, known columns out, and errors that point at a row."""

import io
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import polars as pl

from wanplan.formats.columns import Column, match_header, near_misses
from wanplan.formats.delimited import read_delimited
from wanplan.formats.files import File, open_file
from wanplan.formats.options import ReadOptions
from wanplan.model.errors import InputError

_MOST_ROWS = 200_000_000


@dataclass(eq=False)
class Table:
    origin: str
    cells: pl.DataFrame
    """The known columns under their own names, as the source has them."""
    factors: dict[str, float]
    place: Callable[[int], str]
    """What a message calls a row."""
    delimiter: str | None = None
    decimal: str | None = None
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return self.cells.height

    def __contains__(self, column: str) -> bool:
        return column in self.factors

    def refuse(self, row: int, column: str, fault: str, way_out: str) -> NoReturn:
        value = self.cells[column][row]
        shown = "is empty" if value is None or not str(value).strip() else f"{str(value)[:80]!r} {fault}"
        raise InputError(f"{self.origin}, {self.place(row)}: {column} {shown}. {way_out}")

    def refuse_any(self, faulty: Any, column: str, fault: str, way_out: str) -> None:
        if faulty.any():
            self.refuse(int(np.argmax(np.asarray(faulty))), column, fault, way_out)

    def warn(self, warning: str) -> None:
        self.warnings.append(f"{self.origin}: {warning}")


def read_table(source: object, columns: Sequence[Column], what: str, options: ReadOptions) -> Table:
    """`source` is a path, an opened file or a dataframe. `what` names a dataframe in messages."""
    if isinstance(source, str | os.PathLike):
        source = open_file(source, options)
    if not isinstance(source, File):
        table = table_of(_as_frame(source, what), columns, what)
    elif source.kind == "parquet":
        table = table_of(_read_parquet(source), columns, source.name)
    elif source.kind == "table":
        table = _from_text(source, columns, options.delimiter)
        table.warnings[:0] = source.warnings
    else:
        raise InputError(
            f"{source.name} is {source.kind.upper()}, but {what} must be a CSV or Parquet table."
        )
    if not len(table):
        raise InputError(f"{table.origin} is empty: it has a header but no rows. Add at least one.")
    table.decimal = options.decimal
    return table


def table_of(
    frame: pl.DataFrame,
    columns: Sequence[Column],
    origin: str,
    place: Callable[[int], str] = lambda row: f"row {row + 1}",
    header: Sequence[str] | None = None,
) -> Table:
    header = frame.columns if header is None else header
    found = match_header(header, columns, origin)
    for column in columns:
        if column.required and column.name not in found:
            needed = ", ".join(each.name for each in columns if each.required)
            raise InputError(
                f"{origin} has no {column.name} column: its header is {', '.join(header)[:200]!r}. "
                f"Give it a header row with {needed}."
            )
    cells = pl.DataFrame({name: frame.to_series(match.position) for name, match in found.items()})
    for name, kind in cells.schema.items():
        if kind.is_nested() or kind in (pl.Object, pl.Binary, pl.Duration):
            raise InputError(f"{origin}: the {name} column holds {kind}. It must hold text or numbers.")
    table = Table(origin, cells, {name: match.factor for name, match in found.items()}, place)
    for note in near_misses(header, found, columns):
        table.warn(note)
    return table


def _from_text(file: File, columns: Sequence[Column], delimiter: str | None) -> Table:
    text = read_delimited(file, columns, delimiter)
    cells, kept = text.cells, None
    if cells.height and cells[:, : max(len(text.header), 1)].null_count().sum_horizontal().item():
        blank = pl.all().str.strip_chars(" \t\xa0\x1a").fill_null("") == ""
        comment = pl.first().str.starts_with("#") & (pl.sum_horizontal(~blank) == 1)
        kept = cells.select(~(pl.all_horizontal(blank) | comment.fill_null(False))).to_series().arg_true()
        cells = cells[kept]

    def place(row: int) -> str:
        row = row if kept is None else kept[row]
        breaks = text.cells[:row].select(pl.all().str.count_matches("\n").sum()).sum_horizontal().item()
        return f"row {text.first_line + row + breaks}"

    table = table_of(cells, columns, file.name, place, text.header)
    table.delimiter = text.delimiter
    beyond = cells.to_series(-1)
    if beyond.count() and len(rows := (beyond.str.strip_chars() != "").arg_true()):
        raise InputError(
            f"{file.name}, {place(rows[0])}: {beyond[rows[0]][:80]!r} stands past the last column. "
            f"Put quotes round a cell that holds {text.delimiter!r}, or name the column."
        )
    return table


def _read_parquet(file: File) -> pl.DataFrame:
    try:
        scan = pl.scan_parquet(io.BytesIO(file.content))
        if scan.select(pl.len()).collect().item() > _MOST_ROWS:
            raise InputError(
                f"{file.name} is past the limit of {_MOST_ROWS:,} rows. Add up or split its rows."
            )
        return scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(f"{file.name} is a damaged Parquet file. Write or copy it again.") from None


def _as_frame(source: Any, what: str) -> pl.DataFrame:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return source.lazy().collect()
    if not hasattr(source, "iloc") or not hasattr(source, "columns"):
        raise InputError(f"Cannot read {what} from a {type(source).__name__}. Give a path or a dataframe.")
    columns = {}  # pandas, column by column: polars' own conversion needs pyarrow
    for name, values in source.items():
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            columns[str(name)] = pl.Series(values.to_numpy(), nan_to_null=True)
        else:
            texts = values.astype(str).astype(object).where(values.notna(), None)
            columns[str(name)] = pl.Series(texts.tolist(), dtype=pl.String)
    return pl.DataFrame(columns)
