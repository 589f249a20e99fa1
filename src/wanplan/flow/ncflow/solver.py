"""NCFlow's outer loop: iterate on the capacity and the demand that are left."""

import numpy as np

from wanplan.flow.ncflow.contraction import Contraction
from wanplan.flow.ncflow.iteration import Iteration
from wanplan.flow.problem import Problem, Routing
from wanplan.flow.repair import routing_on_paths
from wanplan.flow.setting import Setting
from wanplan.model.arrays import sum_by
from wanplan.model.plan import Rates

_NEGLIGIBLE = 1e-7
_LEAST_GAIN = 1e-3
_PATIENCE = 2
"""It stops after this many iterations in a row that each add less than that share."""


def solve_by_ncflow(problem: Problem, setting: Setting) -> Routing:
    from wanplan.flow.ncflow.clustering import cluster_nodes  # other methods should not wait for scipy

    run, graph = setting.run, problem.graph
    assert graph is not None
    with run.stage("tunnels"):
        cluster = cluster_nodes(graph, problem.capacity, setting.tuning, run.random)
        contraction = Contraction.of(graph, cluster, setting.rule, problem.length, run.threads)
        run.figures |= {"clusters": contraction.count} | contraction.forwarding_entries(setting.tunnels)
    room, left, idle = problem.capacity, problem.demand, 0
    allocated: list[Rates] = []
    for number in range(setting.tuning.iterations):
        before = left.sum()
        for each in Iteration(problem, setting, contraction, number, room, left).allocate():
            room, left = (
                room - each.paths.load(each.rate, len(room)),
                left - sum_by(each.pair, each.rate, len(left)),
            )
            allocated.append(each)
        gain = before - left.sum()
        room = np.where(room > _NEGLIGIBLE * problem.capacity, room, 0.0)
        left = np.where(left > _NEGLIGIBLE / 10 * problem.demand, left, 0.0)
        idle = idle + 1 if gain < _LEAST_GAIN * (problem.demand.sum() - left.sum()) else 0
        run.figures["iterations"] = number + 1
        if idle == _PATIENCE or not left.any() or run.must_stop:
            break
    return routing_on_paths(problem, allocated)
