"""What `replay` returns."""

from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.formats.output import check_folder, write_folder
from wanplan.report.playback import methods_table, playback_page, playback_text

PLAYBACK_FILES = ("steps.csv", "methods.csv", "summary.json", "report.html")


class Playback:
    """Traffic carried and moved over time, as `wanplan.replay` returns it. Rates are in Mbit/s."""

    def __init__(
        self,
        origin: str,
        objective: str,
        steps: list[pl.DataFrame],
        outages: int,
        status: str,
        seconds: dict[str, float],
        warnings: tuple[str, ...],
        inputs: list[str],
    ) -> None:
        self._origin, self._outages, self._inputs = origin, outages, inputs
        self.objective = objective
        self.status = status
        self.steps = pl.concat(steps)
        """A row per method and matrix: `method, time, demand, carried, moved, max_utilization` and more."""
        self.methods = methods_table(self.steps)
        """A row per method: `method, carried_share, median_share, moved_share, plans, seconds` and more."""
        self.seconds = seconds
        self.warnings = warnings

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return {
            "method": ",".join(self.methods["method"]),
            "objective": self.objective,
            "status": self.status,
            "matrices": self.steps["time"].n_unique(),
            "outages": self._outages,
            "methods": self.methods.to_dicts(),
            "seconds": dict(self.seconds),
            "warnings": list(self.warnings),
        }

    def write(self, folder: str | PathLike[str], *, report: bool = True) -> None:
        """Write `steps.csv`, `methods.csv`, `summary.json` and `report.html`, all of them or none."""
        check_folder(Path(folder), PLAYBACK_FILES, self._inputs)
        page = playback_page(self._origin, self.summary, self.steps, self.methods) if report else None
        write_folder(
            folder, dict(zip(PLAYBACK_FILES, (self.steps, self.methods, self.summary, page), strict=True))
        )

    def __str__(self) -> str:
        return playback_text(self.summary)

    def __repr__(self) -> str:
        return f"<Playback {self.summary['method']}: {self.summary['matrices']} matrices>"
