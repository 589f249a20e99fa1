"""POP: deal the demands into parts, give each part an equal share of every link, and add up the answers."""

from dataclasses import replace

import numpy as np

from wanplan.flow.problem import Problem, Routing
from wanplan.flow.repair import routing_on_paths
from wanplan.flow.setting import Setting
from wanplan.flow.solvers import pick_solver
from wanplan.flow.subproblems import solve_each
from wanplan.parts.pop import divide, doubts


def solve_by_pop(problem: Problem, setting: Setting) -> Routing:
    tuning, tunnels = setting.tuning, problem.tunnels
    ends = np.column_stack([tunnels.source, tunnels.target + len(setting.network.nodes)])
    dealt = divide(problem.demand, ends, tuning.parts, tuning.partitioning, tuning.split, setting.run.random)
    setting.run.doubts = setting.run.doubts or doubts(
        dealt, "demands", "Use fewer --parts, or a higher --split."
    )
    count = len(dealt)
    share = replace(
        problem,
        capacity=problem.capacity / count,
        background=problem.background / count,
        give_up_above=np.inf,
    )
    parts = [replace(share, tunnels=tunnels.of_pairs(own), demand=demand) for own, demand in dealt]
    if tuning.inner == "auto":  # by the whole: many LPs that are each quick add up to a long wait
        inner = pick_solver(tunnels, problem.gap, any_path=problem.graph is not None)
        setting = replace(setting, tuning=replace(tuning, inner=inner))
    answers = solve_each(parts, setting, "POP's part")
    setting.run.figures["parts"] = count
    return routing_on_paths(
        problem,
        [each._replace(pair=own.clients[each.pair]) for own, each in zip(dealt, answers, strict=True)],
    )
