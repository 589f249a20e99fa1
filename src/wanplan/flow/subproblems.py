"""Solving the independent parts of a problem, on whichever workers there are."""

from collections.abc import Sequence

import numpy as np

from wanplan.flow.problem import Problem
from wanplan.flow.setting import Setting
from wanplan.flow.solvers import solve_with
from wanplan.model.choices import Solver
from wanplan.model.plan import Rates
from wanplan.model.run import Run
from wanplan.parts.pop import solve_parts


def solve_each(parts: Sequence[Problem], setting: Setting, what: str) -> list[Rates]:
    jobs = [(setting.tuning.inner, part, setting.run.child()) for part in parts]
    return solve_parts(setting.workers, _solve, jobs, what)


def _solve(job: tuple[Solver, Problem, Run]) -> Rates:
    solver, problem, run = job
    routing, _ = solve_with(solver, problem, run.afresh())
    used = np.flatnonzero(routing.flow.rate)
    return Rates(routing.tunnels.pair[used], routing.tunnels.paths.take(used), routing.flow.rate[used])
