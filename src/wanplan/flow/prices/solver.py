"""The price solver's outer loop: trade, prove, adjust."""

import numpy as np

from wanplan.flow.bounds import dot, first_proof, is_settled, prove, tighter
from wanplan.flow.prices.auction import Auction
from wanplan.flow.prices.survey import Survey
from wanplan.flow.problem import Problem, Proof, Routing
from wanplan.flow.repair import better
from wanplan.model.arrays import Floats, Ints
from wanplan.model.gap import gap_between
from wanplan.model.run import Run
from wanplan.tunneling.priced import cheapest_of_all_paths

_AIM = 0.85
"""The share of the wanted gap to solve to. The rest pays for fewer splits and no crumbs."""

_OPENING_ROUNDS = 5
"""While most traffic is still on the move, regret says nothing about the right stiffness."""

_PATIENCE = 400
"""Give up after this many rounds in which the gap fell by less than a hundredth."""


def solve_by_prices(problem: Problem, run: Run) -> tuple[Routing, Proof]:
    """A routing within the problem's gap, or the best one found when the run must stop or progress does."""
    auction = Auction(problem, run, *((3.0, 0.1) if problem.may_drop else (15.0, 0.3)))
    best, proof = auction.routing(), first_proof(problem)
    active: Ints = np.arange(len(problem.demand), dtype=np.uint32)
    earlier: Floats | None = None
    rounds, sweeps, last_gain, gap_then = 0, 2, 0, np.inf
    while not (run.must_stop or is_settled(problem, best, proof, _AIM) or rounds > last_gain + _PATIENCE):
        auction.rescale()
        for _ in range(sweeps):
            auction.sweep(active)
        found, rounds = auction.survey(), rounds + 1
        cheapest = found.cheapest
        if problem.graph is not None:
            cheapest = cheapest_of_all_paths(problem.graph, auction.price, auction.tunnels, run.threads)
        routing, bound = auction.routing(), prove(problem, auction.price, cheapest)
        best, proof = better(problem, best, routing), tighter(problem, proof, bound)
        gap = gap_between(best.value, proof.bound)
        run.report(gap)
        if is_settled(problem, best, proof, _AIM):
            return _with_fewer_splits(auction, found, best, proof), proof
        if gap < 0.99 * gap_then:
            last_gain, gap_then = rounds, gap

        _adjust(auction, found, routing, max(routing.value, bound.bound), opening=rounds < _OPENING_ROUNDS)
        if problem.graph is not None:
            found.margin[auction.renew_tunnels(problem.graph, found)] = -np.inf
        if earlier is not None:
            active = _undecided(found, earlier)
        earlier = found.cheapest
        # Sweep for about as long as a survey takes, or as new paths take to find.
        effort = (1.0 if problem.graph is None else 3.0) * max(len(problem.demand), 2000)
        sweeps = int(np.clip(round(effort / max(len(active), 1)), 2, min(2 * rounds, 16)))
    return best, proof


def _adjust(auction: Auction, found: Survey, routing: Routing, size: float, *, opening: bool) -> None:
    """Split the gap into its three causes, and turn the stiffness and the toll against the largest.

    Regret comes from pairs that have not reached their best option: stiff prices hold them back.
    Mismatch comes from loads that miss the limits: stiff prices cure it. Bias comes from the toll.
    """
    problem, price = auction.problem, auction.price
    rent, paid = dot(price, problem.capacity), dot(price, auction.load)
    if problem.may_drop:
        carried = float(auction.flow.rate.sum())
        overpaid = paid - carried + dot(problem.demand, np.maximum(1 - found.cheapest, 0))
        mismatch = rent - paid + carried - routing.value
    else:
        overpaid = paid - dot(problem.demand, found.cheapest)
        mismatch = routing.value * rent - paid - dot(price, problem.background)
        size *= rent
    wanted, bias = problem.gap * size, overpaid - found.regret
    floor = 1e-3 * wanted + 1e-15 * size
    factor = np.sqrt(max(mismatch, floor) / max(found.regret, floor))
    auction.stiffness = float(
        np.clip(auction.stiffness * np.clip(factor, 1.3 if opening else 0.5, 2), 1e-2, 1e7)
    )
    auction.toll *= 0.35 if bias > max(found.regret + mismatch, 0.3 * wanted) else 0.55


def _undecided(found: Survey, earlier: Floats) -> Ints:
    """The pairs whose choice could change if prices move as much again. The others sit out a round."""
    sample = slice(None, None, 1 + len(earlier) // 8192)
    drift = np.abs(np.minimum(found.cheapest[sample], 2) - np.minimum(earlier[sample], 2)).mean()
    return np.flatnonzero(found.margin <= 2 * drift + 1e-9).astype(np.uint32)


def _with_fewer_splits(auction: Auction, found: Survey, best: Routing, proof: Proof) -> Routing:
    """Put small split pairs on one tunnel each and let the large ones make up for it, while the gap holds."""
    problem = auction.problem
    split = np.flatnonzero(found.margin == -np.inf)
    split = split[np.argsort(-problem.demand[split])].astype(np.uint32)
    needed = 2 * int((auction.price > 0).sum())
    while len(split) > 2 * needed and proof.bound <= problem.give_up_above and not auction.run.must_stop:
        keep = max(len(split) // 4, needed)
        auction.sweep(split[keep:], whole=True)
        split = split[:keep]
        for _ in range(2):
            for _ in range(3):
                auction.sweep(split)
            routing = auction.routing()
            if is_settled(problem, routing, proof, 0.97):
                best = routing
                break
        else:
            break
    return best
