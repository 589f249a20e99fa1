"""A month that is known in advance, rehearsed until whole bursts need no more free slots than there are.

The relaxation pools each PoP's bursts, and a whole burst wastes a little. Making up for that late in the
month costs many times what it does at the start.
"""

from dataclasses import replace

import numpy as np

from wanplan.model.arrays import Floats, sum_by
from wanplan.model.peers import free_slots
from wanplan.model.run import Run
from wanplan.peering.backbone import Backbone
from wanplan.peering.books import ABOVE, Books
from wanplan.peering.controller import Controller, Edge
from wanplan.peering.forecast import Forecast
from wanplan.peering.levels import Levels, Supply
from wanplan.peering.planning import refined_levels
from wanplan.peering.strategies import Situation, Strategy

_REPLANS, _MOST_REHEARSALS = 2, 9
_MARGIN = 0.004
"""Of the free slots. A PoP's peers do not run out all at once."""


def rehearsed(edge: Edge, strategy: Strategy, traffic: Floats, length: float, run: Run) -> Strategy:
    """The strategy with that plan as its first. It plans again only if something goes otherwise."""
    books, pops = Books(edge.peers.commit, free_slots(len(traffic), edge.percentile)), traffic.shape[1]
    supply, backbone, forecast = (
        edge.supply(books, edge.top()),
        Backbone.of(edge.network),
        Forecast.known(traffic),
    )
    most = books.free * (1 - _MARGIN)
    aim = most * (1 - _MARGIN)
    budget = np.full(pops, aim)
    for attempt in range(_MOST_REHEARSALS):
        if attempt <= _REPLANS:
            levels = refined_levels(
                backbone, supply._replace(bursts=budget[supply.pop]), forecast, run, 0.0, [100, 120]
            )
        used, busy = _rehearse(edge, strategy, levels, traffic, length, run)
        if (used <= most).all() and (attempt >= _REPLANS or not books.free):
            break
        budget = np.maximum(budget + 0.8 * (aim - used) * (used > 0), 0)
        room = sum_by(supply.pop, supply.top - levels.level, pops)
        levels = _raised(
            supply, levels, (used > most) * (used - aim) * room / np.maximum(busy - aim, busy / 4 + 1)
        )

    def plan(given: Situation) -> Levels:
        return levels if given.rest == 1 and (given.supply.top == supply.top).all() else strategy.plan(given)

    return replace(strategy, plan=plan, is_watchful=False)


def _rehearse(
    edge: Edge, strategy: Strategy, levels: Levels, traffic: Floats, length: float, run: Run
) -> tuple[Floats, Floats]:
    """Per PoP: the free slots that a mean peer would use, and the slots in which any bursts."""
    fixed, peers = replace(strategy, plan=lambda _: levels, replans=False), edge.peers
    controller = Controller(edge, fixed, 3 * len(traffic), length, run)  # so that free slots do not run out
    up = np.zeros(len(edge.network.links), bool), np.zeros(len(peers.ports), bool)
    count, busy = np.zeros(len(peers)), np.zeros(controller.pops)
    for slot, rates in enumerate(traffic):
        controller.begin(slot, *up, lambda: Forecast.known(traffic))
        controller.record(usage := controller.allocate(rates).usage)
        is_over = usage > levels.level * ABOVE
        count, busy = count + is_over, busy + (sum_by(peers.pop, is_over.astype(np.float64), len(busy)) > 0)
    size = np.maximum(edge.top() - levels.level, 0)
    return sum_by(peers.pop, count * size, len(busy)) / np.maximum(
        sum_by(peers.pop, size, len(busy)), 1e-9
    ), busy


def _raised(supply: Supply, levels: Levels, more: Floats) -> Levels:
    """By so much at each PoP, on its cheapest peers."""
    level, more = levels.level.copy(), more.copy()
    for peer in np.argsort(supply.price, kind="stable"):
        step = max(min(more[supply.pop[peer]], supply.top[peer] - level[peer]), 0.0)
        level[peer] += step
        more[supply.pop[peer]] -= step
    return levels._replace(level=level)
