"""Adding flow records up into matrices and endpoint flows, in memory that does not grow with the input."""

import math

import numpy as np
import polars as pl

from wanplan.forest.sites import SiteMap
from wanplan.matrices.intervals import pieces_of
from wanplan.model.arrays import Floats
from wanplan.model.errors import InputError
from wanplan.model.flows import Addresses, Records

_MOST_TOTALS = 200_000_000
_ADDRESS_HALVES = ("source_high", "source_low", "target_high", "target_low")


class Totals:
    """Bytes by key. Parts are merged whenever they have outgrown the last merge, which keeps that cheap."""

    def __init__(self, way_out: str) -> None:
        self._parts: list[pl.DataFrame] = []
        self._way_out = way_out

    def add(self, rows: pl.DataFrame) -> None:
        self._parts.append(_summed(rows))
        if sum(map(len, self._parts[1:])) > len(self._parts[0]):
            self._parts = [_summed(pl.concat(self._parts))]
            if len(self._parts[0]) > _MOST_TOTALS:
                raise InputError(f"The result is past the limit of {_MOST_TOTALS:,} rows. {self._way_out}")

    def table(self) -> pl.DataFrame:
        return _summed(pl.concat(self._parts)).sort(pl.exclude("bytes"))


def _summed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by(pl.exclude("bytes")).agg(pl.col("bytes").sum())


class Meter:
    """Takes records whose counts are scaled and whose times are all known."""

    def __init__(self, sites: SiteMap, interval: float | None, *, keep_flows: bool) -> None:
        self.sites, self.interval = sites, interval
        self.first, self.last = math.inf, -math.inf
        self.records = 0
        self.bytes = self.unmatched_bytes = self.local_bytes = 0.0
        self.by_interval = Totals("Give a longer --interval.")
        self.by_addresses = Totals("Give --no-flows.") if keep_flows else None
        self._strangers: dict[bytes, float] = {}

    def add(self, records: Records) -> None:
        if not len(records):
            return
        self.first, self.last = min(self.first, records.start.min()), max(self.last, records.end.max())
        self.records += len(records)
        source, target = self.sites.sites_of(records.source), self.sites.sites_of(records.target)
        unmatched = (source < 0) | (target < 0)
        crossing = ~unmatched & (source != target) & (records.size > 0)
        self.bytes += float(records.size.sum())
        self.unmatched_bytes += float(records.size[unmatched].sum())
        self.local_bytes += float(records.size[~unmatched & ~crossing].sum())
        self._note_strangers(
            np.where(source < 0, records.source, records.target)[unmatched], records.size[unmatched]
        )

        records, source, target = records.where(crossing), source[crossing], target[crossing]
        for owner, slot, size in pieces_of(records, self.interval):
            self.by_interval.add(
                pl.DataFrame({"slot": slot, "source": source[owner], "target": target[owner], "bytes": size})
            )
        if self.by_addresses is not None:
            halves = np.column_stack([records.source, records.target]).view(">u8").astype(np.uint64)
            keys = {"source": source, "target": target} | dict(zip(_ADDRESS_HALVES, halves.T, strict=True))
            self.by_addresses.add(pl.DataFrame(keys | {"bytes": records.size}))

    @property
    def busiest_stranger(self) -> bytes | None:
        """An address with no site that much of the unmatched traffic has."""
        return max(self._strangers, key=self._strangers.__getitem__, default=None)

    def _note_strangers(self, addresses: Addresses, size: Floats) -> None:
        if len(size):
            distinct, code = np.unique(addresses, return_inverse=True)
            sums = np.bincount(code, size)
            busiest = distinct[sums.argmax()].ljust(16, b"\0")
            self._strangers[busiest] = self._strangers.get(busiest, 0.0) + float(sums.max())


def addresses_in(flows: pl.DataFrame) -> tuple[list[bytes], list[bytes]]:
    """The sources and targets in a table of `Meter.by_addresses`."""
    packed = np.ascontiguousarray(flows.select(_ADDRESS_HALVES).to_numpy(), ">u8").view("V16")
    return packed[:, 0].tolist(), packed[:, 1].tolist()
