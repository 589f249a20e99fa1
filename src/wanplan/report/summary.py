"""The short account of a plan that `wanplan solve` prints."""

from typing import Any

import polars as pl

from wanplan.report.text import labelled, rate_text, section

_ROWS = 5


def summary_text(summary: dict[str, Any], links: pl.DataFrame, pairs: pl.DataFrame) -> str:
    sections = [
        _headline(summary),
        _classes(summary),
        _busiest(links),
        _short(pairs),
        _upgrades(summary, links),
    ]
    return "\n\n".join(filter(None, sections))


def _headline(summary: dict[str, Any]) -> str:
    objective, bound, demand = summary["objective"], summary["bound"], summary["demand"]
    claim = {
        "max-flow": f"carries more than {rate_text(bound)}",
        "min-mlu": f"peaks below {bound:.2%}",
        "concurrent": f"gives every pair more than {bound:.2%}",
    }[objective]
    share = summary["carried"] / demand if demand else 1.0
    stopped = "" if summary["status"] == "solved" else f" ({summary['status']})"
    rows = [
        ("Objective", f"{objective}, by {summary['method']} in {summary['seconds']['solve']:.2f} s{stopped}"),
        ("Carried", f"{rate_text(summary['carried'])} of {rate_text(demand)} ({share:.2%})"),
        ("Peak load", f"{summary['max_utilization']:.2%} of a link's capacity"),
        ("Proven gap", f"{summary['gap']:.3%}: over {summary['bound_covers']}, no plan {claim}"),
    ]
    return labelled(*rows)


def _classes(summary: dict[str, Any]) -> str:
    rows = [
        (
            str(each["class"]),
            f"{rate_text(each['carried'])} of {rate_text(each['demand'])}",
            f"gap {each['gap']:.3%}",
        )
        for each in summary.get("classes", [])
    ]
    return section("Classes", rows)


def _busiest(links: pl.DataFrame) -> str:
    top = _top(links, pl.col("utilization").round(6), "capacity")
    rows = [
        (row["link"], _ends(row), f"{row['utilization']:.1%} of {rate_text(row['capacity'])}") for row in top
    ]
    return section("Busiest links", rows)


def _short(pairs: pl.DataFrame) -> str:
    rows = [
        (_ends(row), f"{rate_text(row['short'])} short of {rate_text(row['rate'])}", row["cause"])
        for row in _top(pairs, pl.col("short"), "rate")
    ]
    return section(f"Demands that are short ({pairs['cause'].count():,} of {len(pairs):,})", rows)


def _upgrades(summary: dict[str, Any], links: pl.DataFrame) -> str:
    if summary["objective"] == "max-flow":
        top = _top(links, pl.col("price").round(2), "utilization")
        rows = [(row["link"], _ends(row), f"{row['price']:.2f} Mbit/s more per Mbit/s added") for row in top]
    else:
        top = _top(links, pl.col("price") * ((pl.col("price") * pl.col("capacity")) > 0.001), "utilization")
        rows = [
            (row["link"], _ends(row), f"{row['price'] * row['capacity']:.1%} of the bottleneck")
            for row in top
        ]
    return section("Where capacity would buy most", rows)


def _top(table: pl.DataFrame, by: pl.Expr, then: str) -> list[dict[str, Any]]:
    return (
        table.lazy()
        .filter(by > 0)
        .sort(by, then, descending=True, maintain_order=True)
        .head(_ROWS)
        .collect()
        .to_dicts()
    )


def _ends(row: dict[str, Any]) -> str:
    return f"{row['source']} -> {row['target']}"
