"""The state of a price solve: rates, prices, and the sweep that moves both."""

import numpy as np

from wanplan.flow.bounds import dot
from wanplan.flow.prices.survey import Survey, survey
from wanplan.flow.prices.trade import Market, trade
from wanplan.flow.problem import Flow, Problem, Routing
from wanplan.flow.repair import repaired
from wanplan.flow.room import unserved
from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import inner_kernel
from wanplan.model.run import Run
from wanplan.tunneling.graph import Graph
from wanplan.tunneling.priced import renew_tunnels

_PAIRS_PER_THREAD = 8192
"""With fewer pairs than this in a sweep, another thread costs more than it saves."""

_MOST_THREADS = 8
"""Threads trade without seeing each other's moves, so each further one shortens everybody's steps."""

_MEETINGS = 8
"""How often in a large sweep the threads merge their loads, and the peak utilization is updated."""


class Auction:
    """Coordinate descent on an augmented Lagrangian, with the prices as its multipliers.

    During a sweep an arc costs `price + stiffness * overload`, where that is positive; the overload is a
    share of the arc's limit. What it costs at the end is its price for the next sweep.
    """

    def __init__(
        self, problem: Problem, run: Run, stiffness: float, toll: float, cost: Floats | None = None
    ) -> None:
        """The toll is on each path's `cost`, which by default is its length as a share of the mean."""
        self.problem, self.run, self.stiffness = problem, run, stiffness
        self.tunnels = problem.tunnels
        paths = self.tunnels.paths
        length = paths.total(problem.length) if cost is None else cost
        self.flow = Flow.on(self.tunnels, problem.demand, length, np.zeros(len(paths)))
        self.price = np.zeros(len(problem.capacity))
        self.load = np.zeros(len(problem.capacity))
        shortest = dot(problem.demand, length[self.tunnels.first[:-1]])
        self.mean_length = shortest / problem.demand.sum() if cost is None else 1.0
        self.toll = toll
        """What a tunnel of the mean length pays on top of its price."""
        self.drop_cost = 1.0 if problem.may_drop else np.inf
        self.peak = 1.0
        """The utilization at which an arc starts to get dearer."""
        self.scale = 1.0
        """The utilization that overloads are a share of. Unlike the peak, it is never near zero."""
        start = problem.start
        if start is not None:
            self.flow.rate[:] = start.rate
        if not problem.may_drop:
            _route_the_rest(self.flow)
        if start is not None or not problem.may_drop:
            self.load = paths.load(self.flow.rate, len(self.load))
        if not problem.may_drop:
            utilization = (self.load + problem.background) / problem.capacity
            self.peak = self.scale = float(utilization.max())
            self.price = (utilization / self.peak) ** 4
        if start is not None and start.price is not None and (problem.may_drop or start.price.any()):
            self.price = start.price

    def sweep(self, pairs: Ints, *, whole: bool = False) -> None:
        """Let these pairs trade once, in random order. With `whole`, they give up their splits."""
        problem = self.problem
        slope = self.stiffness / (problem.capacity * self.scale)
        threads = (
            1 if whole else min(self.run.threads.count, _MOST_THREADS, len(pairs) // _PAIRS_PER_THREAD or 1)
        )
        meetings = 1 if threads == 1 and problem.may_drop else min(_MEETINGS, 1 + len(pairs) // 1024)
        for batch in np.array_split(self._shuffled(pairs), meetings):
            self._trade(self._level(slope), slope, np.array_split(batch, threads), whole)
        if not whole:
            self.price = np.maximum(self._level(slope), 0.0)

    def survey(self) -> Survey:
        found = survey(self.flow, self.price, self.toll / self.mean_length, self.drop_cost, self.run.threads)
        self.load = found.load  # free of the rounding that sweeps pile up
        return found

    def routing(self) -> Routing:
        return repaired(self.problem, self.tunnels, self.flow, self.load)

    def renew_tunnels(self, graph: Graph, found: Survey) -> Ints:
        """Swap idle tunnels for the cheapest of all paths, and return the pairs that gained one."""
        kept = self.flow.rate > 0
        kept[self.tunnels.first[:-1]] = kept[found.best_idle[found.best_idle >= 0]] = True
        cost = self.price + self.toll / self.mean_length * self.problem.length
        to_beat = found.lowest_cost * (1 - 1e-9)
        self.tunnels, before = renew_tunnels(graph, cost, self.tunnels, kept, to_beat, self.run.threads)
        new = np.flatnonzero(before < 0)
        length, rate = self.flow.length[before], self.flow.rate[before]
        length[new], rate[new] = self.tunnels.paths.take(new).total(self.problem.length), 0.0
        self.flow = Flow.on(self.tunnels, self.problem.demand, length, rate)
        return np.searchsorted(self.tunnels.first, new, "right") - 1

    def rescale(self) -> None:
        """Where only ratios of prices matter, keep a typical one at 1, as stiffness and toll assume."""
        if not self.problem.may_drop:
            self.scale = float(((self.load + self.problem.background) / self.problem.capacity).max())
            rent = self.price * self.problem.capacity
            self.price = self.price * (rent.sum() / dot(rent, self.price))

    def _trade(self, level: Floats, slope: Floats, shares: list[Ints], whole: bool) -> None:
        # Each thread assumes that the others move as it does, so that together they do not overshoot.
        steeper = slope * len(shares)

        def work(pairs: Ints) -> Floats:
            market = Market(level.copy(), steeper, self.toll / self.mean_length, self.drop_cost)
            trade(self.flow, market, pairs, whole)
            return market.level - level

        self.load = self.load + np.sum(self.run.threads.map(work, shares), axis=0) / steeper

    def _level(self, slope: Floats) -> Floats:
        problem = self.problem
        level = self.price + slope * (self.load + problem.background - self.peak * problem.capacity)
        if not problem.may_drop:
            # The best peak for these loads is the one that keeps the total rent as it is.
            order = np.argsort(-level)
            capacity = problem.capacity[order]
            excess = np.cumsum(capacity * level[order]) - dot(self.price, problem.capacity)
            drop = float((excess / np.cumsum(capacity)).max())
            self.peak += drop / float(slope[0] * problem.capacity[0])
            level -= drop
        return level

    def _shuffled(self, pairs: Ints) -> Ints:
        """Large sweeps keep short runs of neighbours together, so that memory is read in order."""
        run = min(1 + len(pairs) // (8192 if self.problem.start is None else 1024), 32)
        whole = len(pairs) - len(pairs) % run
        runs = pairs[:whole].reshape(-1, run)
        return np.concatenate([runs.take(self.run.random.permutation(len(runs)), 0).ravel(), pairs[whole:]])


@inner_kernel
def _route_the_rest(flow: Flow) -> None:
    """Scale each pair's rates up to its demand, or put it on its first tunnel where it has none."""
    for pair in range(len(flow.demand)):
        left = unserved(flow, pair)
        if left >= flow.demand[pair]:
            flow.rate[flow.first[pair]] += left
        elif left > 0.0:
            for path in range(flow.first[pair], flow.first[pair + 1]):
                flow.rate[path] *= flow.demand[pair] / (flow.demand[pair] - left)
