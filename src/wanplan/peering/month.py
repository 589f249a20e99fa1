"""A whole month under one method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints
from wanplan.model.peers import Timeline, billed_rates, free_slots
from wanplan.model.run import Run
from wanplan.peering.books import ABOVE
from wanplan.peering.controller import Controller, Edge
from wanplan.peering.forecast import Forecast, ending_before, from_the_past
from wanplan.peering.rehearsal import rehearsed
from wanplan.peering.strategies import Strategy
from wanplan.peering.verify import verify_slot


class EdgeOutage(NamedTuple):
    links: Bools
    ports: Bools
    down: float
    up: float


@dataclass(frozen=True, eq=False)
class Played:
    """Arrays have a row for each slot."""

    usage: Floats
    load: Floats
    unplaced: Floats
    free_slots: Floats
    """The mean of what is left, weighted by the size of each peer's burst."""
    billed: Floats
    """Per peer."""
    bill: float
    causes: list[tuple[int, str]]
    too_steep: int


def failed_at(edge: Edge, outages: Sequence[EdgeOutage], time: float) -> tuple[Bools, Bools]:
    links, ports = np.zeros(len(edge.network.links), bool), np.zeros(len(edge.peers.ports), bool)
    for each in outages:
        if each.down <= time < each.up:
            links, ports = links | each.links, ports | each.ports
    return links, ports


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
        return _in_turn(edge, strategy, traffic, history, length, outages, run)
    is_timeless = edge.ramp is None and not outages
    with run.stage("plan"):
        strategy, order = rehearsed(edge, strategy, traffic.rates, length, run, in_any_order=is_timeless)
    in_order = Timeline(traffic.seconds, traffic.rates[order])
    played = _in_turn(edge, strategy, in_order, None, length, outages, run)
    return _by_time(edge, played, np.argsort(order)) if is_timeless else played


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


def _in_turn(
    edge: Edge,
    strategy: Strategy,
    traffic: Timeline,
    history: Timeline | None,
    length: float,
    outages: Sequence[EdgeOutage],
    run: Run,
) -> Played:
    slots, peers = len(traffic), edge.peers
    controller, too_steep = Controller(edge, strategy, slots, length, run), 0
    usage, load = np.zeros((slots, len(peers))), np.zeros((slots, len(edge.network.arcs)))
    unplaced, free = np.zeros(traffic.rates.shape), np.zeros(slots)
    for slot, rates in enumerate(traffic.rates):
        controller.begin(
            slot, *failed_at(edge, outages, traffic.seconds[slot]), partial(_foreseen, traffic, history, slot)
        )
        _, usage[slot], load[slot], unplaced[slot] = controller.allocate(rates)
        verify_slot(controller, rates - unplaced[slot], usage[slot], load[slot])
        too_steep += int(controller.is_too_steep(usage[slot]).any())
        controller.record(usage[slot])
        size = controller.top - controller.level
        free[slot] = controller.left @ size / (size.sum() or 1.0)
        if slot % 64 == 0:
            run.report(done=(slot, slots))
    billed = np.maximum(billed_rates(usage, edge.percentile), peers.commit)
    return Played(usage, load, unplaced, free, billed, peers.bill(billed), controller.causes, too_steep)


def _foreseen(traffic: Timeline, history: Timeline | None, slot: int) -> Forecast:
    if history is None:
        return Forecast.known(traffic.rates[slot:])
    past = ending_before(history, traffic.seconds[0]).then(traffic.part(slice(slot + 1)))
    return from_the_past(past, traffic.seconds[slot:])
