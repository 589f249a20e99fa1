"""The one place that talks to HiGHS."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from wanplan.model.arrays import Bools, Floats
from wanplan.model.run import Run


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise `cost @ x` over `0 <= x <= most`, with `row_low <= matrix @ x <= row_high`."""

    cost: Floats
    most: Floats
    matrix: csc_array
    row_low: Floats
    row_high: Floats
    whole: Bools | None = None
    """The columns that must be whole numbers."""


@dataclass(frozen=True, eq=False)
class Answer:
    optimal: bool
    values: Floats
    """Where the answer is not optimal, whatever HiGHS had reached: it may break any constraint."""
    row_duals: Floats
    is_feasible: bool


def minimize(program: LinearProgram, run: Run, *, most_nodes: int | None = None) -> Answer:
    """Solve until done, or until the run must stop, or a MILP's search has visited so many nodes."""
    api: Any = highspy
    rows, columns = program.matrix.shape
    model = api.HighsLp()
    model.num_row_, model.num_col_ = rows, columns
    model.col_cost_, model.col_lower_, model.col_upper_ = program.cost, np.zeros(columns), program.most
    model.row_lower_, model.row_upper_ = program.row_low, program.row_high
    model.a_matrix_.start_, model.a_matrix_.index_ = program.matrix.indptr, program.matrix.indices
    model.a_matrix_.value_ = program.matrix.data
    solver = api.Highs()
    options = {
        "output_flag": False,
        "solver": "ipm" if columns > 5000 else "simplex",
        "time_limit": max(run.seconds_left, 1e-3),
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "small_matrix_value": 1e-12,
    }
    if program.whole is not None:
        kinds = api.HighsVarType.kContinuous, api.HighsVarType.kInteger
        model.integrality_ = [kinds[is_whole] for is_whole in program.whole.tolist()]
        options |= {"solver": "choose", "mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 1e-6}
        options |= {} if most_nodes is None else {"mip_max_nodes": most_nodes}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.passModel(model)

    def check(event: Any) -> None:  # also where Python gets to run its Ctrl-C handler
        if run.must_stop:
            event.interrupt()

    solver.cbSimplexInterrupt.subscribe(check)
    solver.cbIpmInterrupt.subscribe(check)
    solver.cbMipInterrupt.subscribe(check)
    solver.run()
    solution = solver.getSolution()
    return Answer(
        solver.getModelStatus() == api.HighsModelStatus.kOptimal,
        _finite(solution.col_value if solution.value_valid else np.zeros(columns)),
        _finite(solution.row_dual if solution.dual_valid else np.zeros(rows)),
        solver.getInfo().primal_solution_status == api.kSolutionStatusFeasible,
    )


def _finite(values: Any) -> Floats:
    return np.nan_to_num(np.array(values, np.float64), nan=0.0, posinf=0.0, neginf=0.0)
