"""The least data moved, as the MILP of the thesis's section 6.5."""

import numpy as np

from wanplan.flow.builder import Builder
from wanplan.flow.highs import minimize
from wanplan.model.arrays import sum_by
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
    shard, server = np.divmod(np.arange(count * servers), servers)
    has_memory, margin = np.isfinite(problem.memory), _MARGIN * (problem.high - problem.low) / unit
    counted = np.flatnonzero(is_new | has_memory)
    low, high, builder = problem.low / unit + margin, problem.high / unit - margin, Builder()
    cost = size[shard] * is_new / (size.mean() or 1.0) + 1e-6 * is_new
    served, copy = builder.columns(np.zeros(len(shard)), 1.0), builder.columns(cost[counted], 1.0, whole=True)
    builder.put(builder.rows(np.ones(count), 1.0)[shard], served, 1.0)
    builder.put(builder.rows(np.full(servers, low), high)[server], served, load[shard])
    needs_copy = builder.rows(high=np.zeros(len(counted)))
    builder.put(needs_copy, served[counted], 1.0)
    builder.put(needs_copy, copy, -np.minimum(1, high / np.maximum(load[shard[counted]], 1e-300)))
    if has_memory:
        fits = builder.rows(high=np.full(servers, float(problem.memory > 0)))
        builder.put(fits[server], copy, size[shard] / (problem.memory or 1.0))
    # What a server lacks, even with all that it holds, must come in new copies. This tightens the relaxation.
    lack, new = low - load @ is_held[:, :-1], np.flatnonzero(is_new)
    made_up = builder.rows((lack > 1e-6).astype(np.float64))
    part_of_lack = np.minimum(load[shard[new]] / np.maximum(lack, 1e-9)[server[new]], 1)
    builder.put(made_up[server[new]], copy[is_new[counted]], part_of_lack)
    answer = minimize(builder.program(), run, gap=gap, most_nodes=most_nodes)
    if not answer.is_feasible:
        return None, answer.is_impossible
    share = answer.values[served] * (answer.values[served] > _DUST)
    share[counted] *= answer.values[copy] > 0.5
    share *= (total / np.maximum(sum_by(shard, share, count), 1e-300))[shard]
    found = Copies(shards[shard], server, share).take(np.flatnonzero(share))
    return found if problem.is_met_by(found) else None, False
