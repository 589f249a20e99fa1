"""What every foreign format of demands is read into."""

from collections.abc import Callable, Sequence

import polars as pl

from wanplan.formats.tables.table import Table
from wanplan.model.errors import InputError


class NoDemandsError(InputError):
    """A network's file holds no demands. That is a fault only where some are needed."""

    def __init__(self, origin: str) -> None:
        super().__init__(
            f"{origin} holds no demands. Give a file of them, or make some with 'wanplan traffic generate'."
        )


def rows_as_table(
    origin: str,
    rows: Sequence[tuple[str, str, str]],
    place: Callable[[int], str],
    *,
    unit: str = "Mbit/s",
    time: str | None = None,
) -> Table:
    """From rows of source, target and rate."""
    cells = pl.DataFrame(rows, dict.fromkeys(("source", "target", "rate"), pl.String), orient="row")
    if time:
        cells = cells.with_columns(time=pl.repeat(time, len(cells), eager=True))
    return Table(origin, cells, place, units={"rate": unit}, decimal=".")
