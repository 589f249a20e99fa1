"""Admissions as named tables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from wanplan.admission.desk import Cause
from wanplan.admission.methods import Decision
from wanplan.admission.portfolio import Portfolio
from wanplan.admission.recovery import Backup
from wanplan.formats.requests import RequestTable
from wanplan.formats.tunnels import paths_as_text
from wanplan.model.arrays import Floats
from wanplan.model.load import utilization_of
from wanplan.model.network import Network
from wanplan.report.tables import named_arcs
from wanplan.report.text import nines_text, rate_text

_WHY = {
    Cause.NO_PATH: "no tunnel joins its sites",
    Cause.UNRELIABLE: "its tunnels fail too often, even if it had them to itself",
    Cause.NO_ROOM: "its tunnels have too little capacity left for this rate at this availability",
    Cause.PRICE: "the capacity that it needs is expected to earn more from later requests",
    Cause.UNDECIDED: "the search stopped before it found an answer",
}
_TEXT, _FIGURE = pl.String(), pl.Float64()
_DECISIONS = {
    "request": _TEXT,
    "admitted": pl.Boolean(),
    "availability": _FIGURE,
    "reason": _TEXT,
    "cause": _TEXT,
    **dict.fromkeys(("best_availability", "best_rate", "least_price", "rate", "target", "price"), _FIGURE),
    "met": pl.Boolean(),
    "moved": pl.Int64(),
    "decision_ms": _FIGURE,
}
_RECOVERY = {
    "failed": _TEXT,
    **dict.fromkeys(("hit", "lost", "displaced"), pl.Int64()),
    **dict.fromkeys(("revenue", "revenue_without", "bound"), _FIGURE),
}


@dataclass(frozen=True, eq=False)
class SlaTables:
    network: Network
    table: RequestTable
    verdicts: list[Decision]
    portfolio: Portfolio
    load: Floats
    backups: dict[str, Backup]

    def decisions(self) -> pl.DataFrame:
        held, rows = {each.request: each for each in self.portfolio.bookings}, []
        for request, decision in zip(self.table.requests, self.verdicts, strict=True):
            booking, cause = held.get(request), decision.cause
            verdict = (
                not cause,
                booking and booking.availability,
                reason_for(decision),
                cause and cause.value,
            )
            asked = request.rate, request.availability, request.price
            effort = decision.moved, round(1000 * decision.seconds, 3)
            rows.append(
                (request.name, *verdict, *decision.offer, *asked, booking and booking.is_kept, *effort)
            )
        return pl.DataFrame(rows, _DECISIONS, orient="row")

    def reservations(self) -> pl.DataFrame:
        return self._rows(self.portfolio.share)

    def backup_rows(self) -> pl.DataFrame:
        nothing = Backup(*np.zeros((3, 0)))
        return pl.concat(
            self._rows(each.share).select(pl.lit(name, pl.String).alias("failed"), pl.all())
            for name, each in (self.backups or {"": nothing}).items()
        )

    def links(self) -> pl.DataFrame:
        background = self.network.background[self.network.arcs.link]
        utilization = utilization_of(self.network, self.load)
        return named_arcs(self.network).with_columns(
            reserved=self.load, background=background, utilization=utilization
        )

    def recovery(self) -> pl.DataFrame:
        requests = [each.request for each in self.portfolio.bookings]
        whole, at_stake = (
            sum(each.price for each in requests),
            np.array([each.price * each.refund for each in requests]),
        )
        rows = [
            (
                name,
                *(int(each.sum()) for each in (~survives, ~is_kept, survives & ~is_kept)),
                *(whole - at_stake[~each].sum() for each in (is_kept, survives)),
                None if least_refunds is None else whole - least_refunds,
            )
            for name, (survives, is_kept, _, least_refunds) in self.backups.items()
        ]
        return pl.DataFrame(rows, _RECOVERY, orient="row")

    def figures(self, decisions: pl.DataFrame, recovery: pl.DataFrame) -> dict[str, Any]:
        admitted, causes = decisions.filter("admitted"), decisions["cause"].drop_nulls()
        by_target = decisions.group_by("target").agg(
            requests=pl.len(),
            admitted=pl.sum("admitted"),
            met=pl.sum("met"),
            least_availability=pl.min("availability"),
        )
        times = [each.seconds for each in self.verdicts if each.cause is not Cause.UNDECIDED]
        return {
            "requests": len(decisions),
            "admitted": len(admitted),
            "met": int(admitted["met"].sum()),
            "revenue": float(admitted["price"].sum()),
            "offered_revenue": float(decisions["price"].sum()),
            "sold_rate": float(admitted["rate"].sum()),
            "reserved_rate": float(self.portfolio.share @ self.portfolio.rate[self.portfolio.leg]),
            "max_utilization": float(utilization_of(self.network, self.load).max(initial=0.0)),
            "refused": dict(causes.value_counts().sort("cause").rows()),
            "targets": by_target.sort("target").to_dicts(),
            "worst_failure": next(
                iter(recovery.sort("revenue", maintain_order=True).head(1).to_dicts()), None
            ),
            "decision_ms": 1000 * float(np.median(times)) if times else None,
        }

    @cached_property
    def _tunnels(self) -> pl.DataFrame:
        legs = [
            (each.request.name, self.network.nodes[leg.source], self.network.nodes[leg.target], leg.rate)
            for each in self.portfolio.bookings
            for leg in each.request.legs
        ]
        schema = {"request": _TEXT, "source": _TEXT, "target": _TEXT, "rate": _FIGURE}
        named = pl.DataFrame(legs, schema, orient="row")[self.portfolio.leg]
        return named.with_columns(links=paths_as_text(self.portfolio.paths, self.network))

    def _rows(self, share: Floats) -> pl.DataFrame:
        used = np.flatnonzero(share)
        return self._tunnels[used].with_columns((pl.col("rate") * share[used]).round_sig_figs(12))


def reason_for(decision: Decision) -> str | None:
    if decision.cause is None:
        return None
    availability, rate, price = decision.offer
    offers = [
        *([] if price is None else [f"a price of {price:g}"]),
        *([] if availability is None else [f"{nines_text(availability)} at this rate"]),
        *([] if rate is None else [f"{rate_text(rate)} at this availability"]),
    ]
    return f"{decision.cause.value}: {_WHY[decision.cause]}." + (
        f" Would pass: {'; or '.join(offers)}." if offers else ""
    )
