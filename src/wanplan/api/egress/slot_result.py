"""What `egress.step` returns."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from wanplan.formats.output import Content, check_folder, write_folder
from wanplan.report.egress_slot import Sent, SlotTables, slot_text

SLOT_FILES = (
    "peers.csv",
    "backbone.csv",
    "virtual_links.csv",
    "flows.parquet",
    "overrides.csv",
    "changes.csv",
    "summary.json",
)


class SlotDecision:
    """One verified slot, as `wanplan.egress.step` returns it. Tables are polars dataframes, in Mbit/s."""

    def __init__(
        self,
        tables: SlotTables,
        sent: Sent | None,
        method: str,
        seconds: dict[str, float],
        warnings: tuple[str, ...],
        inputs: list[str],
    ) -> None:
        self._tables, self._inputs = tables, inputs
        self._sent = sent
        self.overrides = sent.overrides if sent else None
        """With `rib`, its BGP routes: `pop, prefix, path_id, peer, next_hop, class, rate`."""
        self.changes = sent.changes if sent else None
        """How those differ from what stood, each with its `action`."""
        self.method = method
        self.seconds = seconds
        self.warnings = warnings

    @cached_property
    def peers(self) -> pl.DataFrame:
        """A row per contract, with `rate, billable, bursts, free_slots_left`."""
        return self._tables.peers()

    @cached_property
    def backbone(self) -> pl.DataFrame:
        """A row per direction: `link, source, target, capacity, rate`."""
        return self._tables.backbone()

    @cached_property
    def virtual_links(self) -> pl.DataFrame:
        """A row per path in use between two PoPs: `virtual_link, source, target, links, rate`."""
        return self._tables.virtual_links()

    @cached_property
    def flows(self) -> pl.DataFrame | None:
        """In the input's order: `pop, class, prefix, rate, peer, default, virtual_link, reason`."""
        return self._tables.flows()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        closing = {"seconds": dict(self.seconds), "warnings": list(self.warnings)}
        overrides = {"overrides": self._sent.figures()} if self._sent else {}
        return {"method": self.method} | self._tables.figures() | overrides | closing

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the tables and `summary.json`, all of them or none."""
        check_folder(Path(folder), SLOT_FILES, self._inputs)
        contents: tuple[Content | None, ...] = (
            self.peers,
            self.backbone,
            self.virtual_links,
            self.flows,
            self.overrides,
            self.changes,
            self.summary,
        )
        write_folder(folder, dict(zip(SLOT_FILES, contents, strict=True)))

    def __str__(self) -> str:
        return slot_text(self.summary)

    def __repr__(self) -> str:
        return f"<SlotDecision {self.method}: {self.summary['time']}>"
