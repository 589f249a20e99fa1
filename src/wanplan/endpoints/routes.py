"""The paths that a class may take under its policy."""

from dataclasses import dataclass, replace

import numpy as np

from wanplan.model.arrays import Bools, Floats, Ints, starts_of
from wanplan.model.choices import Preference
from wanplan.model.compiled import Threads
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.paths import Tunnels
from wanplan.model.policy import Policy
from wanplan.model.run import Run
from wanplan.tunneling.editing import including
from wanplan.tunneling.graph import Graph, graph_between, graph_of
from wanplan.tunneling.limited import Limits, cheapest_within
from wanplan.tunneling.rules import ANY_PATH, Rule, tunnels_for

_TIE_BREAK = 1e-4


@dataclass(frozen=True, eq=False)
class Routes:
    tunnels: Tunnels
    """For each pair of the class, within the limits, the preferred one first."""
    any_path: bool
    """Whether `tunnels` are only a start."""
    graph: Graph
    """Of the arcs that are up."""
    length: Floats
    """Per arc, in what the class prefers to have little of."""
    limits: Limits
    is_connected: Bools
    """Per pair, whether it would have a tunnel but for the limits."""

    def graph_over(self, usable: Bools) -> Graph:
        return graph_between(self.graph.tail, self.graph.head, len(self.graph.out_start) - 1, usable)

    def best(self, graph: Graph, source: Ints, target: Ints, threads: Threads) -> Tunnels:
        return cheapest_within(graph, self.length, self.limits, source, target, threads)


def routes_of(
    network: Network, policy: Policy, tunnels: Rule | Tunnels, source: Ints, target: Ints, run: Run
) -> Routes:
    length, limits = preferred_lengths(network, policy), limits_of(network, policy)
    if isinstance(tunnels, Rule):
        offered = tunnels.find(network, length, source, target, run.threads, run.seed)
    else:
        offered = tunnels_for(tunnels, network, length, source, target)
    graph = graph_of(network, network.capacity[network.arcs.link] > 0)
    routes = Routes(offered, tunnels == ANY_PATH, graph, length, limits, np.diff(offered.first) > 0)
    if not limits.can_bind:
        return routes
    allowed = limits.allow(offered.paths)
    first = starts_of(allowed)[offered.first]
    offered = Tunnels(source, target, first, offered.paths.take(np.flatnonzero(allowed)))
    if isinstance(
        tunnels, Rule
    ):  # a pair whose tunnels all break a limit may still have a path that does not
        bereft = np.flatnonzero(routes.is_connected & (np.diff(first) == 0))
        found = routes.best(graph, source[bereft], target[bereft], run.threads)
        offered, _ = including(offered, bereft[found.pair], found.paths)
    return replace(routes, tunnels=offered)


def settled(policy: Policy, network: Network) -> Policy:
    """With its preference stated. Raises `InputError` if links lack a figure that it needs."""
    policy = replace(policy, prefer=policy.prefer or default_preference(network))
    preferred_lengths(network, policy)
    limits_of(network, policy)
    return policy


def default_preference(network: Network) -> Preference:
    return "hops" if np.isnan(network.latency).any() else "latency"


def link_figures(network: Network, kind: Preference) -> Floats:
    """What adds up along a path. For availability that is the negative of its logarithm."""
    if kind == "availability":
        return -np.log1p(-np.minimum(network.failure_probability, 1 - 1e-16))
    return {"hops": np.ones(len(network.links)), "latency": network.latency, "cost": network.cost}[kind]


def _stated(network: Network, kind: Preference) -> Floats:
    figures, column = link_figures(network, kind), "failure_probability" if kind == "availability" else kind
    unstated = np.flatnonzero(np.isnan(figures))
    if len(unstated):
        raise InputError(
            f"{network.origin}: link {network.links[unstated[0]]!r} has no {column} "
            f"({len(unstated)} in all), which a policy on {kind} needs. "
            "Give every link one, or change --policy."
        )
    return figures[network.arcs.link]


def preferred_lengths(network: Network, policy: Policy) -> Floats:
    """Among paths that are equally cheap or reliable, the fastest wins."""
    usual = default_preference(network)
    wanted, tie = (_stated(network, kind) for kind in (policy.prefer or usual, usual))
    wanted, tie = (each / (each.max(initial=0.0) or 1.0) for each in (wanted, tie))
    least = float(wanted[wanted > 0].min(initial=1.0))
    length: Floats = np.maximum(wanted + tie * _TIE_BREAK * least, 1e-12)
    return length


def limits_of(network: Network, policy: Policy) -> Limits:
    latency, risk = Limits.none(len(network.arcs))
    if policy.max_latency is not None:
        latency = _shares(_stated(network, "latency"), policy.max_latency)
    if policy.min_availability:
        # Near 1, the limit's own rounding is far larger than that of any sum.
        risk = _shares(_stated(network, "availability"), 2e-16 - np.log(policy.min_availability))
    return Limits(latency, risk)


def _shares(spent: Floats, limit: float) -> Floats:
    """Any share over 1 rules an arc out, so 2 stands for them all."""
    shares = np.where(spent > 0, 2.0, 0.0)
    np.divide(spent, limit, out=shares, where=spent < 2 * limit)
    return shares
