"""One slot at the peering edge, as tables and as text."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from wanplan.formats.egress_flows import SlotTable
from wanplan.formats.tables.times import time_label
from wanplan.model.arrays import Bools, Floats, Ints, sum_by
from wanplan.model.egress_flows import BANDWIDTH, CLASSES, NO_PEER, Destinations
from wanplan.peering.books import ABOVE
from wanplan.peering.controller import Controller
from wanplan.peering.performance import peer_latencies
from wanplan.peering.scheduling import Schedule
from wanplan.report.egress_tables import named_peers
from wanplan.report.tables import named_arcs
from wanplan.report.text import counted, labelled, rate_text, some_of

_REASONS = pl.Enum(["no route", "no room"])


class Sent(NamedTuple):
    overrides: pl.DataFrame
    changes: pl.DataFrame
    held: int
    is_injected: bool

    def figures(self) -> dict[str, Any]:
        new = int((self.changes["action"] == "announce").sum())
        counts = {"wanted": len(self.overrides), "announce": new, "withdraw": len(self.changes) - new}
        return counts | {"held": self.held, "injected": self.is_injected}


@dataclass(frozen=True, eq=False)
class SlotTables:
    controller: Controller
    """With the slot in its books."""
    table: SlotTable
    known: Destinations
    made: Schedule
    level: Floats
    """As it stood before."""
    is_too_steep: Bools
    time: float
    slots_left: int

    def peers(self) -> pl.DataFrame:
        controller, usage = self.controller, self.made.usage
        return named_peers(controller.edge).with_columns(
            rate=usage,
            billable=controller.level,
            bursts=usage > controller.level * ABOVE,
            free_slots_left=np.minimum(controller.left, self.slots_left),
        )

    def backbone(self) -> pl.DataFrame:
        return named_arcs(self.controller.edge.network).with_columns(rate=self.made.load)

    def virtual_links(self) -> pl.DataFrame:
        network, number = self.controller.edge.network, self._link_of_way
        rate = sum_by(number + 1, self.made.way_rate, 0)[1:]
        rows = {
            at: (
                at,
                network.nodes[source],
                network.nodes[target],
                "|".join(network.links[each] for each in network.arcs.link[arcs]),
                rate[at],
            )
            for at, (source, target, arcs) in zip(number.tolist(), self.made.ways.rows(), strict=True)
            if at >= 0
        }
        schema = {
            "virtual_link": pl.Int32(),
            **dict.fromkeys(("source", "target", "links"), pl.String()),
            "rate": pl.Float64(),
        }
        return pl.DataFrame(list(rows.values()), schema, orient="row")

    def flows(self) -> pl.DataFrame | None:
        flows, choices, edge = self.table.flows, self.made.choices, self.controller.edge
        if choices is None or self.table.prefixes is None:
            return None
        peers = pl.Series([None, *edge.peers.names], dtype=pl.Enum(edge.peers.names))
        reason = (choices.peer == NO_PEER) * (
            1 + (np.count_nonzero(self.known.has_route, axis=1) > 0).astype(np.int8)[flows.routes]
        )
        links = pl.Series(np.append(-1, self._link_of_way), dtype=pl.Int32).replace(-1, None)
        columns = {
            "pop": pl.Series(edge.network.nodes, dtype=pl.Enum(edge.network.nodes)).gather(flows.pop),
            "class": pl.Series(CLASSES, dtype=pl.Enum(CLASSES)).gather(flows.service),
            "prefix": self.table.prefixes,
            "rate": pl.Series(flows.rate),
            "peer": peers.gather(choices.peer + 1),
            "default": peers.gather(flows.default + 1),
            "virtual_link": links.gather(choices.way + 1),
            "reason": pl.Series([None, *_REASONS.categories], dtype=_REASONS).gather(reason),
        }
        return pl.DataFrame(columns)

    def figures(self) -> dict[str, Any]:
        controller, made, flows = self.controller, self.made, self.table.flows
        figures = {
            "time": time_label(self.time) + "Z",
            "slots_left": self.slots_left,
            "traffic": float(flows.rate.sum()),
            "unplaced": float(made.unplaced.sum()),
            "over_backbone": float(made.way_rate[self._link_of_way >= 0].sum()),
            "bursting": int((made.usage > controller.level * ABOVE).sum()),
            "planned_bill": controller.peers.bill(controller.level),
            "certain_bill": controller.peers.bill(controller.books.paid),
            "planned": next((cause for _, cause in controller.causes), None),
        }
        if made.choices is None:
            return figures
        moved = (made.choices.peer != flows.default) & (made.choices.peer >= 0) & (flows.default >= 0)
        counts = {"flows": len(flows.rate), "filtered": made.filtered, "moved": int(moved.sum())}
        return figures | counts | {"sensitive": self._latencies()}

    def doubts(self) -> list[str]:
        notes, names = [], self.controller.peers.names
        if lost := self.made.unplaced.sum():
            notes.append(f"{rate_text(lost)} has no way out, for want of a route or of capacity.")
        for marked, what in (
            (self.controller.level > self.level * ABOVE, "The billable rate had to rise at"),
            (self.is_too_steep, "So that nothing was lost, the ramp gave way at"),
        ):
            notes += [f"{what} {some_of(names[at] for at in np.flatnonzero(marked))}."] * bool(marked.any())
        return notes

    @cached_property
    def _link_of_way(self) -> Ints:
        """Ways that are the same path share a number. One that is idle or crosses no link has -1."""
        numbers: dict[tuple[int, ...], int] = {}
        made = self.made
        used = (
            made.way_rate
            if made.choices is None
            else np.bincount(made.choices.way + 1, None, len(made.way_rate) + 1)[1:]
        )
        paths = [
            tuple(arcs) if is_used else () for (*_, arcs), is_used in zip(made.ways.rows(), used, strict=True)
        ]
        return np.array([numbers.setdefault(path, len(numbers)) if path else -1 for path in paths])

    def _latencies(self) -> dict[str, Any] | None:
        """Of the sensitive flows for which it is known on both their own peer and their default one."""
        flows, made = self.table.flows, self.made
        assert made.choices is not None and made.delay is not None
        own = np.flatnonzero((flows.service < BANDWIDTH) & (made.choices.peer >= 0) & (flows.default >= 0))
        now = peer_latencies(flows, own, made.choices.peer[own], self.known)
        now += made.ways.paths.total(self.controller.latency)[made.choices.way[own]]
        then = (
            peer_latencies(flows, own, flows.default[own], self.known)
            + made.delay[flows.pop[own], flows.default[own]]
        )
        now, then = (each[np.isfinite(now + then)] for each in (now, then))
        if not len(now):
            return None
        means = {
            "latency": now.mean(),
            "default_latency": then.mean(),
            "improved_share": (now < then - 1e-9).mean(),
        }
        return {"flows": len(now)} | {name: float(each) for name, each in means.items()}


def slot_text(summary: dict[str, Any]) -> str:
    rows = [
        ("Slot", f"{summary['time']}, with {summary['slots_left']:,} to go in its month"),
        (
            "Traffic",
            f"{rate_text(summary['traffic'])}, {rate_text(summary['over_backbone'])} of it over the backbone",
        ),
        ("Bursting", counted(summary["bursting"], "peer")),
        ("Bill", f"{summary['planned_bill']:,.2f} planned, {summary['certain_bill']:,.2f} certain"),
        *[("Planned", str(summary["planned"]))] * bool(summary["planned"]),
        *[("No way out", rate_text(summary["unplaced"]))] * bool(summary["unplaced"]),
    ]
    if "flows" in summary:
        rows.append(
            (
                "Flows",
                "{flows:,}, of which {filtered:,} stay unexamined and {moved:,} moved".format_map(summary),
            )
        )
    if sensitive := summary.get("sensitive"):
        text = "{latency:.1f} ms against {default_latency:.1f} ms by default; {improved_share:.0%} gain"
        rows.append(("Sensitive", text.format_map(sensitive)))
    if overrides := summary.get("overrides"):
        fate = "sent to the speaker" if overrides["injected"] else "a dry run, without --inject"
        rows.append(
            (
                "Overrides",
                "{wanted:,}: {announce:,} to announce, {withdraw:,} to withdraw; ".format_map(overrides)
                + fate,
            )
        )
    return labelled(*rows)
