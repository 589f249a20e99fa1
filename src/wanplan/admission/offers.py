"""What a refused request could have instead. Each offer has been tried, and would pass."""

import math
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from wanplan.admission.booking import ROUNDING
from wanplan.admission.desk import Cause, Desk
from wanplan.model.requests import Request

_HALVINGS, _SCALE = 8, 64
_SAME = 1 - 1e-5
"""Downtimes this near give the same offer."""


class Offer(NamedTuple):
    availability: float | None = None
    """At the whole rate and price."""
    rate: float | None = None
    """In all, at the whole availability, with the legs and the price cut alike."""
    price: float | None = None


def offer_for(desk: Desk, request: Request, cause: Cause) -> Offer:
    if cause in (Cause.NO_PATH, Cause.UNDECIDED):
        return Offer()
    if cause is Cause.PRICE:
        price = desk.least_price(request)
        if math.isfinite(price):
            return Offer(
                _best_availability(desk, request), None, _rounded(price * (1 + 1e-9), 4, ROUND_CEILING)
            )
    return Offer(
        _best_availability(desk, request), None if cause is Cause.UNRELIABLE else _best_rate(desk, request)
    )


def _best_rate(desk: Desk, request: Request) -> float | None:
    def passing(share: float) -> float:
        rate = _rounded(share * request.rate, 4, ROUND_FLOOR)
        legs = tuple(leg._replace(rate=leg.rate / request.rate * rate) for leg in request.legs)
        smaller = replace(request, legs=legs, price=request.price / request.rate * rate)
        return rate if 0 < rate < request.rate and isinstance(desk.probe(smaller), list) else 0.0

    guess = desk.most_that_fits(request)
    best = passing(guess) if guess > 1e-4 else 0.0
    low, high = (guess, 1.0) if best or guess <= 1e-4 else (0.0, guess)
    if not passing(low + 0.004):
        return best or None
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if rate := passing(middle):
            best, low = rate, middle
        else:
            high = middle
    return best or passing(0.004) or None


def _best_availability(desk: Desk, request: Request) -> float | None:
    """A search over the downtimes that patterns have, and over a scale for their mixes."""

    def downtime_at(availability: float) -> float | None:
        verdict = desk.probe(replace(request, availability=availability))
        return 1 - verdict[0].availability if isinstance(verdict, list) else None

    if (reached := downtime_at(0.0)) is None:
        return None
    corridors, allowed, best = desk.corridors.of(request), max(1 - request.availability, 1e-12), 0.0
    scale = np.geomspace(allowed, max(reached, allowed), _SCALE)
    steps = np.unique(np.append(corridors[0].downtime if len(corridors) == 1 else [], scale))
    steps, is_first = steps[(allowed < steps) & (steps < reached * _SAME)], True
    while len(steps):
        step = steps[0 if is_first else len(steps) // 2]
        if (found := downtime_at(_availability(step))) is None:
            steps = steps[steps > step]
        else:
            best, reached = _availability(step), found
            steps = steps[steps < min(step, found) * _SAME]
        is_first = False
    nearer = min(_availability(reached), _availability(allowed * (1 + 1e-5)))
    return (nearer if nearer > best and downtime_at(nearer) is not None else best) or None


def _availability(downtime: float) -> float:
    """A short figure that is no higher."""
    return round(1 - _rounded(max(downtime - ROUNDING / 2, 0), 6, ROUND_CEILING), 15)


def _rounded(value: float, digits: int, rounding: str) -> float:
    return float(Context(digits, rounding).create_decimal(repr(float(value))))
