"""Scaling a matrix to a chosen utilization."""

from dataclasses import replace

import numpy as np

from wanplan.flow.planner import make_plan
from wanplan.flow.setting import Setting
from wanplan.flow.solvers import pick_solver
from wanplan.model.choices import DEFAULT_GAP
from wanplan.model.demands import Demands
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.run import Run
from wanplan.model.traffic import Traffic
from wanplan.tunneling.rules import Rule, arc_lengths


def factor_for_utilization(
    network: Network, demands: Demands, utilization: float, rule: Rule, run: Run
) -> float:
    """The factor on all rates at which the best routing's busiest link runs at this utilization."""
    room = utilization * network.capacity - network.background
    for link in np.flatnonzero((network.capacity > 0) & (room <= 0))[:1]:
        raise InputError(
            f"{network.origin}: the background load of link {network.links[link]!r} alone reaches a "
            f"utilization of {utilization:g}. Ask for a higher one."
        )
    shrunk = replace(network, capacity=np.maximum(room, 0), background=np.zeros(len(room)))
    traffic, length = Traffic.of(demands), arc_lengths(network, "hops")
    tunnels = rule.find(shrunk, length, traffic.source, traffic.target, run.threads)
    any_path = rule.kind == "any"
    method = pick_solver(tunnels, DEFAULT_GAP, any_path=any_path)
    setting = Setting(shrunk, traffic, tunnels, any_path, length, method, DEFAULT_GAP, run)
    return 1 / make_plan(setting, "min-mlu").value
