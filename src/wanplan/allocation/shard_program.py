"""The least data moved, as the MILP of the thesis's section 6.5."""

import numpy as np
from scipy.sparse import coo_array

from wanplan.flow.highs import LinearProgram, minimize
from wanplan.model.arrays import Floats, Ints, sum_by
from wanplan.model.run import Run
from wanplan.model.shards import Balancing, Copies

_DUST, _MARGIN = 1e-7, 1e-6
"""The band is drawn in by a margin, so that the solver's rounding stays within it."""


def least_moved(
    problem: Balancing, run: Run, gap: float, most_nodes: int | None
) -> tuple[Copies | None, bool]:
    """The best that it has found, and whether it is proven that there is nothing."""
    shards, row = np.unique(problem.held.shard, return_inverse=True)
    total, count, servers = sum_by(row, problem.held.share, len(shards)), len(shards), problem.servers
    unit, is_held = problem.high or 1.0, np.zeros((count, servers + 1), bool)
    is_held[row, problem.held.server] = True
    load, size, is_new = problem.load[shards] * total / unit, problem.size[shards], ~is_held[:, :-1].ravel()
    shard, server = np.divmod(pair := np.arange(count * servers), servers)
    has_memory, margin = np.isfinite(problem.memory), _MARGIN * (problem.high - problem.low) / unit
    counted = np.flatnonzero(is_new | has_memory)
    copy, low, high = (
        len(pair) + np.arange(len(counted)),
        problem.low / unit + margin,
        problem.high / unit - margin,
    )
    rows = _Rows()
    rows.add(shard, pair, 1.0, np.ones(count), 1.0)
    rows.add(server, pair, load[shard], np.full(servers, low), high)
    most = np.minimum(1, high / np.maximum(load[shard[counted]], 1e-300))
    twice = np.tile(np.arange(len(counted)), 2)
    rows.add(
        twice,
        np.append(counted, copy),
        np.append(np.ones(len(counted)), -most),
        np.full(len(counted), -np.inf),
        0.0,
    )
    if has_memory:
        rows.add(
            server,
            copy,
            size[shard] / (problem.memory or 1.0),
            np.full(servers, -np.inf),
            float(problem.memory > 0),
        )
    # What a server lacks, even with all that it holds, must come in new copies. This tightens the relaxation.
    lack, new = low - load @ is_held[:, :-1], np.flatnonzero(is_new[counted])
    needed = np.maximum(lack, 1e-9)[server[counted[new]]]
    rows.add(
        server[counted[new]],
        copy[new],
        np.minimum(load[shard[counted[new]]] / needed, 1),
        (lack > 1e-6).astype(np.float64),
        np.inf,
    )
    cost = np.append(
        np.zeros(len(pair)), (size[shard] * is_new)[counted] / (size.mean() or 1.0) + 1e-6 * is_new[counted]
    )
    answer = minimize(
        rows.program(cost, np.arange(len(cost)) >= len(pair)), run, gap=gap, most_nodes=most_nodes
    )
    if not answer.is_feasible:
        return None, answer.is_impossible
    share = answer.values[: len(pair)] * (answer.values[: len(pair)] > _DUST)
    share[counted] *= answer.values[copy] > 0.5
    share *= (total / np.maximum(sum_by(shard, share, count), 1e-300))[shard]
    found = Copies(shards[shard], server, share).take(np.flatnonzero(share))
    return found if problem.is_met_by(found) else None, False


class _Rows:
    def __init__(self) -> None:
        self._blocks: list[tuple[Ints, Ints, Floats, Floats, Floats]] = []

    def add(self, row: Ints, column: Ints, value: Floats | float, low: Floats, high: float) -> None:
        first = sum(len(each[3]) for each in self._blocks)
        self._blocks.append(
            (first + row, column, np.broadcast_to(value, len(row)), low, np.full(len(low), high))
        )

    def program(self, cost: Floats, whole: np.ndarray) -> LinearProgram:
        row, column, value, low, high = map(np.concatenate, zip(*self._blocks, strict=True))
        matrix = coo_array((value, (row, column)), (len(low), len(cost))).tocsc()
        return LinearProgram(cost, np.ones(len(cost)), matrix, low, high, whole)
