"""Flows that are sensitive to performance, each on the peer with the best score that has paid room."""

from typing import NamedTuple

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints
from wanplan.model.compiled import as_int, inner_kernel, kernel
from wanplan.model.egress_flows import LATENCY, Destinations, EgressFlows
from wanplan.peering.choices import Choices, has_room, has_route, put
from wanplan.peering.ways import Ways


class Reach(NamedTuple):
    """A row for each PoP, and a column for each peer."""

    way: Ints
    """The fastest, or -1."""
    delay: Floats
    is_near: Bools
    """Whether the peer is in the PoP's region."""


@kernel
def place_by_score(
    flows: EgressFlows,
    order: Ints,
    known: Destinations,
    reach: Reach,
    ways: Ways,
    limit: Floats,
    loss_penalty: float,
    choices: Choices,
) -> None:
    """The score is latency, backbone included, plus `loss_penalty` ms for all packets lost. Ties stay put.

    A flow with no measured peer open to it takes its default, or else the nearest.
    """
    usual = reach.delay + (known.peer_latency + loss_penalty * known.peer_loss)
    ranking, measured_for = np.empty(usual.shape, np.int64), np.full(len(limit), -1)
    nearest = np.empty_like(ranking)
    for pop in range(len(usual)):
        nearest[pop] = np.argsort(reach.delay[pop], kind="mergesort")
        ranking[pop] = np.argsort(usual[pop], kind="mergesort")  # NaN comes last
    for flow in order:
        pop, best, least = flows.pop[flow], -1, np.inf
        for at in range(known.first[flows.probes[flow]], known.first[flows.probes[flow] + 1]):
            peer = known.peer[at]
            measured_for[peer] = flow
            score = reach.delay[pop, peer] + known.latency[at] + loss_penalty * known.loss[at]
            score -= 1e-9 * (peer == flows.default[flow])
            if score < least and _is_open(flows, flow, peer, known, reach, ways, limit, choices):
                best, least = peer, score
        default = flows.default[flow]
        is_usual = default >= 0 and measured_for[default] != flow and usual[pop, default] <= least
        if is_usual and _is_open(flows, flow, default, known, reach, ways, limit, choices):
            best, least = default, usual[pop, default]
        for peer in ranking[pop]:
            if not usual[pop, peer] < least:
                break
            if measured_for[peer] != flow and _is_open(flows, flow, peer, known, reach, ways, limit, choices):
                best, least = peer, usual[pop, peer]
        for at in range(-1 if default >= 0 else 0, len(limit) if best < 0 else -1):
            peer = as_int(default) if at < 0 else nearest[pop, at]
            if _is_open(flows, flow, peer, known, reach, ways, limit, choices):
                best = peer
                break
        if best >= 0:
            put(flows, choices, ways, flow, best, reach.way[pop, best])


@inner_kernel
def _is_open(
    flows: EgressFlows,
    flow: int,
    peer: int,
    known: Destinations,
    reach: Reach,
    ways: Ways,
    limit: Floats,
    choices: Choices,
) -> bool:
    pop, rate = flows.pop[flow], flows.rate[flow]
    return (
        choices.usage[peer] + rate <= limit[peer]
        and limit[peer] > 0
        and (flows.service[flow] != LATENCY or reach.is_near[pop, peer])
        and has_route(known.has_route, flows.routes[flow], peer)
        and has_room(ways, reach.way[pop, peer], choices.spare, rate)
    )


@kernel
def peer_latencies(flows: EgressFlows, chosen: Ints, peers: Ints, known: Destinations) -> Floats:
    """From the peer on, for each of these flows and its peer here. NaN where that is not known."""
    found = np.full(len(chosen), np.nan)
    for at, flow in enumerate(chosen):
        if peers[at] >= 0:
            found[at] = known.peer_latency[peers[at]]
        for row in range(known.first[flows.probes[flow]], known.first[flows.probes[flow] + 1]):
            if known.peer[row] == peers[at]:
                found[at] = known.latency[row]
    return found
