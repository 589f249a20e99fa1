"""Methods side by side, as text and as a page."""

from pathlib import Path
from typing import Any

import polars as pl

from wanplan.report.page.document import LINE_COLORS, Style, chart, notes, render, table
from wanplan.report.text import rate_text, section

_NOTE = "Time is for planning alone. Finding tunnels, and proving a heuristic's bound, are apart."
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star", "triangle-down", "cross")


def with_quality(methods: pl.DataFrame, objective: str) -> pl.DataFrame:
    """How near each value is to the best of them, as a share."""
    value = pl.col("value")
    share = value.min() / value if objective == "min-mlu" else value / value.max()
    return methods.insert_column(4, methods.select(quality=share.fill_nan(1.0)).to_series())


def comparison_text(summary: dict[str, Any]) -> str:
    shown = rate_text if _is_rate(summary) else "{:.2%}".format
    rows = [
        (
            row["method"],
            shown(row["value"]),
            f"{row['quality']:.2%}",
            f"{row['seconds']:.3g} s",
            f"{row['gap']:.3%} over {row['bound_covers']}"
            + ("" if row["status"] == "solved" else f" ({row['status']})"),
        )
        for row in summary["methods"]
    ]
    return section(_title(summary), [("Method", "Value", "Of the best", "Time", "Proven gap"), *rows])


def comparison_page(origin: str, summary: dict[str, Any], methods: pl.DataFrame) -> bytes:
    traces = [
        {
            "name": row["method"],
            "x": [max(row["seconds"], 1e-6)],
            "y": [row["quality"]],
            "mode": "markers",
            "marker": {
                "size": 14,
                "symbol": _SYMBOLS[at % len(_SYMBOLS)],
                "color": LINE_COLORS[at % len(LINE_COLORS)],
            },
            "cliponaxis": False,
        }
        for at, row in enumerate(summary["methods"])
    ]
    layout = {
        "xaxis": {
            "type": "log",
            "title": {"text": "Seconds"},
            "hoverformat": ".3~g",
            "dtick": "D2",
            "tickformat": "~g",
        },
        "yaxis": {"tickformat": ".1~%", "hoverformat": ".2%", "title": {"text": "Of the best value"}},
        "hovermode": "closest",
        "legend": {},
        "showlegend": True,
    }
    columns: dict[str, tuple[str, Style]] = {
        "method": ("Method", "text"),
        "value": ("Value", "rate" if _is_rate(summary) else "share"),
        "quality": ("Of the best", "share"),
        "seconds": ("Seconds", "number"),
        "gap": ("Proven gap", "share"),
        "bound_covers": ("Over", "text"),
        "paths": ("Paths", "number"),
        "status": ("Status", "text"),
    }
    sections = [
        chart("Quality against time", traces, layout, _NOTE, height=400),
        table("Methods", methods, columns),
        notes("Warnings", summary["warnings"]),
    ]
    return render(f"Methods on {Path(origin).name}", _title(summary), sections)


def _is_rate(summary: dict[str, Any]) -> bool:
    return summary["objective"] in ("max-flow", "max-min")


def _title(summary: dict[str, Any]) -> str:
    return f"{summary['objective']}, for {rate_text(summary['demand'])} of demand"
