"""The check that every assignment passes, from the input's rows alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wanplan.endpoints.outcome import Outcome, Reason
from wanplan.endpoints.routes import link_figures
from wanplan.model.arrays import Floats, Ints
from wanplan.model.compiled import Threads, inner_kernel
from wanplan.model.endpoint_flows import EndpointFlows
from wanplan.model.network import Network
from wanplan.model.paths import Paths
from wanplan.model.policy import Policy
from wanplan.model.verify import SLACK, broken_paths, require

_MOST_CELLS = 1 << 22


@dataclass(frozen=True, eq=False)
class Tally:
    """Flows added up by class and tunnel. `tunnel` is a tunnel's number, or a `Reason`."""

    rank: Ints
    tunnel: Ints
    rate: Floats
    flows: Ints


def verified(
    network: Network,
    flows: EndpointFlows,
    policies: Sequence[Policy],
    outcome: Outcome,
    threads: Threads,
    *,
    may_overload: bool,
) -> tuple[Tally, Floats]:
    """Raise `PlanError` unless the assignment keeps its promises. Also returns each arc's load."""
    paths, link = outcome.paths, network.arcs.link
    require(
        not broken_paths(network, paths, outcome.source, outcome.target).any(), "a path is broken or loops"
    )
    tally = _tally(flows, outcome, threads)
    carried = tally.tunnel >= 0
    load = paths.take(tally.tunnel[carried]).load(tally.rate[carried], len(link))
    require(not paths.crossing(network.capacity[link] == 0).any(), "a link with no capacity is used")
    most = np.maximum(network.capacity - network.background, 0) + SLACK * network.capacity
    require(may_overload or (load <= most[link]).all(), "a link is over capacity")
    for rank, policy in enumerate(policies):
        if policy.max_latency is not None or policy.min_availability is not None:
            _check_limits(network, policy, paths.take(tally.tunnel[carried & (tally.rank == rank)]))
    return tally, load


def _check_limits(network: Network, policy: Policy, paths: Paths) -> None:
    link = network.arcs.link
    if policy.max_latency is not None:
        latency = paths.total(network.latency[link])
        require((latency <= policy.max_latency * (1 + 1e-11)).all(), "a flow is past its latency limit")
    if policy.min_availability:
        up = np.exp(-paths.total(link_figures(network, "availability")[link]))
        require((up >= policy.min_availability - 1e-12).all(), "a flow is under its availability limit")


def _tally(flows: EndpointFlows, outcome: Outcome, threads: Threads) -> Tally:
    """In passes over some classes each, so that many classes of many tunnels need little memory."""
    width, parts = len(Reason) + len(outcome.source), []
    at_once = max(_MOST_CELLS // width, 1)
    for low in range(0, len(flows.classes), at_once):
        shape = min(at_once, len(flows.classes) - low), width, 2

        def add_up(a: int, b: int, low: int = low, shape: tuple[int, ...] = shape) -> Floats:
            sums = np.zeros(shape)
            rows = flows.rank[a:b], flows.source[a:b], flows.target[a:b], flows.rate[a:b], outcome.of_row[a:b]
            is_sound = _add_up(*rows, outcome.source, outcome.target, low, sums)
            require(is_sound, "a flow is on a tunnel of another site pair")
            return sums

        sums = np.sum(threads.split(add_up, len(flows)), axis=0)
        rank, column = np.nonzero(sums[:, :, 1])
        parts.append((low + rank, column - len(Reason), *sums[rank, column].T))
    rank, tunnel, rate, count = map(np.concatenate, zip(*parts, strict=True))
    return Tally(rank, tunnel, rate, count.astype(np.int64))


@inner_kernel
def _add_up(
    rank: Ints,
    source: Ints,
    target: Ints,
    rate: Floats,
    tunnel: Ints,
    tunnel_source: Ints,
    tunnel_target: Ints,
    low: int,
    sums: Floats,
) -> bool:
    reasons = sums.shape[1] - len(tunnel_source)
    for row in range(len(rate)):
        own = tunnel[row]
        if own >= 0 and (tunnel_source[own] != source[row] or tunnel_target[own] != target[row]):
            return False
        if 0 <= rank[row] - low < len(sums):
            sums[rank[row] - low, reasons + own, 0] += rate[row]
            sums[rank[row] - low, reasons + own, 1] += 1
    return True
