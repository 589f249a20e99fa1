"""A replay as tables, as text and as a page."""

import html
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.model.series import Series
from wanplan.report.page.document import LINE_COLORS, Section, Style, chart, notes, render, table
from wanplan.report.text import section
from wanplan.timeline.playing import Stretch

_MOST_POINTS = 2000
_DASHES = ("solid", "dash", "dot", "dashdot")


def steps_table(method: str, series: Series, stretches: Iterable[Stretch]) -> pl.DataFrame:
    """A row for each matrix.

    `carried` is the mean over its time, and `seconds` is of the plans that came in it.
    """
    rows = [
        (*each[:5], *((each.installed.seconds, each.installed.gap) if each.installed else (None, None)))
        for each in stretches
    ]
    figures = dict.fromkeys(("duration", "carried", "max_utilization", "moved", "seconds", "gap"), pl.Float64)
    duration = pl.col("duration")
    steps = (
        pl.DataFrame(rows, {"slot": pl.Int64, **figures}, orient="row")
        .group_by("slot", maintain_order=True)
        .agg(
            (pl.col("carried") * duration).sum() / duration.sum(),
            pl.col("moved").sum(),
            pl.col("max_utilization").filter(duration > 0).max(),
            pl.col("seconds").count().alias("plans"),
            pl.col("seconds").mean(),
            pl.col("gap").max(),
            duration.sum(),
        )
    )
    slot = steps["slot"].to_numpy()
    known = {"method": method, "time": pl.Series(series.times).gather(slot), "demand": series.totals[slot]}
    return pl.DataFrame(known).hstack(steps.drop("slot"))


def methods_table(steps: pl.DataFrame) -> pl.DataFrame:
    demand, carried, duration = pl.col("demand"), pl.col("carried"), pl.col("duration")
    return steps.group_by("method", maintain_order=True).agg(
        carried_share=((carried * duration).sum() / (demand * duration).sum()).fill_nan(1.0),
        median_share=(carried / demand).fill_nan(1.0).median(),
        moved_share=(pl.col("moved").sum() / demand.sum()).fill_nan(0.0),
        median_moved_share=(pl.col("moved") / demand).fill_nan(0.0).median(),
        max_utilization=pl.col("max_utilization").max(),
        median_utilization=pl.col("max_utilization").median(),
        plans=pl.col("plans").sum(),
        seconds=pl.col("seconds").median(),
    )


def playback_text(summary: dict[str, Any]) -> str:
    rows = [
        (
            row["method"],
            f"{row['carried_share']:.3%} ({row['median_share']:.3%})",
            f"{row['moved_share']:.2%} ({row['median_moved_share']:.2%})",
            f"{row['max_utilization']:.1%} ({row['median_utilization']:.1%})",
            f"{row['plans']:,}",
            "" if row["seconds"] is None else f"{row['seconds']:.3g} s",
        )
        for row in summary["methods"]
    ]
    return section(
        _title(summary),
        [
            (
                "Method",
                "Carried (median)",
                "Moved a step (median)",
                "Peak load (median)",
                "Plans",
                "Each takes",
            ),
            *rows,
        ],
    )


def playback_page(origin: str, summary: dict[str, Any], steps: pl.DataFrame, methods: pl.DataFrame) -> bytes:
    columns: dict[str, tuple[str, Style]] = {
        "method": ("Method", "text"),
        "carried_share": ("Carried", "share"),
        "median_share": ("At the median", "share"),
        "moved_share": ("Moved a step", "share"),
        "median_moved_share": ("At the median", "share"),
        "max_utilization": ("Peak load", "share"),
        "median_utilization": ("At the median", "share"),
        "plans": ("Plans", "number"),
        "seconds": ("Seconds each", "number"),
    }
    demand = pl.col("demand")
    sections = [
        table("Methods", methods, columns),
        _over_time(
            "Traffic carried, as a share of the demand", steps, (pl.col("carried") / demand).fill_nan(1.0)
        ),
        _over_time(
            "Traffic moved, as a share of the demand", steps, (pl.col("moved") / demand).fill_nan(0.0)
        ),
        _over_time("Peak load", steps, pl.col("max_utilization")),
        notes("Warnings", summary["warnings"]),
    ]
    return render(f"Replay on {Path(origin).name}", _title(summary), sections)


def _over_time(title: str, steps: pl.DataFrame, share: pl.Expr) -> Section:
    traces, together = [], -(-steps["time"].n_unique() // _MOST_POINTS)
    for at, own in enumerate(steps.partition_by("method")):
        points = own.group_by(pl.int_range(pl.len()) // together, maintain_order=True).agg(
            pl.col("time").first(), share=share.mean().round(6)
        )
        line = {"color": LINE_COLORS[at % len(LINE_COLORS)], "dash": _DASHES[at % len(_DASHES)], "width": 1.6}
        times = [html.escape(time, quote=False) for time in points["time"]]
        traces.append(
            {
                "name": own["method"][0],
                "x": times,
                "y": points["share"].to_list(),
                "mode": "lines",
                "line": line,
            }
        )
    layout = {"yaxis": {"tickformat": ".1~%", "hoverformat": ".2%"}, "legend": {}, "showlegend": True}
    return chart(
        title, traces, layout, f"Each point is the mean of {together} matrices." if together > 1 else "", 230
    )


def _title(summary: dict[str, Any]) -> str:
    return (
        f"{summary['matrices']:,} matrices and {summary['outages']:,} outages, "
        f"planned for {summary['objective']}"
    )
