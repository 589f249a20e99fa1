"""A rerouting as text and as a page."""

from pathlib import Path
from typing import Any

import polars as pl

from wanplan.report.page.document import Style, facts, notes, render, table
from wanplan.report.page.network_map import network_map, view
from wanplan.report.rerouting_tables import ReroutingTables
from wanplan.report.text import counted, ends_text, labelled, rate_text, section

_MOST_LINES = 5
_ENDS: dict[str, tuple[str, Style]] = {"source": ("From", "text"), "target": ("To", "text")}


def rerouting_text(summary: dict[str, Any], routes: pl.DataFrame, links: pl.DataFrame) -> str:
    moved = [
        (str(row["flow"]), ends_text(row), rate_text(row["rate"]), row["links"][:70])
        for row in _largest_moved(routes).head(_MOST_LINES).to_dicts()
    ]
    busiest = [
        (row["link"], ends_text(row), f"{row['ecmp_utilization']:.1%}", f"{row['utilization']:.1%}")
        for row in _busiest(links).head(_MOST_LINES).to_dicts()
    ]
    parts = (
        labelled(*_facts(summary)),
        section("Busiest links", [("Link", "Direction", "Before", "After"), *busiest]),
        section("Largest moved flows", moved),
    )
    return "\n\n".join(filter(None, parts))


def rerouting_page(
    tables: ReroutingTables,
    summary: dict[str, Any],
    routes: pl.DataFrame,
    weights: pl.DataFrame,
    links: pl.DataFrame,
) -> bytes:
    loads: dict[str, tuple[str, Style]] = {
        "link": ("Link", "text"),
        **_ENDS,
        "ecmp_utilization": ("Before", "share"),
        "utilization": ("After", "share"),
    }
    flows: dict[str, tuple[str, Style]] = {
        "flow": ("Flow", "text"),
        **_ENDS,
        "rate": ("Rate", "rate"),
        "changes": ("Changes", "number"),
        "links": ("Path", "text"),
    }
    costs: dict[str, tuple[str, Style]] = {
        "flow": ("Flow", "text"),
        "link": ("Link", "text"),
        **_ENDS,
        "normal": ("Normal", "number"),
        "weight": ("For this flow", "number"),
    }
    network, as_text = tables.flows.network, pl.col("flow").cast(pl.String)
    views = [
        view("Rerouted", links["utilization"].to_numpy()),
        view("Before", links["ecmp_utilization"].to_numpy()),
    ]
    sections = [
        network_map(network, views),
        facts("Result", _facts(summary)),
        table("Busiest links", _busiest(links.with_row_index("row")), loads, picks="arc"),
        table("Moved flows", _largest_moved(routes).with_columns(as_text), flows),
        table("Changed costs", weights.with_columns(as_text), costs),
        notes("Warnings", summary["warnings"]),
    ]
    return render(f"Large flows on {Path(network.origin).name}", Path(tables.table.origin).name, sections)


def _facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    changes = f"{counted(summary['weight_changes'], 'change')} for {counted(summary['hops'], 'hop')}"
    stopped = "" if summary["status"] == "solved" else f" ({summary['status']})"
    return [
        (
            "Peak load",
            "{max_utilization:.2%}, from {ecmp_max_utilization:.2%} under ECMP".format_map(summary),
        ),
        (
            "Proof",
            "{ratio:.4f} times the bound of {bound:.2%}, which holds for split flows".format_map(summary),
        ),
        (
            "Flows",
            "{moved:,} of {flows:,} moved, and {pinned:,} pinned to one of their ties".format_map(summary),
        ),
        ("Costs", f"{changes}; the normal ones are multiplied by {summary['weight_scale']:,}"),
        ("Method", f"{summary['method']}{stopped}"),
    ]


def _largest_moved(routes: pl.DataFrame) -> pl.DataFrame:
    return routes.filter("moved").sort("rate", descending=True, maintain_order=True)


def _busiest(links: pl.DataFrame) -> pl.DataFrame:
    return links.sort(
        pl.max_horizontal("utilization", "ecmp_utilization"), descending=True, maintain_order=True
    )
