"""The one loader of demands."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import polars as pl

from wanplan.formats.columns import SOURCE, TARGET, Column
from wanplan.formats.names import read_names, read_nodes
from wanplan.formats.numbers import read_numbers
from wanplan.formats.options import ReadOptions
from wanplan.formats.table import Table, read_table
from wanplan.formats.topohub import PREFIX, topohub_demands
from wanplan.model.arrays import Ints
from wanplan.model.demands import Demands
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.units import rate_factor

if TYPE_CHECKING:
    import pandas

RatesByPair: TypeAlias = Mapping[tuple[Any, Any], float | str]
DemandSource: TypeAlias = "str | os.PathLike[str] | pl.DataFrame | pandas.DataFrame | RatesByPair | Demands"

_MOST_CLASSES = 1000
_RATE = Column("rate", "traffic bandwidth bw; demand; volume value", required=True, factor_of=rate_factor)
_CLASS = Column("class", "priority trafficclass")
_COLUMNS = (SOURCE, TARGET, _RATE, _CLASS, Column("time", "timestamp datetime"), Column("date", "day"))


def read_demands(source: DemandSource, network: Network, *, options: ReadOptions | None = None) -> Demands:
    """Demands between this network's nodes.

    `source` is a file, a dataframe, a mapping from (source, target) to rate, or `"topohub:NAME"`.
    """
    content: Any = source
    what = "the demands"
    if isinstance(source, Demands):
        if source.nodes == network.nodes:
            return source
        names, what = pl.Series(source.nodes), source.origin
        columns = {"source": names[source.source], "target": names[source.target], "rate": source.rate}
        content = pl.DataFrame(columns | ({} if source.priority is None else {"class": source.priority}))
    elif isinstance(source, str) and source.startswith(PREFIX):
        content, what = _frame_of(topohub_demands(source)), source
    elif isinstance(source, Mapping):
        content = _frame_of(source)
    table = read_table(content, _COLUMNS, what, options or ReadOptions())
    for column in filter(table.__contains__, ("date", "time")):
        times = read_names(table, column)
        way_out = "A plan is for one matrix: keep the rows of one time."
        table.refuse_any(times.ne_missing(times[0]), column, "differs from the first row's", way_out)
    return Demands(
        nodes=network.nodes,
        source=read_nodes(table, "source", network),
        target=read_nodes(table, "target", network),
        rate=read_numbers(table, _RATE, "Write Mbit/s as a number, 0 or more, or add a unit, as in 10G."),
        priority=_classes(table) if "class" in table else None,
        origin=table.origin,
        warnings=tuple(table.warnings),
    )


def _classes(table: Table) -> Ints:
    way_out = "Number the classes with whole numbers; the lowest is served first."
    numbers = read_numbers(table, _CLASS, way_out)
    table.refuse_any(numbers % 1 != 0, "class", "is not a whole number", way_out)
    if pl.Series(numbers).n_unique() > _MOST_CLASSES:
        raise InputError(f"{table.origin} is past the limit of {_MOST_CLASSES} classes. Merge some.")
    return numbers.astype(np.int64)


def _frame_of(rates: Mapping[Any, Any]) -> pl.DataFrame:
    for pair in rates:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"The demands have the key {pair!r}. Each key must be a (source, target) tuple.")
    rows = [(str(source), str(target), str(rate)) for (source, target), rate in rates.items()]
    return pl.DataFrame(rows, dict.fromkeys(("source", "target", "rate"), pl.String), orient="row")
