"""A whole month, slot by slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Bools, Floats
from wanplan.model.peers import Timeline, billed_rates
from wanplan.model.run import Run
from wanplan.peering.controller import Controller, Edge
from wanplan.peering.forecast import Forecast, ending_before, from_the_past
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


def play_in_turn(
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
