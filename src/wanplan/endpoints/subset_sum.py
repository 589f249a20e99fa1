"""MegaTE's FastSSP: the flows that fill a share best, to within a stated error."""

import numpy as np

from wanplan.endpoints.groups import Flows
from wanplan.endpoints.packing import Shares
from wanplan.endpoints.placement import WAITING, largest_first
from wanplan.model.arrays import Bools, Floats, Ints
from wanplan.model.compiled import as_int, kernel


@kernel
def pack_by_subset_sums(flows: Flows, choice: Ints, shares: Shares, pairs: Ints, epsilon: float) -> None:
    """One share after another, from the preferred one, each choosing among the flows that are left."""
    for pair in pairs:
        waiting = largest_first(flows, choice, pair, as_int(WAITING), np.inf)
        for share in range(shares.first[pair], shares.first[pair + 1]):
            taken, count = fast_subset_sum(flows.rate[waiting], shares.left[share], epsilon), 0
            for at, flow in enumerate(waiting):
                if taken[at]:
                    choice[flow] = shares.offset + share
                    shares.left[share] -= flows.rate[flow]
                else:
                    waiting[count] = flow
                    count += 1
            waiting = waiting[:count]


@kernel
def fast_subset_sum(sizes: Floats, room: float, epsilon: float) -> Bools:
    """Which of these falling sizes to take. Their sum is within `epsilon * room` of the best that fits.

    Clustering loses under two clusters' least size, and normalising under one step for each cluster.
    """
    if sizes.sum() <= room or room <= 0:
        return sizes <= room
    start, totals = _clusters(sizes, epsilon * room / 3)
    taken = np.zeros(len(sizes), np.bool_)
    for cluster in _best_clusters(totals, room, epsilon * epsilon * room / 9):
        taken[start[cluster] : start[cluster + 1]] = True
        room -= totals[cluster]
    for at in range(len(sizes)):
        if not taken[at] and sizes[at] <= room:
            taken[at] = True
            room -= sizes[at]
    return taken


@kernel
def _clusters(sizes: Floats, least: float) -> tuple[Ints, Floats]:
    """Runs of neighbours that each reach the least size. A last run that does not is left out."""
    start, totals, count = np.zeros(len(sizes) + 1, np.int64), np.zeros(len(sizes) + 1), 0
    for at in range(len(sizes)):
        totals[count] += sizes[at]
        if totals[count] >= least:
            count += 1
            start[count] = at + 1
    return start[: count + 1], totals[:count]


@kernel
def _best_clusters(totals: Floats, room: float, step: float) -> Ints:
    """A dynamic programme over sums of whole steps, which keeps the least true sum for each.

    The paper rounds sizes up, which can rule out the one subset that fills the room.
    """
    top = int(room / step)
    useful, count, seen = np.empty(len(totals), np.int64), 0, np.zeros(top + 1, np.int64)
    for cluster in np.argsort(totals, kind="mergesort"):  # of each size, no more than could fit
        if totals[cluster] <= room and (seen[int(totals[cluster] / step)] + 1) * totals[cluster] <= room:
            seen[int(totals[cluster] / step)] += 1
            useful[count] = cluster
            count += 1
    least, is_last = np.full(top + 1, np.inf), np.zeros((count, top + 1), np.bool_)
    least[0], reached = 0.0, 0
    for at in range(count):
        total = totals[useful[at]]
        size = int(total / step)
        for steps in range(min(reached + size, top), size - 1, -1):
            if least[steps - size] + total <= min(room, least[steps]):
                least[steps], is_last[at, steps] = least[steps - size] + total, True
                reached = max(reached, steps)
    chosen, found = np.empty(count, np.int64), 0
    for at in range(count - 1, -1, -1):
        if is_last[at, reached]:
            chosen[found] = useful[at]
            found, reached = found + 1, reached - int(totals[useful[at]] / step)
    return chosen[:found]
