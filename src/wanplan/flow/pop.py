"""POP: deal the demands into parts, give each part an equal share of every link, and add up the answers.

Narayanan et al., SOSP 2021.
"""

from dataclasses import replace

import numpy as np

from wanplan.flow.problem import Problem, Routing
from wanplan.flow.repair import routing_on_paths
from wanplan.flow.setting import Setting
from wanplan.flow.solvers import pick_solver
from wanplan.flow.subproblems import solve_each
from wanplan.model.arrays import sum_by
from wanplan.parts.dealing import deal, split_largest


def solve_by_pop(problem: Problem, setting: Setting) -> Routing:
    tuning, tunnels = setting.tuning, problem.tunnels
    owner, size = split_largest(problem.demand, tuning.split)
    count = min(tuning.parts, len(size))  # an empty part would waste its share of the links
    ends = np.column_stack([tunnels.source[owner], tunnels.target[owner] + len(setting.network.nodes)])
    part = deal(owner, size, ends, count, tuning.partitioning, setting.run.random)
    keys, piece = np.unique(part * len(tunnels) + owner, return_inverse=True)
    part, pair = np.divmod(keys, len(tunnels))
    edges = np.flatnonzero(np.diff(part)) + 1
    members, demands = np.split(pair, edges), np.split(sum_by(piece, size, len(keys)), edges)
    count = len(members)
    share = replace(
        problem,
        capacity=problem.capacity / count,
        background=problem.background / count,
        give_up_above=np.inf,
    )
    parts = [
        replace(share, tunnels=tunnels.of_pairs(own), demand=demand)
        for own, demand in zip(members, demands, strict=True)
    ]
    if tuning.inner == "auto":  # by the whole: many LPs that are each quick add up to a long wait
        inner = pick_solver(tunnels, problem.gap, any_path=problem.graph is not None)
        setting = replace(setting, tuning=replace(tuning, inner=inner))
    answers = solve_each(parts, setting, "POP's part")
    setting.run.figures["parts"] = count
    return routing_on_paths(
        problem, [each._replace(pair=own[each.pair]) for own, each in zip(members, answers, strict=True)]
    )
