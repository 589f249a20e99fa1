"""What `assign` returns."""

import time
from collections.abc import Callable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.endpoints.planner import Served
from wanplan.formats.output import check_folder, write_folder
from wanplan.report.assignment import assignment_page, assignment_text
from wanplan.report.assignment_tables import AssignmentTables

ASSIGNMENT_FILES = ("assignment.parquet", "tunnels.csv", "links.csv", "summary.json", "report.html")


class Assignment:
    """A verified tunnel for each flow, as `wanplan.assign` returns it. Rates are in Mbit/s.

    Tables are polars dataframes, built on first use. `print` gives the summary that the command shows.
    """

    def __init__(
        self,
        tables: AssignmentTables,
        method: str,
        status: str,
        changes: dict[str, dict[str, float]] | None,
        hashed: Callable[[], list[Served]] | None,
        seconds: dict[str, float],
        warnings: tuple[str, ...],
        inputs: list[str],
    ) -> None:
        self._tables, self._changes, self._hashed, self._inputs = tables, changes, hashed, inputs
        self.method = method
        self.status = status
        """`solved`, or why the search was cut short: `time limit` or `interrupted`."""
        self.classes = tables.classes()
        """A row per class: `class, flows, demand, carried, bound, gap, mean_latency, stretch` and more."""
        self.demand = float(self.classes["demand"].sum())
        self.carried = float(self.classes["carried"].sum())
        self.gap: float | None = max(self.classes["gap"].drop_nulls(), default=None)
        """The largest of any class, to the bound that holds even for split flows. Hashing has none."""
        self.max_utilization = float(tables.utilization.max(initial=0.0))
        self.moved = None if changes is None else int(changes["moved"]["flows"])
        """With `previous`, how many flows have another tunnel than they had."""
        self.seconds = seconds
        self.warnings = warnings

    @cached_property
    def assignment(self) -> pl.DataFrame:
        """A row per flow, in the input's order: `flow, tunnel, reason`. One of the last two is null."""
        return self._tables.assignment()

    @cached_property
    def unassigned(self) -> pl.DataFrame:
        """A row per flow without a tunnel: `flow, source, target, rate, class, reason`."""
        return self._tables.unassigned()

    @cached_property
    def tunnels(self) -> pl.DataFrame:
        """A row per tunnel in use: `tunnel, source, target, links, flows, rate` and what it offers."""
        return self._tables.tunnels()

    @cached_property
    def links(self) -> pl.DataFrame:
        """A row per direction: `link, source, target, capacity, load, background, utilization`."""
        return self._tables.links()

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        names, tables = "method status demand carried gap max_utilization moved", self._tables
        return {name: getattr(self, name) for name in names.split()} | {
            "bound_covers": "all paths" if tables.routes[0].any_path else "these tunnels",
            "flows": int(self.classes["flows"].sum()),
            "carried_flows": int(self.classes["carried_flows"].sum()),
            "tunnels": len(tables.ids),
            "next_tunnel": tables.next_id,
            "delivered": tables.delivered,
            "overloaded": tables.overloaded,
            "classes": self.classes.to_dicts(),
            "unassigned": tables.reasons(),
            "failed": tables.failed_links(),
            "changes": self._changes,
            "seconds": dict(self.seconds),
            "warnings": list(self.warnings),
        }

    def write(self, folder: str | PathLike[str], *, report: bool = True) -> None:
        """Write `assignment.parquet`, `tunnels.csv`, `links.csv`, the summary and the report, or nothing."""
        check_folder(Path(folder), ASSIGNMENT_FILES, self._inputs)
        page = None
        if report:
            began = time.perf_counter()
            page = assignment_page(self._tables, self.summary, self._hashed() if self._hashed else None)
            self.seconds["report"] = time.perf_counter() - began
        contents = self.assignment, self.tunnels, self.links, self.summary, page
        write_folder(folder, dict(zip(ASSIGNMENT_FILES, contents, strict=True)))

    def __str__(self) -> str:
        return assignment_text(self.summary)

    def __repr__(self) -> str:
        return f"<Assignment {self.method}: {self.carried:.6g} of {self.demand:.6g} Mbit/s>"
