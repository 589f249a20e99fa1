"""Two columns that say when something starts and ends."""

from collections.abc import Callable

import numpy as np
import polars as pl

from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.numbers import read_numbers
from wanplan.formats.tables.table import Table
from wanplan.formats.tables.times import are_spreadsheet_days, parse_time, read_times
from wanplan.model.arrays import Floats
from wanplan.model.choices import DateOrder

_NEVER = r"^(?:9999-12-31|31[./]12[./]9999|12/31/9999)"
"""How contract systems write an open end."""

_NUMBER = r"^[+-]?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?$"


def read_spans(table: Table, start: str, end: str, read: Callable[[Table], Floats]) -> tuple[Floats, Floats]:
    """An empty cell leaves its side open. `read` gets all others as one column `time`, so that a date in
    either settles whether the day comes first.
    """
    absent = pl.Series([None] * len(table), dtype=pl.String)
    cells = pl.concat([read_names(table, each) if each in table else absent for each in (start, end)])
    cells = cells.set(cells.str.contains(_NEVER).fill_null(False), None)
    stated, moments = cells.is_not_null().arg_true(), np.repeat([-np.inf, np.inf], len(table))
    if len(stated):
        times = cells.drop_nulls().to_frame("time")
        both = Table(table.origin, times, lambda at: table.place(stated[at] % len(table)))
        both.delimiter, both.decimal = table.delimiter, table.decimal
        moments[stated] = read(both)
    return moments[: len(table)], moments[len(table) :]


def read_dates(times: Table, order: DateOrder | None) -> Floats:
    """As seconds since 1970."""
    found = read_times(times, order)
    if found is None or found.seconds is None:
        times.refuse(0, "time", "is not a date", "Write it as in 2026-12-31 23:55.")
    return found.seconds[found.slot]


def read_dates_or_numbers(times: Table, order: DateOrder | None) -> Floats:
    cells = times.cells["time"]
    if cells.str.contains(_NUMBER).all() and any(parse_time(cell, order) is None for cell in cells):
        numbers = read_numbers(times, Column("time"), "Write a date, or a plain number.", signed=True)
        if not are_spreadsheet_days(numbers):
            return numbers
    return read_dates(times, order)
