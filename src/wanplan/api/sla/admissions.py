"""What `sla.plan` returns."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.formats.output import check_folder, write_folder
from wanplan.report.sla import sla_page, sla_text
from wanplan.report.sla_tables import SlaTables

SLA_FILES = (
    "decisions.csv",
    "reservations.csv",
    "links.csv",
    "recovery.csv",
    "backups.csv",
    "summary.json",
    "report.html",
)


class Admissions:
    """Decisions and verified reservations, as `wanplan.sla.plan` returns them. Rates are in Mbit/s.

    Tables are polars dataframes. `print` gives the summary that the command shows.
    """

    def __init__(
        self,
        tables: SlaTables,
        method: str,
        criterion: str,
        status: str,
        seconds: dict[str, float],
        warnings: tuple[str, ...],
        inputs: list[str],
    ) -> None:
        self._tables, self._criterion, self._inputs = tables, criterion, inputs
        self.method = method
        self.status = status
        """`solved`, or why some requests are undecided: `time limit` or `interrupted`."""
        self.decisions = tables.decisions()
        """A row per request: `request, admitted, availability, reason`, the offers, and more."""
        self.admitted = int(self.decisions["admitted"].sum())
        self.revenue = float(self.decisions.filter("admitted")["price"].sum())
        self.seconds = seconds
        self.warnings = warnings

    @cached_property
    def reservations(self) -> pl.DataFrame:
        """A row per reserved tunnel: `request, source, target, rate, links`."""
        return self._tables.reservations()

    @cached_property
    def links(self) -> pl.DataFrame:
        """A row per direction, with the most that it has `reserved` at any time."""
        return self._tables.links()

    @cached_property
    def recovery(self) -> pl.DataFrame:
        """A row per failure: `failed, hit, lost, displaced, revenue, revenue_without, bound`."""
        return self._tables.recovery()

    @cached_property
    def backups(self) -> pl.DataFrame:
        """The allocation during each failure: `failed, request, source, target, rate, links`."""
        return self._tables.backup_rows()

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        heading = {"method": self.method, "criterion": self._criterion, "status": self.status}
        figures = self._tables.figures(self.decisions, self.recovery)
        return heading | figures | {"seconds": dict(self.seconds), "warnings": list(self.warnings)}

    def write(self, folder: str | PathLike[str], *, report: bool = True) -> None:
        """Write each table as CSV, with `summary.json` and `report.html`, all of them or none."""
        check_folder(Path(folder), SLA_FILES, self._inputs)
        page = sla_page(self._tables, self.summary, self.decisions, self.recovery) if report else None
        backups = (self.recovery, self.backups) if len(self.recovery) else (None, None)
        contents = self.decisions, self.reservations, self.links, *backups, self.summary, page
        write_folder(folder, dict(zip(SLA_FILES, contents, strict=True)))

    def __str__(self) -> str:
        return sla_text(self.summary, self.decisions)

    def __repr__(self) -> str:
        return f"<Admissions {self.method}: {self.admitted} of {len(self.decisions)} requests>"
