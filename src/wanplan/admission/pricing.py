"""What capacity is worth, if requests go on arriving as they have."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from wanplan.admission.corridors import Corridors
from wanplan.admission.ledger import Ledger
from wanplan.admission.menus import menus_of
from wanplan.admission.program import Program
from wanplan.model.arrays import Floats
from wanplan.model.requests import Leg, Request
from wanplan.model.run import Run

_FIRST_ARRIVALS, _LEAST_SAMPLE = 50, 20
"""Capacity is free until so many have arrived, and while fewer than so many ask for the same time."""

_TURNOVER = 0.3
"""Where requests end, the outlook is this share of those that ask for the same time."""

_STALE, _LEAST_WAIT = 0.12, 10
"""The prices are renewed after this share of the sample has arrived anew, and so many requests."""

_FACTORS = (1.0, 0.3, 3.0)
"""On the outlook. Nobody knows how much is to come, so the prices are a mean over these."""

_TRUST = 0.85
"""Under 1, so that a request as good as the best so far is never refused for its price."""

_MOST_CROSSINGS, _OF_CROSSINGS = 400, 0.8
"""A few hundred requests show which sites are busy, but not which pairs. So most of the forecast is
requests whose two sites are drawn from two others."""


class LinkPrices:
    """The duals of an LP that keeps the standing requests, and sells the rest to a forecast."""

    def __init__(self, ledger: Ledger, corridors: Corridors, outlook: int, run: Run) -> None:
        """`outlook` is how many more requests to expect."""
        self._ledger, self._corridors, self._outlook, self._run = ledger, corridors, outlook, run
        self._random = np.random.default_rng(run.seed)
        self._seen: list[Request] = []
        self._crossings = deque[Request](maxlen=_MOST_CROSSINGS)
        self._factors, self._duals = cycle(_FACTORS), deque[Floats](maxlen=len(_FACTORS))
        self._until_renewal, self._by_time, self.is_scarce = _FIRST_ARRIVALS, False, False

    def note(self, request: Request) -> None:
        """Capacity stays free until it is marked as scarce."""
        self._seen.append(request)
        self._until_renewal -= 1
        if self._until_renewal > 0 or not self.is_scarce:
            return
        if self._ledger.is_live:
            self._seen = [each for each in self._seen if each.end > request.start]
        sample = [each for each in self._seen if each.start <= request.start < each.end]
        is_timed = all(math.isfinite(each.end - each.start) for each in sample)
        if len(sample) < _LEAST_SAMPLE or is_timed != self._by_time:
            self._duals.clear()
            self._crossings.clear()
        self._by_time, self._until_renewal = is_timed, max(round(_STALE * len(sample)), _LEAST_WAIT)
        if len(sample) >= _LEAST_SAMPLE:
            self._cross(sample)
            self._duals.append(self._solve(sample, next(self._factors)))

    def of(self, request: Request) -> Floats:
        """For each arc, the worth of a Mbit/s for the request's time."""
        if not self._duals or not math.isfinite(length := self._length(request)):
            return np.zeros(len(self._ledger.capacity))
        mean: Floats = np.mean(self._duals, axis=0)
        return _TRUST * length * mean

    def _length(self, request: Request) -> float:
        return request.end - request.start if self._by_time else 1.0

    def _cross(self, sample: Sequence[Request]) -> None:
        """The price of such a request stays with its rate, though its way may be of another length."""
        wanted = min(_MOST_CROSSINGS, 5 * len(sample))
        count = max(wanted - len(self._crossings), wanted // 5)
        ends = self._random.choice(
            [end for each in sample for leg in each.legs for end in leg[:2]], (count, 2)
        )
        pairs = [(source, target) for source, target in ends.tolist() if source != target]
        self._corridors.find(pairs)
        for pair, at in zip(pairs, self._random.integers(len(sample), size=len(pairs)), strict=True):
            self._crossings.append(replace(sample[at], legs=(Leg(*pair, sample[at].rate),)))

    def _solve(self, sample: Sequence[Request], factor: float) -> Floats:
        expected = factor * (
            _TURNOVER * len(sample) if self._by_time else max(self._outlook, len(sample) / 2)
        )
        program = Program(Ledger(self._ledger.capacity), self._run)
        unit = float(np.mean([each.price / self._length(each) for each in sample])) or 1.0
        for some, share in ((sample, 1 - _OF_CROSSINGS), (self._crossings, _OF_CROSSINGS)):
            for request in some:
                held, worth = self._ledger.bookings.get(request), request.price / self._length(request) / unit
                levels = menus_of(request, held.corridors if held else self._corridors.of(request))
                if not levels:
                    continue
                sold = program.columns(
                    [-worth, -1e3 * max(worth, 1)], [expected * share / len(some), bool(held)]
                )
                for leg, menu in zip(request.legs, levels[0], strict=True):
                    options = program.reserve(
                        request, leg.rate, menu.corridor, menu.short.shares, 0.0, np.inf
                    )
                    signs = np.append(np.ones(len(options)), [-1, -1])
                    program.put(program.rows(0.0, 0.0), np.append(options, sold), signs)
        return program.prices(program.solve()) * unit
