"""POP for shards. They are where they are, so the servers are dealt, and each shard goes with its server."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wanplan.allocation.shard_greedy import greedily
from wanplan.allocation.shard_program import least_moved
from wanplan.model.arrays import Ints, sum_by
from wanplan.model.run import Run
from wanplan.model.shards import NOWHERE, Balancing, Copies
from wanplan.parts.pop import divide, solve_parts
from wanplan.parts.workers import Workers

MOST_PAIRS = 2_000_000
"""Of a shard and a server, in one MILP."""
_OF_THE_BAND = 0.8
"""A part's mean load must lie this far within the band, so that its servers have some play."""


class Search(NamedTuple):
    gap: float
    most_nodes: int | None


class Balanced(NamedTuple):
    copies: Copies | None
    parts: int
    is_impossible: bool = False


def by_parts(whole: Balancing, parts: int, search: Search, run: Run, workers: Workers) -> Balanced:
    """Where a part finds no answer, as for want of memory, it tries half as many."""
    servers = [
        each.clients for each in divide(whole.loads(whole.held), None, parts, "stratified", 0, run.random)
    ]
    problems = _levelled(whole, servers)
    answers = solve_parts(workers, _solve, [(each, search, run.child()) for each in problems])
    found = [
        copies._replace(server=own[copies.server])
        for own, (copies, _) in zip(servers, answers, strict=True)
        if copies
    ]
    if len(found) == len(servers):
        return Balanced(Copies(*map(np.concatenate, zip(*found, strict=True))).tidied(), len(servers))
    if len(servers) == 1:
        return Balanced(None, 1, answers[0][1])
    return by_parts(whole, len(servers) // 2, search, run, workers)


def _solve(job: tuple[Balancing, Search, Run]) -> tuple[Copies | None, bool]:
    """The greedy answer stands in where the MILP runs out of time."""
    problem, search, run = job
    if problem.is_met_by(problem.held):
        return problem.held, False
    can_run = not run.must_stop and len(problem.held.shard) * problem.servers <= MOST_PAIRS
    best, is_impossible = least_moved(problem, run, *search) if can_run else (None, False)
    answers = [] if is_impossible else [each for each in (best, greedily(problem)) if each]
    return min(answers, key=problem.moved, default=None), is_impossible


def _levelled(whole: Balancing, servers: list[Ints]) -> list[Balancing]:
    """First, shares of the cheapest shards pass from parts with too much load to those with too little."""
    part_of, place = np.zeros((2, whole.servers), np.int64)
    for number, own in enumerate(servers):
        part_of[own], place[own] = number, np.arange(len(own))
    shard, server, share = whole.held.shard, place[whole.held.server], whole.held.share.copy()
    part, sizes = part_of[whole.held.server], np.array([len(each) for each in servers])
    mean, play = (whole.low + whole.high) / 2, _OF_THE_BAND * (whole.high - whole.low) / 2 * sizes
    while True:
        excess = sum_by(part, whole.load[shard] * share, len(servers)) - mean * sizes
        giver, taker = int((excess / sizes).argmax()), int((excess / sizes).argmin())
        if (np.abs(excess) <= play + 1e-12 * mean).all() or (
            amount := min(excess[giver], -excess[taker])
        ) <= 0:
            break
        own = np.flatnonzero((part == giver) & (whole.load[shard] * share > 0))
        passed = np.minimum(whole.load[shard[own]] * share[own], amount)
        at = int(
            (
                whole.size[shard[own]] * ~np.isin(shard[own], shard[part == taker]) / passed - 1e-12 * passed
            ).argmin()
        )
        piece = min(share[own[at]], amount / whole.load[shard[own[at]]])
        share[own[at]] -= piece
        shard, server, share, part = map(
            np.append, (shard, server, share, part), (shard[own[at]], NOWHERE, piece, taker)
        )
    held = Copies(shard, server, share)
    return [
        replace(whole, held=held.take(np.flatnonzero(part == at)).tidied(), servers=len(own))
        for at, own in enumerate(servers)
    ]
