"""The table of methods that are not solvers. They answer fast, and the price solver proves how well."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from wanplan.flow.cspf import solve_by_cspf
from wanplan.flow.fleischer import solve_by_fleischer
from wanplan.flow.ncflow.solver import solve_by_ncflow
from wanplan.flow.pop import solve_by_pop
from wanplan.flow.problem import Problem, Proof, Routing
from wanplan.flow.setting import Setting
from wanplan.flow.solvers import solve_with
from wanplan.flow.teavar import solve_by_teavar
from wanplan.model.choices import Method, Objective


@dataclass(frozen=True)
class Heuristic:
    solve: Callable[[Problem, Setting], Routing]
    objectives: tuple[Objective, ...] = ("max-flow",)


HEURISTICS: dict[Method, Heuristic] = {
    "pop": Heuristic(solve_by_pop, ("auto", "max-flow", "min-mlu", "concurrent")),
    "ncflow": Heuristic(solve_by_ncflow),
    "cspf": Heuristic(solve_by_cspf),
    "fleischer": Heuristic(solve_by_fleischer),
    "teavar": Heuristic(solve_by_teavar),
}


def solve_problem(problem: Problem, setting: Setting) -> tuple[Routing, Proof]:
    run = setting.run
    if setting.method in ("prices", "lp"):
        return solve_with("lp" if setting.method == "lp" else "prices", problem, run)
    problem = replace(problem, start=None)
    with run.stage("bound"), run.share_of_time(0.5):
        best, proof = solve_with("auto", problem, run, tidy=False)
    if proof.bound > problem.give_up_above:
        return best, proof
    return HEURISTICS[setting.method].solve(problem, setting), proof
