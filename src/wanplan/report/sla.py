"""Admissions as text and as a page."""

from pathlib import Path
from typing import Any

import polars as pl

from wanplan.model.load import utilization_of
from wanplan.report.page.document import Style, facts, notes, render, table
from wanplan.report.page.network_map import network_map, view
from wanplan.report.sla_tables import SlaTables
from wanplan.report.text import counted, labelled, nines_text, rate_text, section

_MOST_LINES = 12
_MOST_REFUSALS = 3


def sla_text(summary: dict[str, Any], decisions: pl.DataFrame) -> str:
    targets = [
        (
            nines_text(row["target"]),
            f"{row['admitted']:,} of {row['requests']:,}",
            "-" if row["least_availability"] is None else nines_text(row["least_availability"]),
        )
        for row in summary["targets"][-_MOST_LINES:]
    ]
    refused = decisions.filter(~pl.col("admitted")).select("request", "reason")
    parts = (
        labelled(*_facts(summary)),
        section("Targets", [("Target", "Admitted", "Least availability"), *targets]),
        section(
            "First refusals" if len(refused) > _MOST_REFUSALS else "Refusals",
            refused.head(_MOST_REFUSALS).rows(),
        ),
    )
    return "\n\n".join(filter(None, parts))


def _facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        (
            "Admitted",
            f"{summary['admitted']:,} of {counted(summary['requests'], 'request')}; "
            f"{summary['met']:,} meet their target",
        ),
        ("Revenue", f"{summary['revenue']:,.10g} of {summary['offered_revenue']:,.10g}"),
        ("Reserved", f"{rate_text(summary['reserved_rate'])} for {rate_text(summary['sold_rate'])} sold"),
    ]
    if summary["refused"]:
        rows.append(
            ("Refused", ", ".join(f"{count:,} {cause}" for cause, count in summary["refused"].items()))
        )
    if worst := summary["worst_failure"]:
        loss = f"at worst ({worst['failed']}), {counted(worst['lost'], 'request')} lost"
        loss += f" and a revenue of {worst['revenue']:,.10g}"
        rows.append(("Backups", loss if worst["lost"] else "no single failure costs a refund"))
    speed = (
        ""
        if summary["decision_ms"] is None
        else f", {summary['decision_ms']:.3g} ms a decision at the median"
    )
    return [*rows, ("Method", f"{summary['method']}{speed}")]


def availability_text(rows: pl.DataFrame) -> str:
    """Those that miss their target come first."""
    held = rows.filter("reserved").sort("met", maintain_order=True)
    lines = [
        (
            row["request"],
            nines_text(row["availability"]),
            nines_text(row["target"]),
            "yes" if row["met"] else "no",
        )
        for row in held.head(_MOST_LINES).to_dicts()
    ]
    title = (
        f"{held['met'].sum():,} of the {counted(len(held), 'request')} with reservations meet their target"
    )
    return section(title, [("Request", "Availability", "Target", "Met"), *lines])


def sla_page(
    tables: SlaTables, summary: dict[str, Any], decisions: pl.DataFrame, recovery: pl.DataFrame
) -> bytes:
    targets: dict[str, tuple[str, Style]] = {
        "target": ("Target", "nines"),
        "requests": ("Requests", "number"),
        "admitted": ("Admitted", "number"),
        "met": ("Met", "number"),
        "least_availability": ("Least given", "nines"),
    }
    asked: dict[str, tuple[str, Style]] = {
        "request": ("Request", "text"),
        "rate": ("Rate", "rate"),
        "target": ("Target", "nines"),
    }
    offers: dict[str, tuple[str, Style]] = {
        "cause": ("Cause", "text"),
        "best_availability": ("Best on offer", "nines"),
        "best_rate": ("Most on offer", "rate"),
    }
    failures: dict[str, tuple[str, Style]] = {
        "failed": ("Failed", "text"),
        "hit": ("Hit", "number"),
        "lost": ("Lost", "number"),
        "revenue": ("Revenue", "number"),
        "revenue_without": ("With no backup", "number"),
    }
    network, admitted = tables.network, decisions.filter("admitted").sort("met", maintain_order=True)
    sections = [
        network_map(network, [view("Reserved", utilization_of(network, tables.load))]),
        facts("Result", _facts(summary)),
        table("Targets", pl.DataFrame(summary["targets"], infer_schema_length=None), targets),
        table(
            "Refused",
            decisions.filter(~pl.col("admitted")),
            asked | offers,
            note="The offers are an availability at that rate, and a rate at that target.",
        ),
        table("Admitted", admitted, asked | {"availability": ("Availability", "nines")}),
        table(
            "Failures",
            recovery.sort("revenue", maintain_order=True),
            failures,
            note="Revenue is after refunds.",
        ),
        notes("Warnings", summary["warnings"]),
    ]
    return render(f"SLAs on {Path(network.origin).name}", Path(tables.table.origin).name, sections)
