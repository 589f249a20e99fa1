"""What `egress.replay` and `egress.plan` return."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.formats.output import check_folder, write_folder
from wanplan.report.egress import month_page, month_text
from wanplan.report.egress_tables import MonthTables

MONTH_FILES = (
    "usage.parquet",
    "backbone.parquet",
    "rates.csv",
    "unplaced.csv",
    "summary.json",
    "report.html",
)
RATE_FILES = ("rates.csv", "summary.json", "report.html")


class BillableRates:
    """A month's billable rates with their proof, as `wanplan.egress.plan` returns them, in Mbit/s."""

    def __init__(
        self,
        tables: MonthTables,
        method: str,
        seconds: dict[str, float],
        warnings: tuple[str, ...],
        inputs: list[str],
    ) -> None:
        self._tables, self._inputs = tables, inputs
        self.method = method
        self.bill = tables.played.bill
        self.lower_bound = tables.lower_bound
        """No schedule that carries the same traffic costs less, even one that knows the month."""
        self.bills: dict[str, float] = dict(tables.bills.items())
        """By method."""
        self.seconds = seconds
        self.warnings = warnings

    @cached_property
    def rates(self) -> pl.DataFrame:
        """A row per contract: `peer, pop, capacity, commit, price, billable, bill, bursts`."""
        return self._tables.rates()

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        closing = {"seconds": dict(self.seconds), "warnings": list(self.warnings)}
        return {"method": self.method} | self._tables.figures() | closing

    def write(self, folder: str | PathLike[str], *, report: bool = True) -> None:
        """Write the tables, `summary.json` and `report.html`, all of them or none."""
        files = {**self._files(), "summary.json": self.summary}
        check_folder(Path(folder), [*files, "report.html"], self._inputs)
        write_folder(
            folder, files | {"report.html": month_page(self._tables, self.summary) if report else None}
        )

    def _files(self) -> dict[str, Any]:
        return {"rates.csv": self.rates}

    def __str__(self) -> str:
        return month_text(self.summary)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.method}: bill {self.bill:.2f}>"


class BilledMonth(BillableRates):
    """With every slot too, as `wanplan.egress.replay` returns it."""

    @cached_property
    def usage(self) -> pl.DataFrame:
        """A row per slot and port: `time, peer, rate`."""
        return self._tables.usage()

    @cached_property
    def backbone(self) -> pl.DataFrame:
        """A row per slot and direction: `time, link, source, target, rate`."""
        return self._tables.backbone()

    @cached_property
    def unplaced(self) -> pl.DataFrame:
        """The traffic that had no way out at any price: `time, pop, rate`."""
        return self._tables.unplaced()

    def _files(self) -> dict[str, Any]:
        return dict(zip(MONTH_FILES, (self.usage, self.backbone, self.rates, self.unplaced), strict=False))
