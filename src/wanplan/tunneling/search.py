"""Running a path search over many pairs."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from wanplan.model.arrays import Floats, Ints, starts_of
from wanplan.model.compiled import Threads
from wanplan.model.paths import Paths, Tunnels, arc_type
from wanplan.tunneling.graph import Graph

Search = Callable[[Graph, Floats, Ints, Ints, int, Ints], tuple[Ints, Ints, Ints]]

_PAIRS_PER_JOB = 16_384


def search_tunnels(
    search: Search, limit: int, graph: Graph, length: Floats, source: Ints, target: Ints, threads: Threads
) -> Tunnels:
    """Up to `limit` tunnels for each pair, shortest first; none where there is no path."""

    def run(job: tuple[int, int]) -> tuple[Ints, Ints, Ints]:
        pairs = slice(*job)
        arcs = np.empty(64 * (job[1] - job[0]), arc_type(len(length)))
        return search(graph, length, source[pairs], target[pairs], limit, arcs)

    jobs = pairwise([*range(0, max(len(source), 1), _PAIRS_PER_JOB), len(source)])
    counts, hops, arcs = (np.concatenate(parts) for parts in zip(*threads.map(run, jobs), strict=True))
    return Tunnels(source, target, starts_of(counts), Paths(starts_of(hops), arcs))
