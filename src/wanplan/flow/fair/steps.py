"""Near max-min fairness as SWAN finds it (Hong et al., SIGCOMM 2013), with the price solver for its LPs.

A ceiling on all rates rises step by step. In each step the most flow is added that fits, while what pairs
have already may change its paths but is not given up.
"""

from dataclasses import replace

import numpy as np

from wanplan.flow.prices.auction import Auction
from wanplan.flow.problem import Goal, Problem, Routing
from wanplan.model.arrays import Floats, sum_by
from wanplan.model.paths import Tunnels
from wanplan.model.run import Run

_WORTH_OF_KEEPING = 1000.0
_STIFFNESS = 100.0
_OVERLOAD_A_STEP = 0.04
"""Links may be too full by this share of a step, until the end."""
_MOST_ROUNDS_A_STEP = 12
_CHANCES = 2
"""A pair stops asking after this many steps in a row in which it was refused."""


def raised_in_steps(problem: Problem, routing: Routing, floor: float, step: float, run: Run) -> Floats:
    """Each path's rate, from a routing in which no pair has more than `floor`.

    Links may be a trace too full.
    """
    tunnels, pairs, count = problem.tunnels, len(problem.demand), len(problem.tunnels.paths)
    # Each pair is two demands: what it has, and what it asks for in this step.
    chosen, first = tunnels.paths_of(np.tile(np.arange(pairs), 2))
    twice = Tunnels(np.tile(tunnels.source, 2), np.tile(tunnels.target, 2), first, tunnels.paths.take(chosen))
    both = replace(problem, goal=Goal.MOST_FLOW, tunnels=twice, demand=np.zeros(2 * pairs), start=None)
    auction = Auction(both, run, _STIFFNESS, 1.0, np.repeat([-_WORTH_OF_KEEPING, 0.0], count))
    (has, asks), (kept, added) = np.split(both.demand, 2), np.split(auction.flow.rate, 2)
    kept[:] = routing.flow.rate
    has[:] = sum_by(tunnels.pair, kept, pairs)
    ceiling, refusals, slack = floor, np.zeros(pairs, np.int64), step * _OVERLOAD_A_STEP
    while ((refusals < _CHANCES) & (problem.demand > ceiling)).any() and not run.must_stop:
        ceiling *= 1 + step
        asks[:] = np.maximum(np.minimum(problem.demand, ceiling) - has, 0) * (refusals < _CHANCES)
        _trade(auction, float(asks.sum()), slack)
        room = np.maximum(problem.capacity * (1 + slack) - tunnels.paths.load(kept, len(auction.load)), 0)
        added *= tunnels.paths.least(room / np.maximum(tunnels.paths.load(added, len(room)), room + 1e-300))
        granted = sum_by(tunnels.pair, added, pairs)
        refusals = np.where(asks > 0, (refusals + 1) * (granted < asks / 2), refusals)
        has += granted
        kept += added
        added[:] = 0.0
        run.report()
    served = sum_by(tunnels.pair, kept, pairs)
    rate: Floats = kept * (has / np.maximum(served, 1e-300))[tunnels.pair]
    rate[tunnels.first[:-1][served == 0]] = has[served == 0]
    return rate


def _trade(auction: Auction, asked: float, slack: float) -> None:
    problem = auction.problem
    for number in range(_MOST_ROUNDS_A_STEP):
        found = auction.survey()
        unused = ((problem.capacity - auction.load).clip(0) * auction.price.clip(0, 1)).sum()
        is_settled = (
            auction.load <= problem.capacity * (1 + slack)
        ).all() and found.regret + unused < 0.3 * asked
        if number and is_settled:
            return
        active = np.flatnonzero((found.margin <= 0.2) & (problem.demand > 0)).astype(np.uint32)
        for _ in range(3):
            auction.sweep(active)
