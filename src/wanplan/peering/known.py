"""A month under one method. One that is known in advance, ours tries in several ways."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Floats, Ints
from wanplan.model.peers import Timeline, free_slots
from wanplan.model.run import Run
from wanplan.peering.books import ABOVE
from wanplan.peering.controller import Edge
from wanplan.peering.levels import Levels
from wanplan.peering.month import EdgeOutage, Played, play_in_turn
from wanplan.peering.rehearsal import Rehearsed, rehearsed
from wanplan.peering.strategies import STRATEGIES, Strategy

_NEAR = 1.04
"""Of the relaxation's bill. Further off, bursts are too lumpy for it to be a good guide."""

_SQUEEZES = (0.7, 0.85, 0.93, 0.97, 0.85, 0.93, 0.97, 0.99)


class _Way(NamedTuple):
    strategy: Strategy
    order: Ints | None = None
    history: Timeline | None = None


def play(
    edge: Edge,
    strategy: Strategy,
    traffic: Timeline,
    history: Timeline | None,
    length: float,
    outages: Sequence[EdgeOutage],
    run: Run,
) -> Played:
    """With a history, a slot's decision sees no traffic after its own. No decision sees a later outage."""
    if history is not None or not strategy.is_ours:
        return play_in_turn(edge, strategy, traffic, history, length, outages, run)

    def played(way: _Way) -> Played:
        if way.order is None:
            return play_in_turn(edge, way.strategy, traffic, way.history, length, (), run)
        in_order = Timeline(traffic.seconds, traffic.rates[way.order])
        made = play_in_turn(edge, way.strategy, in_order, None, length, (), run)
        return _by_time(edge, made, np.argsort(way.order))

    with run.stage("plan"):
        plans = rehearsed(edge, strategy, traffic.rates, length, run, in_any_order=not (edge.ramp or outages))
    if outages:
        return play_in_turn(edge, plans[-1].strategy, traffic, None, length, outages, run)
    best: Played | None = None
    for month in map(played, _ways(plans, strategy, traffic)):
        best = month if best is None or month.bill < best.bill else best
        if best.bill <= _NEAR * plans[0].bill:
            return best
    assert best is not None
    for share in _SQUEEZES:
        month = played(_Way(_starting_from(edge, best.billed, share, strategy), plans[0].order))
        best = month if month.bill < best.bill else best
    return best


def _ways(plans: list[Rehearsed], strategy: Strategy, traffic: Timeline) -> Iterator[_Way]:
    """Plans before the last leave more to the mildest slots, which raise the levels as far as they need."""
    for plan in (plans[-1], *plans[: min(len(plans) - 1, 3)]):
        yield _Way(plan.strategy, plan.order)
        yield _Way(replace(plan.strategy, replans=False, waste=0.0, tier_width=1e3), plan.order)
    yield _Way(strategy, history=traffic)
    yield from (_Way(STRATEGIES[each]) for each in ("edgecross", "cascara"))


def _starting_from(edge: Edge, billed: Floats, share: float, strategy: Strategy) -> Strategy:
    """From this share of what was billed past the commits."""
    commit, pops = edge.peers.commit, len(edge.network.nodes)
    levels = Levels(commit + share * (billed - commit), np.zeros(pops), np.zeros((1, pops)), is_whole=True)
    return replace(strategy, plan=lambda _: levels, replans=False)


def _by_time(edge: Edge, played: Played, rows: Ints) -> Played:
    usage, size = played.usage[rows], np.maximum(edge.top() - played.billed, 0)
    spent = np.cumsum((usage > played.billed * ABOVE) @ size) / (size.sum() or 1.0)
    return replace(
        played,
        usage=usage,
        load=played.load[rows],
        unplaced=played.unplaced[rows],
        free_slots=free_slots(len(rows), edge.percentile) - spent,
        causes=played.causes[:1],
    )
