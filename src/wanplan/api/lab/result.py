"""What a lab returns."""

from os import PathLike
from typing import Any

import polars as pl

from wanplan.formats.output import write_folder
from wanplan.report.text import counted, labelled, section

LAB_FILES = ("checks.csv", "summary.json")
_FAILED = "Traffic did not follow the plan. A busy machine can cause that, so try again on an idle one."


Check = dict[str, Any]


def all_passed(checks: list[Check]) -> bool:
    return all(each["passed"] for each in checks)


class LabResult:
    """What a lab measured. `print` gives the command's table."""

    def __init__(
        self,
        name: str,
        checks: list[Check],
        facts: dict[str, str],
        seconds: dict[str, float],
        repeats: int = 0,
    ) -> None:
        self._name, self._facts, self.seconds = name, facts, seconds
        self.checks = pl.DataFrame(checks, infer_schema_length=None)
        """A row per measurement, with its `stage` and whether it `passed`."""
        self.passed = bool(self.checks["passed"].all())
        """Whether all traffic followed the plan."""
        self.repeats = repeats
        """How often a measurement failed while the machine stalled, and was taken again."""

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return {
            "method": self._name,
            "passed": self.passed,
            "repeats": self.repeats,
            "checks": self.checks.to_dicts(),
            "seconds": dict(self.seconds),
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Write `checks.csv` and `summary.json`, both or neither."""
        write_folder(folder, dict(zip(LAB_FILES, (self.checks, self.summary), strict=True)))

    def __str__(self) -> str:
        header = [name.replace("_", " ").capitalize() for name in self.checks.columns]
        rows = [list(map(_cell, row)) for row in self.checks.rows()]
        verdict = "Traffic followed the plan." if self.passed else _FAILED
        again = f"{counted(self.repeats, 'measurement')} that failed while the machine stalled"
        facts = self._facts | ({"Repeated": again} if self.repeats else {})
        return "\n\n".join([labelled(*facts.items()), section("Measured", [header, *rows]), verdict])

    def __repr__(self) -> str:
        return f"<LabResult {self._name}: {'passed' if self.passed else 'failed'}>"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)
