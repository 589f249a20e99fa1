"""What `sla.simulate` returns."""

from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.formats.output import check_folder, write_folder
from wanplan.report.sla_simulation import simulation_page, simulation_text

SIMULATION_FILES = ("methods.csv", "summary.json", "report.html")


class Simulation:
    """Methods side by side, as `wanplan.sla.simulate` returns them. `print` gives the command's table."""

    def __init__(
        self,
        origin: str,
        setting: dict[str, Any],
        rows: list[dict[str, Any]],
        seconds: dict[str, float],
        warnings: tuple[str, ...],
        inputs: list[str],
    ) -> None:
        self._origin, self._setting, self._inputs = origin, setting, inputs
        self.methods = pl.DataFrame(rows) if rows else pl.DataFrame(schema={"method": pl.String})
        """A row per method: `method, admitted_share, promised_share, met_share, revenue` and more."""
        self.seconds = seconds
        self.warnings = warnings

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        closing = {
            "methods": self.methods.to_dicts(),
            "seconds": dict(self.seconds),
            "warnings": list(self.warnings),
        }
        return {"method": ",".join(self.methods["method"])} | self._setting | closing

    def write(self, folder: str | PathLike[str], *, report: bool = True) -> None:
        """Write `methods.csv`, `summary.json` and `report.html`, all of them or none."""
        check_folder(Path(folder), SIMULATION_FILES, self._inputs)
        page = simulation_page(self._origin, self.summary, self.methods) if report else None
        write_folder(folder, dict(zip(SIMULATION_FILES, (self.methods, self.summary, page), strict=True)))

    def __str__(self) -> str:
        return simulation_text(self.summary)

    def __repr__(self) -> str:
        return f"<Simulation: {self.summary['method']}>"
