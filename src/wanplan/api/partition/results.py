"""What the two case studies' results have in common."""

from abc import ABC, abstractmethod
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from wanplan.formats.output import check_folder, write_folder
from wanplan.report.text import labelled


class CaseResult(ABC):
    FILES: ClassVar[tuple[str, ...]]
    """A CSV for each table of that name, and then the summary."""

    def __init__(self, summary: dict[str, Any], inputs: list[str]) -> None:
        self.summary, self._inputs = summary, inputs
        self.status: str = summary["status"]
        """`solved`; `infeasible` where that is proven; or `not found`.

        The tables are empty unless it is solved.
        """
        self.cause: str | None = summary["cause"]
        self.seconds: dict[str, float] = summary["seconds"]
        self.warnings: tuple[str, ...] = tuple(summary["warnings"])

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the tables and `summary.json`, all or none.

        Unless it is solved, earlier tables are removed.
        """
        check_folder(Path(folder), self.FILES, self._inputs)
        tables = [
            getattr(self, Path(name).stem) if self.status == "solved" else None for name in self.FILES[:-1]
        ]
        write_folder(folder, dict(zip(self.FILES, (*tables, self.summary), strict=True)))

    @abstractmethod
    def _figures(self) -> str:
        """The summary of a result that is solved."""

    def __str__(self) -> str:
        return labelled(("Status", self.status), ("Cause", self.cause)) if self.cause else self._figures()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.summary['method']}: {self.status}>"
