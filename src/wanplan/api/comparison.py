"""What `compare` returns."""

from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.formats.output import check_folder, write_folder
from wanplan.report.comparison import comparison_page, comparison_text, with_quality

COMPARISON_FILES = ("methods.csv", "summary.json", "report.html")


class Comparison:
    """Methods side by side, as `wanplan.compare` returns them. `print` gives the command's table."""

    def __init__(
        self,
        origin: str,
        objective: str,
        demand: float,
        rows: list[dict[str, Any]],
        seconds: dict[str, float],
        warnings: tuple[str, ...],
        inputs: list[str],
    ) -> None:
        self._origin, self._demand, self._inputs = origin, demand, inputs
        self.objective = objective
        self.methods = with_quality(pl.DataFrame(rows), objective)
        """A row per method: `method, value, gap, seconds, quality` and more."""
        self.seconds = seconds
        self.warnings = warnings

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return {
            "method": ",".join(self.methods["method"]),
            "objective": self.objective,
            "demand": self._demand,
            "methods": self.methods.to_dicts(),
            "seconds": dict(self.seconds),
            "warnings": list(self.warnings),
        }

    def write(self, folder: str | PathLike[str], *, report: bool = True) -> None:
        """Write `methods.csv`, `summary.json` and `report.html`, all of them or none."""
        check_folder(Path(folder), COMPARISON_FILES, self._inputs)
        page = comparison_page(self._origin, self.summary, self.methods) if report else None
        write_folder(folder, dict(zip(COMPARISON_FILES, (self.methods, self.summary, page), strict=True)))

    def __str__(self) -> str:
        return comparison_text(self.summary)

    def __repr__(self) -> str:
        return f"<Comparison {self.objective}: {self.summary['method']}>"
