"""Spending the gap on leaving traffic where an earlier plan had it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wanplan.flow.bounds import first_proof, is_settled, prove_by_tunnels, tighter
from wanplan.flow.prices.cheapest import cheapest_by_prices
from wanplan.flow.problem import Flow, Problem, Proof, Routing, Start
from wanplan.flow.repair import routing_from_rates, routing_of
from wanplan.flow.room import DUST
from wanplan.model.arrays import Floats, Ints, sum_by
from wanplan.model.gap import EXACT, gap_between
from wanplan.model.paths import Tunnels
from wanplan.model.run import Run
from wanplan.tunneling.editing import carried_over, including

_SHARE_FOR_THE_BOUND = 0.05
"""The first solve takes this share of the gap. The rest is free to spend."""

_LENGTH_COST = 1e-3
"""Enough for traffic that must move to prefer a short tunnel."""


def solve_and_stay(
    problem: Problem, solver: Callable[[Problem, Run], tuple[Routing, Proof]], run: Run, *, exact: bool
) -> tuple[Routing, Proof]:
    start = problem.start
    assert start is not None
    unmoved, proof = routing_from_rates(problem, problem.tunnels, start.rate.copy()), first_proof(problem)
    if start.price is not None:
        proof = tighter(problem, proof, prove_by_tunnels(problem, start.price, run.threads))
    # Shedding an overload moves traffic, and maybe more than it must.
    is_whole = (unmoved.flow.rate >= start.rate * (1 - 1e-9)).all()
    if proof.bound > problem.give_up_above or (is_whole and is_settled(problem, unmoved, proof)):
        return unmoved, proof
    with run.share_of_time(0.5):
        best, found = solver(replace(problem, gap=problem.gap * _SHARE_FOR_THE_BOUND), run)
    proof = tighter(problem, proof, found)
    target = _target(problem, best, proof)
    if is_whole and _meets(problem, unmoved, target):
        return unmoved, proof
    if proof.bound > problem.give_up_above or not _meets(problem, best, target) or not start.rate.any():
        return best, proof

    tunnels, before = including(problem.tunnels, best.tunnels.pair, best.tunnels.paths)
    anchor = carried_over(start.rate, before)
    parts, path, cost = _in_parts(replace(problem, start=start._replace(price=proof.price)), tunnels, anchor)
    if exact:
        from wanplan.flow.lp import cheapest_by_lp  # large runs should not wait for HiGHS to load

        steady = cheapest_by_lp(parts, cost, target, run)
    else:
        steady = cheapest_by_prices(parts, cost, target, run)
    if not _meets(problem, steady, target):
        return best, proof
    rate = sum_by(path, steady.flow.rate, len(anchor))
    flow = Flow.on(tunnels, problem.demand, tunnels.paths.total(problem.length), rate)
    return routing_of(problem, tunnels, flow, steady.load), proof


def _target(problem: Problem, best: Routing, proof: Proof) -> float:
    """The worst value that is still within the gap. What fits must go on fitting."""
    gap = problem.gap * (1 - 1e-6)
    is_exact = gap_between(best.value, proof.bound) <= EXACT
    if problem.may_drop:
        return min(proof.bound * (1 - gap), best.value * (1 - 1e-9) if is_exact else np.inf)
    target = max(proof.bound / (1 - gap), problem.good_enough, best.value * (1 + 1e-9) * is_exact)
    return min(target, 1.0 + 1e-10) if best.value <= 1 + 1e-10 else target


def _meets(problem: Problem, routing: Routing, target: float) -> bool:
    if problem.may_drop:
        return routing.value >= target * (1 - 5e-10)
    return routing.value <= target * (1 + 5e-10)


def _in_parts(problem: Problem, tunnels: Tunnels, anchor: Floats) -> tuple[Problem, Ints, Floats]:
    """Each earlier rate as a demand of its own, which earns 1 for each unit that stays on its path.

    What a pair asks for beyond those is one more demand. Also returns each path's number in `tunnels`.
    """
    assert problem.start is not None
    rest = problem.demand - sum_by(tunnels.pair, anchor, len(tunnels))
    held, free = np.flatnonzero(anchor), np.flatnonzero(rest > 1e3 * DUST * problem.demand)
    pair = np.concatenate([tunnels.pair[held], free])
    path, first = tunnels.paths_of(pair)
    parts = Tunnels(tunnels.source[pair], tunnels.target[pair], first, tunnels.paths.take(path))
    demand = np.concatenate([anchor[held], rest[free]])
    stays = path == np.concatenate([held, np.full(len(free), -1)])[parts.pair]
    start = Start(stays * demand[parts.pair], problem.start.price, stay=False)
    length = parts.paths.total(problem.length)
    cost = np.where(stays, -1.0, _LENGTH_COST * length / length.max())
    return replace(problem, tunnels=parts, demand=demand, graph=None, start=start), path, cost
