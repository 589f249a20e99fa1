"""The state of a price solve: rates, prices, and the sweep that moves both."""

import numpy as np

from wanplan.flow.bounds import dot
from wanplan.flow.prices.trade import Market, trade
from wanplan.flow.problem import Flow, Problem
from wanplan.model.arrays import Floats, Ints
from wanplan.model.run import Run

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

    def __init__(self, problem: Problem, run: Run, stiffness: float) -> None:
        self.problem, self.run, self.stiffness = problem, run, stiffness
        self.tunnels = problem.tunnels
        paths = self.tunnels.paths
        self.flow = Flow.on(self.tunnels, problem.demand, paths.total(problem.length), np.zeros(len(paths)))
        self.price = np.zeros(len(problem.capacity))
        self.load = np.zeros(len(problem.capacity))
        self.toll = 0.0
        self.drop_cost = 1.0 if problem.may_drop else np.inf
        self.peak = 1.0
        """The utilization at which an arc starts to get dearer."""
        if not problem.may_drop:
            self.flow.rate[self.tunnels.first[:-1]] = problem.demand
            self.load = paths.load(self.flow.rate, len(self.load))
            utilization = (self.load + problem.background) / problem.capacity
            self.peak = float(utilization.max())
            self.price = np.maximum(utilization / self.peak, 0.0) ** 4

    def sweep(self, pairs: Ints, *, whole: bool = False, learn: bool = True) -> None:
        """Let these pairs trade once, in random order. Without `learn`, prices then go back to what they were."""
        problem = self.problem
        slope = self.stiffness / (problem.capacity * self.peak)
        threads = 1 if whole else min(self.run.threads.count, _MOST_THREADS, len(pairs) // _PAIRS_PER_THREAD or 1)
        meetings = 1 if threads == 1 and problem.may_drop else min(_MEETINGS, 1 + len(pairs) // 1024)
        for batch in np.array_split(self._shuffled(pairs), meetings):
            self._trade(self._level(slope), slope, np.array_split(batch, threads), whole)
        if learn:
            self.price = np.maximum(self._level(slope), 0.0)

    def rescale(self) -> None:
        """Where only ratios of prices matter, keep a typical one at 1, as stiffness and toll assume."""
        if not self.problem.may_drop:
            rent = self.price * self.problem.capacity
            self.price = self.price * (rent.sum() / dot(rent, self.price))

    def _trade(self, level: Floats, slope: Floats, shares: list[Ints], whole: bool) -> None:
        # Each thread assumes that the others move as it does, so that together they do not overshoot.
        steeper = slope * len(shares)

        def work(pairs: Ints) -> Floats:
            market = Market(level.copy(), steeper, self.toll, self.drop_cost)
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
        run = min(1 + len(pairs) // 8192, RUN)
        whole = len(pairs) - len(pairs) % run
        runs = pairs[:whole].reshape(-1, run)
        return np.concatenate([runs[self.run.random.permutation(len(runs))].ravel(), pairs[whole:]])
RUN=32
