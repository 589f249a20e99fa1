"""Fleischer's approximation of the most flow (SIAM J. Discrete Math. 13, 2000).

Every link, and every demand, has a length that grows with its use. In each phase, each pair sends flow along
its shortest path while that is short enough. The sum is then scaled down to fit.
"""

import math

import numpy as np

from wanplan.flow.problem import Flow, Problem, Routing
from wanplan.flow.repair import routing_of
from wanplan.flow.room import room_on
from wanplan.flow.setting import Setting
from wanplan.model.arrays import Floats, sum_by
from wanplan.model.compiled import inner_kernel
from wanplan.tunneling.editing import carried_over
from wanplan.tunneling.priced import renew_tunnels

_SHORTEST = 1e-100


def solve_by_fleischer(problem: Problem, setting: Setting) -> Routing:
    """At least `1 - epsilon` of the optimum, unless the run must stop first."""
    step, tunnels, run = setting.tuning.epsilon / 2.5, problem.tunnels, setting.run
    most_hops = 1 + (len(setting.network.nodes) if problem.graph else np.diff(tunnels.paths.start).max())
    phases = math.ceil(math.log((1 + step) * most_hops) / step / math.log1p(step))
    # The paper raises the limit on a path's length in each phase. Shrinking all lengths instead avoids
    # overflow.
    arc_length, own_length = (
        np.full(len(problem.capacity), 1 / (1 + step)),
        np.full(len(tunnels), 1 / (1 + step)),
    )
    rate, at_least = np.zeros(len(tunnels.paths)), np.zeros(len(tunnels))
    for phase in range(phases):
        while True:
            flow = Flow.on(tunnels, problem.demand, rate, rate)
            _send(flow, problem.capacity, step, arc_length, own_length, at_least)
            if problem.graph is None:
                break
            kept = rate > 0
            kept[tunnels.first[:-1]] = True
            to_beat = (1 - own_length) * (1 - 1e-9)
            tunnels, before = renew_tunnels(problem.graph, arc_length, tunnels, kept, to_beat, run.threads)
            rate, at_least = carried_over(rate, before), np.zeros(len(tunnels))
            if (before >= 0).all():
                break
        if run.must_stop:
            break
        for lengths in (arc_length, own_length, at_least):
            np.maximum(lengths / (1 + step), _SHORTEST, out=lengths)
        run.report(done=(phase + 1, phases))
    load = tunnels.paths.load(rate, len(problem.capacity))
    excess = max(
        (load / problem.capacity).max(), (sum_by(tunnels.pair, rate, len(tunnels)) / problem.demand).max()
    )
    flow = Flow.on(tunnels, problem.demand, tunnels.paths.total(problem.length), rate / (excess or 1.0))
    return routing_of(problem, tunnels, flow, load / (excess or 1.0))


@inner_kernel
def _send(
    flow: Flow, capacity: Floats, step: float, arc_length: Floats, own_length: Floats, at_least: Floats
) -> None:
    """Until no pair has a path shorter than 1.

    Lengths only grow, so `at_least` spares most pairs the look.
    """
    for pair in range(len(flow.demand)):
        while at_least[pair] < 1.0 - own_length[pair]:
            best, at_least[pair] = 0, np.inf
            for path in range(flow.first[pair], flow.first[pair + 1]):
                total = 0.0
                for i in range(np.uint64(flow.start[path]), np.uint64(flow.start[path + 1])):
                    total += arc_length[flow.arcs[i]]
                if total < at_least[pair]:
                    best, at_least[pair] = path, total
            if at_least[pair] < 1.0 - own_length[pair]:
                amount = min(flow.demand[pair], room_on(flow, best, capacity))
                flow.rate[best] += amount
                own_length[pair] *= 1 + step * amount / flow.demand[pair]
                for i in range(np.uint64(flow.start[best]), np.uint64(flow.start[best + 1])):
                    arc_length[flow.arcs[i]] *= 1 + step * amount / capacity[flow.arcs[i]]
