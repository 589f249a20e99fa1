"""What keeps an auction from its optimum, and what to change against that."""

from typing import NamedTuple

import numpy as np

from wanplan.flow.bounds import dot
from wanplan.flow.prices.auction import Auction
from wanplan.flow.prices.survey import Survey
from wanplan.flow.problem import Routing
from wanplan.model.arrays import Floats, Ints


class Errors(NamedTuple):
    """The three causes of a gap, as shares of the value."""

    regret: float
    """From pairs that have not reached their best option: stiff prices hold them back."""
    mismatch: float
    """From loads that miss the limits: stiff prices cure it."""
    bias: float
    """From the toll."""


def errors_of(auction: Auction, found: Survey, routing: Routing, value: float) -> Errors:
    problem, price = auction.problem, auction.price
    rent, paid = dot(price, problem.capacity), dot(price, auction.load)
    if problem.may_drop:
        carried = float(auction.flow.rate.sum())
        overpaid = paid - carried + dot(problem.demand, np.maximum(1 - found.cheapest, 0))
        mismatch = rent - paid + carried - routing.value
    else:
        overpaid = paid - dot(problem.demand, found.cheapest)
        mismatch = routing.value * rent - paid - dot(price, problem.background)
        value *= rent
    return Errors(*(error / (value or 1.0) for error in (found.regret, mismatch, overpaid - found.regret)))


def adjust_stiffness(auction: Auction, errors: Errors, *, opening: bool) -> None:
    floor = 1e-3 * auction.problem.gap + 1e-15
    factor = (max(errors.mismatch, floor) / max(errors.regret, floor)) ** 0.5
    auction.stiffness = min(max(auction.stiffness * min(max(factor, 1.3 if opening else 0.5), 2), 1e-2), 1e7)


def undecided(found: Survey, earlier: Floats, slack: float = 1e-9) -> Ints:
    """The pairs whose choice could change if prices move as much again. The others sit out a round."""
    sample = slice(None, None, 1 + len(earlier) // 8192)
    drift = np.abs(np.minimum(found.cheapest[sample], 2) - np.minimum(earlier[sample], 2)).mean()
    return np.flatnonzero(found.margin <= 2 * drift + slack).astype(np.uint32)
