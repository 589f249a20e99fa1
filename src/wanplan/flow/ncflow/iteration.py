"""One iteration of NCFlow. A bundle is all the demands from one cluster to another.

Each bundle gets one route over the clusters, and each two clusters one crossing arc, so that the four steps
cannot disagree about the way.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wanplan.flow.ncflow.contraction import Contraction
from wanplan.flow.ncflow.joining import Legs, end_to_end
from wanplan.flow.problem import Goal, Problem
from wanplan.flow.setting import Setting
from wanplan.flow.subproblems import solve_each
from wanplan.model.arrays import Floats, Ints, owners_of, starts_of, sum_by
from wanplan.model.paths import Paths, Tunnels, arc_type
from wanplan.model.plan import Rates
from wanplan.tunneling.disjoint import disjoint_paths
from wanplan.tunneling.editing import laid_on, surviving
from wanplan.tunneling.graph import graph_between
from wanplan.tunneling.search import search_tunnels

_ROUTES = 4
_PATHS_A_JOB = 50_000
_DUST = 1e-9


class Bundles(NamedTuple):
    pairs: Ints
    """The pairs whose bundle gets any flow."""
    of_pair: Ints
    routes: Paths
    """Each bundle's crossing arcs."""
    flow: Floats


@dataclass(frozen=True, eq=False)
class Iteration:
    problem: Problem
    setting: Setting
    contraction: Contraction
    number: int
    room: Floats
    left: Floats
    """Each pair's demand that is not carried yet."""

    def allocate(self) -> list[Rates]:
        cluster, tunnels = self.contraction.cluster, self.problem.tunnels
        is_local = cluster[tunnels.source] == cluster[tunnels.target]
        local = np.flatnonzero(is_local & (self.left > 0))
        bundles = self._between_clusters(np.flatnonzero(~is_local & (self.left > 0)))
        legs = self._within_clusters(local, bundles)
        rate = self._per_pair(bundles, legs, self._least_on_route(bundles, legs))
        own = np.arange(legs.tunnels.first[len(local)])
        inside = Rates(local[legs.tunnels.pair[own]], legs.tunnels.paths.take(own), legs.rate[own])
        return [inside, end_to_end(legs, bundles.routes, bundles.of_pair, bundles.pairs, rate)]

    def _between_clusters(self, pairs: Ints) -> Bundles:
        """Step 1: the most flow on the contracted network."""
        contraction, tunnels = self.contraction, self.problem.tunnels
        cluster, count, graph = contraction.cluster, contraction.count, contraction.graph
        key = cluster[tunnels.source[pairs]].astype(np.int64) * count + cluster[tunnels.target[pairs]]
        keys, of_pair = np.unique(key, return_inverse=True)
        usable = np.zeros(len(self.room), bool)
        usable[contraction.crossings(self.room)] = True
        contracted = graph_between(cluster[graph.tail], cluster[graph.head], count, usable)
        thinness = np.divide(self.room.max(), self.room, out=np.ones(len(usable)), where=usable)
        source, target = (end.astype(np.int32) for end in np.divmod(keys, count))
        found = search_tunnels(
            disjoint_paths, _ROUTES, contracted, thinness, source, target, self.setting.run.threads
        )
        choices = np.diff(found.first)
        routed = np.flatnonzero(choices)
        routes = found.paths.take(found.first[routed] + self.number % choices[routed])
        flow = np.zeros(len(keys))
        demand = sum_by(of_pair, self.left[pairs], len(keys))[routed]
        flow[routed] = self._most_flow(
            _one_path_each(routes), demand, self.room, self.problem.length, "contracted network"
        )
        flows = flow > 0
        kept = flows[of_pair]
        return Bundles(
            pairs[kept],
            (np.cumsum(flows) - 1)[of_pair[kept]],
            routes.take(np.flatnonzero(flows[routed])),
            flow[flows],
        )

    def _within_clusters(self, local: Ints, bundles: Bundles) -> Legs:
        """Step 2: in each cluster, the most flow of its own demands and those that leave, enter or pass."""
        contraction, tunnels, routes = self.contraction, self.problem.tunnels, bundles.routes
        graph, nodes, count = contraction.graph, len(contraction.cluster), len(routes)
        hops, asked = np.diff(routes.start), self.left[bundles.pairs]
        (leavers, leaving), (enterers, entering) = (
            np.unique(bundles.of_pair * nodes + end[bundles.pairs], return_inverse=True)
            for end in (tunnels.source, tunnels.target)
        )
        passes = np.delete(np.arange(len(routes.arcs)), routes.start[1:] - 1)
        passer = owners_of(routes.start)[passes]
        gate_in, gate_out = graph.head[routes.arcs].astype(np.int64), graph.tail[routes.arcs].astype(np.int64)
        # A leg also crosses one made-up arc. It holds the legs that leave or enter to their bundle's flow,
        # and its length makes all clusters favour the same bundles: those with short routes.
        kinds = [
            (tunnels.source[local], tunnels.target[local], self.left[local], np.full(len(local), 2 * count)),
            (
                leavers % nodes,
                gate_out[routes.start[leavers // nodes]],
                sum_by(leaving, asked, len(leavers)),
                leavers // nodes,
            ),
            (
                gate_in[routes.start[enterers // nodes + 1] - 1],
                enterers % nodes,
                sum_by(entering, asked, len(enterers)),
                count + enterers // nodes,
            ),
            (gate_in[passes], gate_out[passes + 1], bundles.flow[passer], 2 * count + hops[passer]),
        ]
        source, target, demand, made_up = (np.concatenate(column) for column in zip(*kinds, strict=True))
        lengths = np.arange(hops.max(initial=0) + 1)
        capacity = np.concatenate(
            [self.room, bundles.flow, bundles.flow, np.full(len(lengths), 2 * demand.sum())]
        )
        length = np.concatenate([self.problem.length, hops, hops, lengths]) + 1e-6

        open_pathlets, _ = surviving(contraction.pathlets, self.room > 0)
        chosen, first = open_pathlets.paths_of(contraction.pair_of(source, target))
        offered = Tunnels(source, target, first, open_pathlets.paths.take(chosen))
        arcs: Ints = offered.paths.arcs.astype(arc_type(len(capacity)))
        arcs = np.insert(arcs, offered.paths.start[1:], len(self.room) + made_up[offered.pair])
        extended = Tunnels(
            source, target, first, Paths(offered.paths.start + np.arange(len(chosen) + 1), arcs)
        )
        rate = self._most_flow(extended, demand, capacity, length, "clusters", contraction.cluster[source])
        used = np.flatnonzero(rate)
        first = starts_of((rate > 0).view(np.int8))[first]
        offsets = np.cumsum([len(local), len(leavers), len(enterers)])
        legs = Tunnels(source, target, first, offered.paths.take(used))
        return Legs(legs, rate[used], offsets[0] + leaving, offsets[1] + entering, int(offsets[2]))

    def _least_on_route(self, bundles: Bundles, legs: Legs) -> Floats:
        """Step 3: what every cluster on the way can pass of each bundle."""
        least, passer = (
            bundles.flow.copy(),
            np.repeat(np.arange(len(bundles.flow)), np.diff(bundles.routes.start) - 1),
        )
        np.minimum.at(least, passer, legs.flow[legs.first_passing :])
        return least

    def _per_pair(self, bundles: Bundles, legs: Legs, least: Floats) -> Floats:
        """Step 4: the most flow of the real demands, within their source's, target's and bundle's limits."""
        capacity = np.concatenate([legs.flow[: legs.first_passing], least])
        limits = np.column_stack([legs.leaving, legs.entering, legs.first_passing + bundles.of_pair])
        demand, rate = self.left[bundles.pairs], np.zeros(len(limits))
        live = np.flatnonzero(capacity[limits].min(axis=1, initial=np.inf) > _DUST * demand)
        paths = Paths(3 * np.arange(len(live) + 1), limits[live].ravel().astype(arc_type(len(capacity))))
        source_cluster = self.contraction.cluster[self.problem.tunnels.source[bundles.pairs[live]]]
        rate[live] = self._most_flow(
            _one_path_each(paths), demand[live], capacity, np.ones(len(capacity)), "bundles", source_cluster
        )
        return rate

    def _most_flow(
        self,
        tunnels: Tunnels,
        demand: Floats,
        capacity: Floats,
        length: Floats,
        what: str,
        block: Ints | None = None,
    ) -> Floats:
        """Each path's rate. Different blocks share no arc; several go into one job where they are small."""
        served, rate = np.flatnonzero(np.diff(tunnels.first)), np.zeros(len(tunnels.paths))
        block = np.zeros(len(tunnels), np.int64) if block is None else block
        job = (
            starts_of(np.bincount(block[tunnels.pair], minlength=block.max(initial=0) + 1)) // _PATHS_A_JOB
        )[block[served]]
        members = [served[job == each] for each in np.unique(job)]
        capacity, idle = np.where(capacity > 0, capacity, 1.0), np.zeros(len(capacity))
        parts = [
            Problem(
                Goal.MOST_FLOW, tunnels.of_pairs(own), demand[own], capacity, idle, length, self.problem.gap
            )
            for own in members
        ]
        answers = solve_each(
            parts, self.setting, f"In NCFlow's iteration {self.number + 1}, on the {what}, job"
        )
        for own, answer in zip(members, answers, strict=True):
            rate += laid_on(tunnels, answer._replace(pair=own[answer.pair]))
        return rate


def _one_path_each(paths: Paths) -> Tunnels:
    nowhere = np.zeros(len(paths), np.int32)
    return Tunnels(nowhere, nowhere, np.arange(len(paths) + 1), paths)
