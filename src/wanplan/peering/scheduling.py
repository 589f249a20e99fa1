"""One slot's flows, each given a peer and a way there."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints, sum_by
from wanplan.model.compiled import Threads, inner_kernel
from wanplan.model.egress_flows import BANDWIDTH, CLASSES, NO_PEER, Destinations, EgressFlows
from wanplan.peering.bins import Bins, pack_anywhere, pack_by_pop, pack_in_turn
from wanplan.peering.choices import Choices, has_route
from wanplan.peering.controller import Controller
from wanplan.peering.performance import Reach, place_by_score
from wanplan.peering.ways import Ways, fastest_ways, virtual_links

_HEADROOM = 1.001
"""Whole flows cannot fill bins to the brim."""

_MOST_IN_TURN, _FEW_ROUTES = 50_000, 8
_MOST_ROUNDS, _MOST_RETRIES = 4, 3


@dataclass(frozen=True, eq=False)
class Schedule:
    usage: Floats
    """Per peer."""
    ways: Ways
    way_rate: Floats
    load: Floats
    """Per arc."""
    unplaced: Floats
    """Per PoP."""
    choices: Choices | None = None
    delay: Floats | None = None
    """From each PoP to each peer, the fastest way."""
    filtered: int = 0
    """How many flows stayed on their default peer unexamined."""


def schedule_whole_pops(controller: Controller, traffic: Floats) -> Schedule:
    slot = controller.allocate(traffic)
    leaving = sum_by(controller.peers.pop, slot.usage, controller.pops)
    ways, rates = virtual_links(controller.backbone, slot.load, traffic - slot.unplaced, leaving)
    return Schedule(slot.usage, ways, rates, slot.load, slot.unplaced)


def schedule(
    controller: Controller,
    flows: EgressFlows,
    known: Destinations,
    is_near: Bools,
    stays: Bools,
    loss_penalty: float,
    threads: Threads,
) -> Schedule:
    """Where flows find the backbone full, it is tried again with them and their like placed first."""
    attempt = partial(_scheduled, controller, flows, known, is_near, stays, loss_penalty, threads)

    def lost(made: Schedule) -> list[float]:
        assert made.choices is not None
        return list(sum_by(flows.service, flows.rate * (made.choices.peer == NO_PEER), len(CLASSES)))

    best, urgent = attempt(np.zeros(0, np.int64)), np.zeros(0, np.int64)
    for _ in range(_MOST_RETRIES if best.unplaced.any() else 0):
        assert best.choices is not None
        kind: Ints = flows.routes.astype(np.int64) * len(is_near) + flows.pop
        is_routed = np.count_nonzero(known.has_route, axis=1)[flows.routes] > 0
        stranded = np.setdiff1d(kind[(best.choices.peer == NO_PEER) & is_routed], urgent)
        if not len(stranded):
            break
        again = attempt(np.flatnonzero(np.isin(kind, urgent := np.append(urgent, stranded))))
        best = min(best, again, key=lost)
    return best


def _scheduled(
    controller: Controller,
    flows: EgressFlows,
    known: Destinations,
    is_near: Bools,
    stays: Bools,
    loss_penalty: float,
    threads: Threads,
    urgent: Ints,
) -> Schedule:
    """Sensitive flows and those that stay on their default peer come first. The slot fits around them."""
    backbone, peer_pop, pops = controller.backbone, controller.peers.pop, len(is_near)
    unplaced = np.full(len(flows.rate), NO_PEER, np.int32)
    choices = Choices(unplaced, unplaced.copy(), np.zeros(len(peer_pop)), backbone.room.copy())
    ways, number = fastest_ways(backbone, pops, backbone.room, threads)
    delay = np.append(ways.paths.total(controller.latency), np.inf)
    reach = Reach(number[:, peer_pop].copy(), delay[number[:, peer_pop]], is_near)

    filtered = _keep(flows, known.has_route, peer_pop, stays, controller.top, choices)
    if len(urgent):
        ways = _pack_the_rest(
            controller, flows, urgent, known.has_route, controller.paid_room(), ways, choices, threads
        )
    sensitive = np.flatnonzero((flows.service < BANDWIDTH) & (choices.peer == NO_PEER))
    sensitive = sensitive[np.lexsort((-flows.rate[sensitive], flows.service[sensitive]))]
    place_by_score(flows, sensitive, known, reach, ways, controller.paid_room(), loss_penalty, choices)

    group = np.where(
        choices.peer == NO_PEER, flows.service.astype(np.int32) * pops + flows.pop, len(CLASSES) * pops
    )
    traffic = sum_by(group, flows.rate, (len(CLASSES) + 1) * pops)[:-pops].reshape(-1, pops).sum(axis=0)
    slot = controller.allocate(traffic * _HEADROOM, choices.usage.copy(), np.maximum(choices.spare, 0))
    bulk = slot.usage - choices.usage
    links, rates = virtual_links(
        backbone, slot.load, traffic * _HEADROOM - slot.unplaced, sum_by(peer_pop, bulk, pops)
    )
    way_left, ways = np.append(np.zeros(len(ways.source)), rates), Ways.of(ways.rows() + links.rows())
    _pack(
        flows, known.has_route, group, Bins.of(ways, way_left, peer_pop, bulk, pops), ways, choices, threads
    )
    waiting = np.flatnonzero(choices.peer == NO_PEER)
    ways = _pack_the_rest(controller, flows, waiting, known.has_route, slot.allowed, ways, choices, threads)
    # Summed anew from the flows, so that verifying these checks the packing too.
    usage = sum_by(choices.peer + 1, flows.rate, len(peer_pop) + 1)[1:]
    way_rate = sum_by(choices.way + 1, flows.rate, len(ways.source) + 1)[1:]
    left_out = np.flatnonzero(choices.peer == NO_PEER)
    load, lost = (
        ways.paths.load(way_rate, len(backbone.room)),
        sum_by(flows.pop[left_out], flows.rate[left_out], pops),
    )
    return Schedule(usage, ways, way_rate, load, lost, choices, reach.delay, filtered)


def _pack(
    flows: EgressFlows, table: Ints, group: Ints, bins: Bins, ways: Ways, choices: Choices, threads: Threads
) -> None:
    """Class by class: first those that are large or have few routes, and then the rest, PoP by PoP."""
    pops = len(bins.first) - 1
    order = np.argsort(group.astype(np.uint16) if len(CLASSES) * pops < 1 << 16 else group, kind="stable")
    by_group = np.split(order, np.cumsum(np.bincount(group, minlength=len(CLASSES) * pops)))
    sample = np.sort(flows.rate[:: 1 + len(flows.rate) // _MOST_IN_TURN])[::-1]
    large = sample[min(len(sample) * _MOST_IN_TURN // len(flows.rate), len(sample) - 1)]
    routes = np.bitwise_count(table.view(np.uint64)).sum(axis=1)
    is_narrow = (routes <= _FEW_ROUTES) & (routes < routes.max())
    is_hard = (flows.rate > large) | (len(flows.rate) <= _MOST_IN_TURN) | is_narrow[flows.routes]
    hard = np.flatnonzero(is_hard & (choices.peer == NO_PEER))
    hard = hard[np.lexsort((-flows.rate[hard], ~is_narrow[flows.routes[hard]]))]
    for service in range(len(CLASSES)):
        pack_in_turn(flows, hard[flows.service[hard] == service], table, bins, ways, choices)
        pack_by_pop(
            flows, by_group[service * pops : (service + 1) * pops], table, bins, ways, choices, threads
        )


def _pack_the_rest(
    controller: Controller,
    flows: EgressFlows,
    waiting: Ints,
    table: Ints,
    allowed: Floats,
    ways: Ways,
    choices: Choices,
    threads: Threads,
) -> Ways:
    """A further burst if it must be, and then a higher bill. Each round finds ways around what is full."""
    waiting = waiting[choices.peer[waiting] == NO_PEER]
    waiting = waiting[np.count_nonzero(table, axis=1).astype(bool)[flows.routes[waiting]]]
    waiting = waiting[np.lexsort((-flows.rate[waiting], flows.service[waiting]))]
    for peers, most in controller.last_resorts():
        for attempt in range(_MOST_ROUNDS):
            if not len(waiting):
                return ways
            need = np.quantile(flows.rate[waiting], 1 - attempt / (_MOST_ROUNDS - 1))
            usable = choices.spare * (choices.spare >= need)
            more, number = fastest_ways(controller.backbone, controller.pops, usable, threads)
            way_to = np.where(number < 0, -1, number + len(ways.source))[:, controller.peers.pop].copy()
            ways = Ways.of(ways.rows() + more.rows())
            pack_anywhere(flows, waiting, table, peers, way_to, ways, allowed, most, choices)
            waiting = waiting[choices.peer[waiting] == NO_PEER]
    return ways


@inner_kernel
def _keep(
    flows: EgressFlows, table: Ints, peer_pop: Ints, stays: Bools, top: Floats, choices: Choices
) -> int:
    """A PoP's own exit is the way of its own number."""
    count = 0
    for flow in range(len(flows.rate)):
        peer, rate = flows.default[flow], flows.rate[flow]
        is_local = stays[flow] and peer >= 0 and peer_pop[peer] == flows.pop[flow]
        has_room = is_local and choices.usage[peer] + rate < top[peer]
        if has_room and has_route(table, flows.routes[flow], peer):
            choices.peer[flow], choices.way[flow] = peer, flows.pop[flow]
            choices.usage[peer] += rate
            count += 1
    return count
