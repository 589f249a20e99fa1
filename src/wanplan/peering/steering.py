"""Flows as BGP can move them: whole prefixes, no more than the cap allows, and their more-specifics too."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from wanplan.forest.dictionary import Dictionary
from wanplan.forest.matching import COVERING, EXACT, SUBNETS
from wanplan.forest.table import RouteTable
from wanplan.model.arrays import Bools, Ints, sum_by
from wanplan.model.egress_flows import BANDWIDTH, CLASSES, NO_PEER, EgressFlows
from wanplan.model.overrides import OVERRIDES
from wanplan.model.prefix_text import spell_prefixes
from wanplan.model.prefixes import Prefixes
from wanplan.peering.coverage import PeerRoutes

_PREFIX = list(Prefixes._fields)


def distinct_prefixes(prefixes: Prefixes) -> tuple[Prefixes, Ints]:
    """And which of them each one is."""
    rows = np.column_stack([prefixes.high, prefixes.low, ~(prefixes.length * 2 + prefixes.is_v6)])
    number = (known := Dictionary(6)).add_rows(rows.view(np.uint32)) - 1  # no row is all zeros
    high, low, rest = known.rows[1:].view(np.int64).T.copy()
    return Prefixes(high, low, (~rest >> 1).astype(np.int16), ~rest & 1 > 0), number.astype(np.int32)


@dataclass(frozen=True, eq=False)
class Steering:
    """A group is what one route carries: the flows of a PoP and a prefix, and with `by_class` a class."""

    routes: PeerRoutes
    pops: tuple[str, ...]
    prefixes: Prefixes
    flows: EgressFlows
    """Their `routes` are places in `prefixes`. A default peer is at the flow's PoP, and has a route."""
    by_class: bool

    def movable(self, is_small: Bools, most: int) -> tuple[Bools, Bools]:
        """The flows of the groups that may move, and of those that only the cap holds.

        Groups with no default peer come first, then the sensitive, and then the most traffic for an override.
        """
        flows, (group, first) = self.flows, self._groups
        cost = self._costs[flows.routes[first]]
        is_loose, is_sensitive, is_large = np.zeros((3, len(first)), bool)
        is_loose[group[flows.default == NO_PEER]] = is_sensitive[group[flows.service < BANDWIDTH]] = True
        is_large[group[~is_small]] = True
        wishing = np.flatnonzero(is_loose | is_large)
        rows = pl.DataFrame({"group": wishing, "pop": flows.pop[first[wishing]], "cost": cost[wishing]})
        worth = sum_by(group, flows.rate, len(first))[wishing] / cost[wishing]
        worth += (worth.max(initial=0) + 1) * (2.0 * is_loose + is_sensitive)[wishing]
        rows = (
            rows.with_columns(worth=worth)
            .filter(pl.col("cost") <= most)
            .sort("worth", descending=True, maintain_order=True)
        )
        may_move = np.zeros(len(first), bool)
        may_move[rows.filter(pl.col("cost").cum_sum().over("pop") <= most)["group"].to_numpy()] = True
        return may_move[group], (is_large & ~may_move)[group]

    def joined(self, may_move: Bools, standing: pl.DataFrame) -> tuple[EgressFlows, Ints]:
        """Each such group as its first flow, which prefers its present peer. Also each flow's leader."""
        flows, (group, first) = self.flows, self._groups
        leader, own = np.arange(len(group)), np.flatnonzero(may_move)
        leader[own] = first[group[own]]
        rate, service, default = (
            sum_by(leader, flows.rate, len(leader)),
            flows.service.copy(),
            flows.default.copy(),
        )
        np.minimum.at(service, leader[own], flows.service[own])
        peer_of = dict(zip(self.routes.peers.ports, self.routes.peers.contract.tolist(), strict=True))
        now = standing.with_columns(
            pl.col("peer").replace_strict(peer_of, default=None, return_dtype=pl.Int32)
        )
        kept = self._named(self._frame(own)).join(now.drop_nulls("peer"), ["pop", "prefix", "path_id"])
        default[kept["flow"].to_numpy()] = kept["peer"].to_numpy()
        return flows._replace(rate=rate, service=service, default=default), leader

    def overrides(self, peer: Ints) -> pl.DataFrame:
        """The routes that put each flow on its peer. A prefix's traffic is that which no longer flow has."""
        flows, (group, first) = self.flows, self._groups
        is_moved = np.zeros(len(first), bool)
        is_moved[group[(peer != flows.default) & (peer != NO_PEER)]] = True
        moved = self._frame(first[is_moved]).select("pop", "path_id", "number")
        numbers = moved["number"].unique().to_numpy()
        asked = self.prefixes.take(numbers)
        routed = _pairs(self.routes.table, asked, SUBNETS, numbers)
        routed = routed.join(self.routes.of_others(asked).frame(), _PREFIX, "anti")
        under = pl.concat([routed, _pairs(self._flow_table, asked, SUBNETS, numbers)])
        wanted = moved.join(under.unique(), "number").drop("number").unique()
        prefixes = _prefixes_of(wanted)
        above = _pairs(self._flow_table, prefixes, COVERING, np.arange(len(wanted))).rename({"number": "row"})
        above = above.join(self.prefixes.frame().with_row_index("number"), _PREFIX).select(
            "row", "number", above="length"
        )
        near = np.flatnonzero(np.isin(flows.routes, above["number"].to_numpy()) & (peer != NO_PEER))
        owners = (
            self._frame(near)
            .with_columns(
                chosen=peer[near],
                rate=flows.rate[near],
                service=flows.service[near],
                is_moved=is_moved[group[near]],
            )
            .group_by("pop", "path_id", "number")
            .agg(
                pl.col("chosen").sort_by("rate").last(),
                pl.sum("rate"),
                pl.min("service"),
                pl.first("is_moved"),
            )
        )
        rows = wanted.with_row_index("row").with_columns(
            is_routed=self.routes.table.count(prefixes, EXACT) > 0
        )
        rows = (
            rows.join(above, "row")
            .join(owners, ["pop", "path_id", "number"])
            .sort("above")
            .unique("row", keep="last")
        )
        # A flow that stays, inside one that moves, needs a route of its own unless the table has one.
        rows = rows.filter(
            pl.col("is_moved") | ((pl.col("above") == pl.col("length")) & ~pl.col("is_routed"))
        )
        exits = self.routes.exits(_prefixes_of(rows), rows["chosen"].to_numpy())
        rows = rows.drop("row").with_row_index("row").join(exits, "row")
        rows = rows[
            np.lexsort((rows["path_id"].to_numpy(), *_prefixes_of(rows).sort_keys(), rows["pop"].to_numpy()))
        ]
        return (
            self._named(rows, _prefixes_of(rows))
            .with_columns((pl.col("service") + 1).alias("class"))
            .select(*OVERRIDES)
            .cast(OVERRIDES)
        )

    @cached_property
    def _groups(self) -> tuple[Ints, Ints]:
        """Each flow's, and each one's first flow."""
        flows = self.flows
        key = (flows.routes.astype(np.int64) * len(self.pops) + flows.pop) * len(
            CLASSES
        ) + flows.service * self.by_class
        group = Dictionary(2).add_rows((key + 1).view(np.uint32).reshape(-1, 2)) - 1
        return group, np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1))

    @cached_property
    def _flow_table(self) -> RouteTable:
        (table := RouteTable()).update(self.prefixes, pl.DataFrame())
        return table

    @cached_property
    def _costs(self) -> Ints:
        """For each prefix, the overrides that moving it can take."""
        table, prefixes = self.routes.table, self.prefixes
        (unrouted := RouteTable()).update(prefixes.take(table.count(prefixes, EXACT) == 0), pl.DataFrame())
        return table.count(prefixes) + unrouted.count(prefixes)

    def _frame(self, rows: Ints) -> pl.DataFrame:
        path_id = ((self.flows.service[rows] + 1) * self.by_class).astype(np.uint32)
        return pl.DataFrame(
            {"flow": rows, "pop": self.flows.pop[rows], "path_id": path_id, "number": self.flows.routes[rows]}
        )

    def _named(self, rows: pl.DataFrame, prefixes: Prefixes | None = None) -> pl.DataFrame:
        own = self.prefixes.take(rows["number"].to_numpy()) if prefixes is None else prefixes
        return rows.with_columns(
            pop=pl.Series(self.pops, dtype=pl.String).gather(rows["pop"]), prefix=spell_prefixes(own)
        )


def _pairs(table: RouteTable, queries: Prefixes, kind: int, numbers: Ints) -> pl.DataFrame:
    found = table.routes(queries, kind)
    return found.prefixes.frame().with_columns(number=pl.Series(numbers[found.query], dtype=pl.Int32))


def _prefixes_of(rows: pl.DataFrame) -> Prefixes:
    return Prefixes(*(rows[name].to_numpy(writable=True) for name in _PREFIX))
