"""What `failures` returns."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.formats.output import check_folder, write_folder
from wanplan.report.study_page import study_page
from wanplan.report.study_summary import study_text
from wanplan.report.study_tables import StudyTables

STUDY_FILES = ("scenarios.csv", "links.csv", "pairs.csv", "summary.json", "report.html")


class FailureStudy:
    """What each failure does, as `wanplan.failures` returns it. Rates are in Mbit/s.

    Tables are polars dataframes, built on first use. `print` gives the summary that the command shows.
    """

    def __init__(
        self,
        tables: StudyTables,
        status: str,
        seconds: dict[str, float],
        warnings: tuple[str, ...],
        inputs: list[str],
    ) -> None:
        self._tables, self._inputs = tables, inputs
        self.response: str = tables.response
        self.status = status
        """`solved`, or why scenarios are missing: `time limit` or `interrupted`."""
        examined = tables.study.examined
        self.unexamined = None if examined is None else max(1 - examined, 0.0)
        """The probability of the states of the links that no scenario covers, where links state theirs."""
        self.seconds = seconds
        self.warnings = warnings

    @cached_property
    def scenarios(self) -> pl.DataFrame:
        """A row per scenario: `failed, carried, max_utilization, delivered, lost` and more."""
        return self._tables.scenarios()

    @cached_property
    def links(self) -> pl.DataFrame:
        """A row per direction: `link, source, target, capacity, utilization, worst_utilization, cause`."""
        return self._tables.links()

    @cached_property
    def pairs(self) -> pl.DataFrame:
        """A row per pair and class: `source, target, rate, delivered, worst_delivered, cause` and more."""
        return self._tables.pairs()

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        summary = self._tables.figures(self.scenarios) | {
            "status": self.status,
            "unexamined": self.unexamined,
        }
        return summary | {"seconds": dict(self.seconds), "warnings": list(self.warnings)}

    def write(self, folder: str | PathLike[str], *, report: bool = True) -> None:
        """Write `scenarios.csv`, `links.csv`, `pairs.csv`, `summary.json` and `report.html`, all or none."""
        check_folder(Path(folder), STUDY_FILES, self._inputs)
        tables = self.scenarios, self.links, self.pairs
        page = study_page(self._tables, self.summary, *tables) if report else None
        write_folder(folder, dict(zip(STUDY_FILES, (*tables, self.summary, page), strict=True)))

    def __str__(self) -> str:
        return study_text(self.summary, self.links, self.pairs)

    def __repr__(self) -> str:
        return f"<FailureStudy {self.response}: {len(self._tables.study.scenarios)} scenarios>"
