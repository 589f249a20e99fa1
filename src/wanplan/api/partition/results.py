"""What the two case studies' results have in common."""

from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from wanplan.formats.output import check_folder, write_folder


class CaseResult:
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

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.summary['method']}: {self.status}>"
