"""Time another solver on a max-flow path LP. Runs alone, since OR-Tools and HiGHS clash in one process.

python peer.py highs|pdlp PROGRAM.npz THREADS
"""

import json
import sys
import time

import numpy as np
from scipy.sparse import csc_matrix

GAP = 1e-3


def highs(matrix, limit, threads):
    import highspy

    rows, columns = matrix.shape
    model, solver = highspy.HighsLp(), highspy.Highs()
    model.num_row_, model.num_col_ = rows, columns
    model.col_cost_, model.col_lower_, model.col_upper_ = (
        -np.ones(columns),
        np.zeros(columns),
        np.full(columns, np.inf),
    )
    model.row_lower_, model.row_upper_ = np.full(rows, -np.inf), limit
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    options = {"output_flag": False, "solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": GAP}
    for name, value in (options | {"threads": threads}).items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    began = time.perf_counter()
    solver.run()
    return time.perf_counter() - began, np.array(solver.getSolution().col_value)


def pdlp(matrix, limit, threads):
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    rows, columns = matrix.shape
    program = pdlp.QuadraticProgram()
    program.objective_vector, program.constraint_matrix = -np.ones(columns), matrix
    program.constraint_lower_bounds, program.constraint_upper_bounds = np.full(rows, -np.inf), limit
    program.variable_lower_bounds, program.variable_upper_bounds = np.zeros(columns), np.full(columns, np.inf)
    parameters = solvers_pb2.PrimalDualHybridGradientParams(num_threads=threads)
    criteria = parameters.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_relative = criteria.eps_optimal_absolute = GAP
    began = time.perf_counter()
    result = pdlp.primal_dual_hybrid_gradient(program, parameters)
    return time.perf_counter() - began, np.array(result.primal_solution)


if __name__ == "__main__":
    saved = np.load(sys.argv[2])
    limit, rows, start = saved["limit"], saved["rows"], saved["start"]
    matrix = csc_matrix((np.ones(len(rows)), rows, start), (len(limit), len(start) - 1))
    matrix.sort_indices()
    seconds, rate = {"highs": highs, "pdlp": pdlp}[sys.argv[1]](matrix, limit, int(sys.argv[3]))
    peak = (matrix @ rate / limit)[: saved["arcs"]].max()
    print(json.dumps({"seconds": seconds, "carried": rate.sum(), "peak": peak}))
