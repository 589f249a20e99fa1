"""A log of outages: `link, down, up`."""

from functools import partial

import numpy as np
import polars as pl

from wanplan.formats.failed import FailureNames
from wanplan.formats.options import ReadOptions
from wanplan.formats.tables.columns import Column
from wanplan.formats.tables.names import read_names
from wanplan.formats.tables.reader import TableKind, read_table
from wanplan.formats.tables.table import Table
from wanplan.formats.tables.times import read_times
from wanplan.model.arrays import Floats
from wanplan.model.network import Network
from wanplan.model.series import Outage, Series

_COLUMNS = (
    Column("link", "failed element circuit", required=True),
    Column("down", "start from begin", required=True),
    Column("up", "end to until"),
)
_OUTAGES = TableKind("the outages", _COLUMNS, "outage|fail", 1_000_000)


def read_outages(
    source: object, network: Network, series: Series, starts: Floats, options: ReadOptions
) -> tuple[list[Outage], list[str]]:
    """The outages on the clock on which the series' matrices begin at `starts`, and warnings.

    Times are dates if the series has dates, and else its own labels. With no `up`, a link stays down.
    """
    table, names = read_table(source, _OUTAGES, options), FailureNames(network)
    table.refuse_any(read_names(table, "down").is_null(), "down", "", "Say when it went down.")
    table.refuse_any(read_names(table, "link").is_null(), "link", "", "Say what went down.")
    if "up" not in table:
        table.warn("it has no column called up, so links that go down stay down.")
    down, up = _moments(table, series, starts, options)
    table.refuse_any(up < down, "up" if "up" in table else "down", "is before it went down", "Swap the two.")
    outages = []
    for row, cell in enumerate(read_names(table, "link")):
        links = names.mask(names.split(cell), partial(table.where, row))
        outages.append(Outage(np.flatnonzero(links), float(down[row]), float(up[row])))
    return outages, table.warnings


def _moments(table: Table, series: Series, starts: Floats, options: ReadOptions) -> tuple[Floats, Floats]:
    """Both columns are read as one, so that a date in either settles whether the day comes first."""
    up = read_names(table, "up") if "up" in table else pl.Series([None] * len(table), dtype=pl.String)
    cells = pl.concat([read_names(table, "down"), up])
    stated, moments = cells.is_not_null().arg_true(), np.full(len(cells), np.inf)
    both = Table(
        table.origin, cells.drop_nulls().to_frame("time"), lambda at: table.place(stated[at] % len(table))
    )
    if series.seconds is None:
        start_of = dict(zip(series.times, starts.tolist(), strict=True))
        found = both.cells["time"].replace_strict(start_of, default=None, return_dtype=pl.Float64)
        way_out = f"The series has no dates, so name its matrices, such as {series.times[-1]!r}."
        both.refuse_any(found.is_null(), "time", "is not in the series", way_out)
        moments[stated] = found
    else:
        times = read_times(both, options.date_order)
        if times is None or times.seconds is None:
            both.refuse(0, "time", "is not a date", "Write it as in 2026-12-31 23:55.")
        moments[stated] = times.seconds[times.slot]
    return moments[: len(table)], moments[len(table) :]
