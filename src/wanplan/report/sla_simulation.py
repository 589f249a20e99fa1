"""A simulation of admission methods, as text and as a page."""

from pathlib import Path
from typing import Any

import polars as pl

from wanplan.report.page.document import LINE_COLORS, Section, Style, chart, notes, render, table
from wanplan.report.text import counted, section

_SHARES = {
    "admitted_share": "Admitted",
    "promised_share": "Promised",
    "met_share": "Met",
    "met_share_with_backups": "Met, backed up",
}
_NOTE = (
    "Shares of all arrivals. Promised: the exact availability reaches the target. "
    "Met: it was reached over the request's life, which is a matter of luck too."
)


def simulation_text(summary: dict[str, Any]) -> str:
    rows = [
        (
            row["method"],
            *("-" if row[name] is None else f"{row[name]:.1%}" for name in _SHARES),
            *(
                "-" if row[name] is None else f"{row[name]:,.0f}"
                for name in ("revenue", "revenue_with_backups")
            ),
            f"{row['observed_downtime']:.3%} +-{row['margin']:.3%}",
            f"{row['stated_downtime']:.3%}",
            f"{row['decision_ms']:.3g} ms",
        )
        for row in summary["methods"]
    ]
    header = "Method", *_SHARES.values(), "Revenue", "Backed up", "Downtime", "Stated", "Decision"
    return section(_title(summary), [header, *rows])


def simulation_page(origin: str, summary: dict[str, Any], methods: pl.DataFrame) -> bytes:
    columns: dict[str, tuple[str, Style]] = {
        "method": ("Method", "text"),
        **{name: (title, "share") for name, title in _SHARES.items()},
        "revenue": ("Revenue", "number"),
        "revenue_with_backups": ("Backed up", "number"),
        "decision_ms": ("Decision (ms)", "number"),
    }
    charts = [_shares(methods), _agreement(methods)] if len(methods) else []
    sections = [table("Methods", methods, columns, note="Revenue is after refunds."), *charts]
    return render(
        f"SLAs on {Path(origin).name}", _title(summary), [*sections, notes("Warnings", summary["warnings"])]
    )


def _shares(methods: pl.DataFrame) -> Section:
    traces = [
        {
            "type": "bar",
            "name": title,
            "x": methods["method"].to_list(),
            "y": methods[name].to_list(),
            "marker": {"color": color},
        }
        for (name, title), color in zip(_SHARES.items(), LINE_COLORS, strict=False)
        if not methods[name].has_nulls()
    ]
    layout = {"yaxis": {"tickformat": ".0%", "hoverformat": ".1%"}, "legend": {}, "showlegend": True}
    return chart("Requests that meet their target", traces, layout, _NOTE, height=300)


def _agreement(methods: pl.DataFrame) -> Section:
    ratio = methods.select(pl.col("observed_downtime", "margin") / pl.col("stated_downtime")).fill_nan(None)
    trace = {
        "x": methods["method"].to_list(),
        "y": ratio["observed_downtime"].to_list(),
        "error_y": {"array": ratio["margin"].to_list()},
        "mode": "markers",
        "marker": {"size": 10, "color": LINE_COLORS[0]},
    }
    line = {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": 1,
        "y1": 1,
        "line": {"dash": "dot", "width": 1},
    }
    note = "On the reservations alone, with the 95% confidence interval over the runs."
    return chart("Observed downtime over the stated", [trace], {"shapes": [line]}, note, height=240)


def _title(summary: dict[str, Any]) -> str:
    days = f"{summary['duration'] / 86400:.4g} days"
    return f"{counted(summary['requests'], 'request')} in {days}, {summary['runs']:,} runs of failures"
