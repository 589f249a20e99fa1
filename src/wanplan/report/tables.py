"""A plan as tables with names."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from wanplan.formats.tunnels import paths_as_text
from wanplan.model.arrays import Bools, Floats, Ints, sum_by
from wanplan.model.gap import gap_between
from wanplan.model.network import Network
from wanplan.model.plan import Plan
from wanplan.model.traffic import Traffic

_CAUSES = pl.Series([None, "capacity", "no tunnel", "unreachable"], dtype=pl.String)


def named_ends(network: Network, source: Ints, target: Ints) -> dict[str, pl.Series]:
    names = pl.Series(network.nodes, dtype=pl.String)
    return {"source": names.gather(source), "target": names.gather(target)}


@dataclass(frozen=True, eq=False)
class PlanTables:
    network: Network
    traffic: Traffic
    plan: Plan
    load: Floats
    routable: Bools
    """The pairs that have a tunnel."""
    connected: Bools
    """The pairs that have a path."""
    classed: bool

    @property
    def utilization(self) -> Floats:
        link = self.network.arcs.link
        capacity, used = self.network.capacity[link], self.load + self.network.background[link]
        return np.divide(used, capacity, out=np.zeros(len(link)), where=capacity > 0)

    def links(self) -> pl.DataFrame:
        network, arcs = self.network, self.network.arcs
        return pl.DataFrame(
            {"link": pl.Series(network.links, dtype=pl.String).gather(arcs.link)}
            | named_ends(network, arcs.tail, arcs.head)
            | {
                "capacity": network.capacity[arcs.link],
                "load": self.load,
                "price": self.plan.price,
                "background": network.background[arcs.link],
                "utilization": self.utilization,
            }
        )

    def paths(self) -> pl.DataFrame:
        parts = [
            self._of_pairs(
                asked.pairs[given.member], rate=given.rate, links=paths_as_text(given.paths, self.network)
            )
            for asked, given in zip(self.traffic.classes, self.plan.classes, strict=True)
        ]
        return self._stacked(parts, rate=pl.Float64(), links=pl.String())

    def pairs(self) -> pl.DataFrame:
        parts = []
        for asked, given in zip(self.traffic.classes, self.plan.classes, strict=True):
            carried = sum_by(given.member, given.rate, len(asked.pairs))
            is_short = carried < asked.demand * (1 - 1e-7)
            cause = is_short * (3 - self.routable[asked.pairs].astype(int) - self.connected[asked.pairs])
            short = is_short * (asked.demand - carried)
            parts.append(
                self._of_pairs(
                    asked.pairs, rate=asked.demand, carried=carried, short=short, cause=_CAUSES.gather(cause)
                )
            )
        return self._stacked(
            parts, rate=pl.Float64(), carried=pl.Float64(), short=pl.Float64(), cause=pl.String()
        )

    def classes(self) -> list[dict[str, float]]:
        return [
            {
                "class": asked.priority,
                "demand": float(asked.demand.sum()),
                "carried": float(given.rate.sum()),
                "value": given.value,
                "bound": given.bound,
                "gap": gap_between(given.value, given.bound),
            }
            for asked, given in zip(self.traffic.classes, self.plan.classes, strict=True)
        ]

    def _of_pairs(self, pairs: Ints, **columns: Floats | pl.Series) -> pl.DataFrame:
        ends = named_ends(self.network, self.traffic.source[pairs], self.traffic.target[pairs])
        return pl.DataFrame(ends | columns)

    def _stacked(self, parts: list[pl.DataFrame], **columns: pl.DataType) -> pl.DataFrame:
        """One table from a part per class."""
        schema = {"source": pl.String(), "target": pl.String(), **columns, "class": pl.Int64()}
        numbered = [
            part.with_columns(pl.lit(asked.priority, pl.Int64).alias("class"))
            for part, asked in zip(parts, self.traffic.classes, strict=True)
        ]
        table = pl.concat([pl.DataFrame(schema=schema), *numbered])
        return table if self.classed else table.drop("class")
