"""What `traffic.from_flows` returns."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.formats.flows.batch import address_text
from wanplan.formats.output import Content, check_folder, write_folder
from wanplan.formats.tables.times import time_label
from wanplan.matrices.meter import Meter, addresses_in
from wanplan.model.flows import MBITS_A_BYTE
from wanplan.report.text import labelled, rate_text

MEASUREMENT_FILES = ("demands.csv", "flows.csv", "summary.json")


class Measurement:
    """Measured traffic, as `wanplan.traffic.from_flows` returns it. Rates are in Mbit/s."""

    def __init__(
        self,
        meter: Meter,
        period: float,
        is_timed: bool,
        skipped: int,
        seconds: dict[str, float],
        warnings: tuple[str, ...],
        inputs: list[str],
    ) -> None:
        self._meter, self._period, self._is_timed = meter, period, is_timed
        self._skipped, self._seconds, self._inputs = skipped, seconds, inputs
        self.unmatched_share: float = meter.unmatched_bytes / (meter.bytes or 1)
        """The share of all bytes whose source or destination is in no site."""
        self.warnings = warnings

    @cached_property
    def demands(self) -> pl.DataFrame:
        """`source, target, rate`, after `time` where there are intervals."""
        interval, totals = self._meter.interval, self._meter.by_interval.table()
        if interval is None or not self._is_timed:
            summed = totals.group_by("source", "target", maintain_order=True).agg(pl.col("bytes").sum())
            return self._rates(summed, self._period)
        labels = {slot: time_label(slot * interval) for slot in totals["slot"].unique()}
        time = totals["slot"].replace_strict(labels, return_dtype=pl.String).cast(pl.String).alias("time")
        return self._rates(totals, interval).insert_column(0, time)

    @cached_property
    def flows(self) -> pl.DataFrame | None:
        """A row per pair of addresses: `flow, source, target, rate, src_prefix, dst_prefix`."""
        if self._meter.by_addresses is None:
            return None
        totals = self._meter.by_addresses.table()
        source, target = (
            pl.Series(map(address_text, each), dtype=pl.String) for each in addresses_in(totals)
        )
        rates = self._rates(totals, self._period).insert_column(0, (source + ">" + target).alias("flow"))
        return rates.with_columns(src_prefix=_as_prefix(source), dst_prefix=_as_prefix(target))

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        meter = self._meter
        return {
            "method": "from-flows",
            "records": meter.records,
            "skipped": self._skipped,
            "bytes": meter.bytes,
            "unmatched_share": self.unmatched_share,
            "local_share": meter.local_bytes / (meter.bytes or 1),
            "start": time_label(meter.first) if self._is_timed else None,
            "end": time_label(meter.last) if self._is_timed else None,
            "period": self._period,
            "matrices": self.demands["time"].n_unique() if "time" in self.demands else 1,
            "pairs": self.demands.select("source", "target").unique().height,
            "flows": None if self.flows is None else len(self.flows),
            "seconds": dict(self._seconds),
            "warnings": list(self.warnings),
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Write `demands.csv`, `flows.csv` and `summary.json`, all of them or none."""
        check_folder(Path(folder), MEASUREMENT_FILES, self._inputs)
        contents: tuple[Content | None, ...] = self.demands, self.flows, self.summary
        write_folder(folder, dict(zip(MEASUREMENT_FILES, contents, strict=True)))

    def __str__(self) -> str:
        summary = self.summary
        span = f", from {summary['start']} to {summary['end']}" if self._is_timed else ""
        flows = "" if self.flows is None else f", {len(self.flows):,} endpoint flows"
        local, unmatched = summary["local_share"], self.unmatched_share
        crossing = max(1 - local - unmatched, 0)
        return labelled(
            ("Records", f"{summary['records']:,} in {self._period:,.0f} s{span}"),
            ("Mean rate", rate_text(summary["bytes"] * MBITS_A_BYTE / self._period)),
            (
                "Bytes",
                f"{crossing:.2%} between sites, {local:.2%} within one, {unmatched:.2%} unmatched",
            ),
            ("Result", f"{summary['matrices']:,} matrices of {summary['pairs']:,} pairs{flows}"),
        )

    def _rates(self, totals: pl.DataFrame, seconds: float) -> pl.DataFrame:
        names = pl.Series(self._meter.sites.names, dtype=pl.String)
        ends = {end: names.gather(totals[end]) for end in ("source", "target")}
        return pl.DataFrame(ends | {"rate": totals["bytes"] * (MBITS_A_BYTE / seconds)})


def _as_prefix(addresses: pl.Series) -> pl.Expr:
    return pl.lit(addresses) + pl.when(addresses.str.contains(":")).then(pl.lit("/128")).otherwise(
        pl.lit("/32")
    )
