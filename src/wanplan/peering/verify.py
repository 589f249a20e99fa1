"""The checks that every slot passes."""

import numpy as np

from wanplan.model.arrays import Floats, Ints, sum_by
from wanplan.model.compiled import inner_kernel
from wanplan.model.egress_flows import Destinations, EgressFlows
from wanplan.model.verify import SLACK, require
from wanplan.peering.choices import Choices, has_route
from wanplan.peering.controller import Controller
from wanplan.peering.scheduling import Schedule
from wanplan.peering.ways import Ways


def verify_slot(controller: Controller, placed: Floats, usage: Floats, load: Floats) -> None:
    backbone, pops = controller.backbone, controller.pops
    require(
        usage.min() >= 0 and (usage <= controller.top * (1 + SLACK)).all(), "a peer is past its threshold"
    )
    require(
        (load >= 0).all() and (load <= backbone.room * (1 + SLACK) + 1e-6).all(), "a link is over capacity"
    )
    onward = np.bincount(backbone.tail, load, pops) - np.bincount(backbone.head, load, pops)
    leaving = np.bincount(controller.peers.pop, usage, pops)
    require(
        np.abs(leaving + onward - placed).max() <= 1e-3 + SLACK * placed.sum(), "traffic is lost at a PoP"
    )


def verify_schedule(
    controller: Controller, made: Schedule, flows: EgressFlows | None, known: Destinations
) -> None:
    ways = made.ways
    verify_slot(controller, sum_by(ways.source, made.way_rate, controller.pops), made.usage, made.load)
    if flows is not None and made.choices is not None:
        is_sound = _are_routed(flows, known.has_route, controller.peers.pop, ways, made.choices)
        require(
            is_sound, "a flow is on a peer that has no route for it, or on a way that does not lead there"
        )


@inner_kernel
def _are_routed(flows: EgressFlows, table: Ints, peer_pop: Ints, ways: Ways, choices: Choices) -> bool:
    is_sound = True
    for flow in range(len(flows.rate)):
        peer, way = choices.peer[flow], choices.way[flow]
        if peer >= 0:
            is_sound &= has_route(table, flows.routes[flow], peer)
            is_sound &= ways.source[way] == flows.pop[flow] and ways.target[way] == peer_pop[peer]
    return is_sound
