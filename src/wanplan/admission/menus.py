"""The patterns that a request's legs may choose from: those that are just reliable enough."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wanplan.admission.booking import ROUNDING, Booking
from wanplan.admission.corridors import Corridor
from wanplan.admission.patterns import patterns_of
from wanplan.model.arrays import Floats, Ints
from wanplan.model.requests import Request

_SHORT_LIST = 6
_TIGHTENING = 0.7
_MOST_CHOICES = 200
"""Of patterns for single legs, over all the combinations that are tried."""


@dataclass(frozen=True, eq=False)
class Menu:
    corridor: Corridor
    patterns: Ints
    """From the one that takes the least capacity on."""

    @staticmethod
    def of(corridor: Corridor, downtime: float) -> "Menu":
        """The patterns within this downtime from which nothing can be spared."""
        if downtime not in corridor.menus:
            own = np.flatnonzero((corridor.downtime <= downtime) & (corridor.leaner_downtime > downtime))
            size = patterns_of(len(corridor)).shares[own] @ corridor.hops
            corridor.menus[downtime] = Menu(
                corridor, own[np.lexsort((corridor.downtime[own], size.round(9)))]
            )
        menu: Menu = corridor.menus[downtime]
        return menu

    @cached_property
    def shares(self) -> Floats:
        return patterns_of(len(self.corridor)).shares[self.patterns]

    @cached_property
    def load(self) -> Floats:
        """A row per pattern, with the share of the rate on each arc of the corridor."""
        return self.shares @ self.corridor.crossing

    @property
    def downtime(self) -> Floats:
        return self.corridor.downtime[self.patterns]

    @cached_property
    def short(self) -> "Menu":
        """The first few, and for each arc that these cross, the first pattern that loads it least."""
        sparing = self.load[:, self.load[:_SHORT_LIST].any(axis=0)].argmin(axis=0)
        kept = np.union1d(np.arange(min(len(self.patterns), _SHORT_LIST)), sparing)
        return Menu(self.corridor, self.patterns[kept])


Menus = tuple[Menu, ...]
"""One for each leg."""


def menus_of(request: Request, corridors: Sequence[Corridor]) -> list[Menus]:
    """Empty where even an idle network could not keep the promise.

    Legs share the downtime that is allowed. The first menus are the most lenient whose cheapest choices keep
    the promise, and under the next any choices do. The last allow each leg all of it, as legs may fail
    together.
    """
    allowed = 1 - request.availability + ROUNDING
    if any(corridor.downtime.min(initial=np.inf) > allowed for corridor in corridors):
        return []
    if len(corridors) < 2:
        return [tuple(Menu.of(corridor, allowed) for corridor in corridors)]
    found: list[Menus] = []
    lenient = tuple(Menu.of(corridor, allowed) for corridor in corridors)
    for menus in _tightening(corridors, allowed):
        if sum(menu.downtime.max() for menu in menus) <= allowed:
            return list(dict.fromkeys([*found, menus, lenient]))
        if not found and Booking(request, tuple(corridors), tuple(menu.shares[0] for menu in menus)).is_kept:
            found.append(menus)
    if found:
        return list(dict.fromkeys([*found, menus, lenient]))
    choices = combinations_of([menu.load.sum(axis=1) for menu in lenient])
    return [lenient] if any(booking_of(request, lenient, each).is_kept for each in choices) else []


def booking_of(request: Request, menus: Menus, choice: Sequence[int]) -> Booking:
    shares = tuple(menu.shares[at] for menu, at in zip(menus, choice, strict=True))
    return Booking(request, tuple(menu.corridor for menu in menus), shares)


def combinations_of(costs: Sequence[Floats]) -> Iterator[tuple[int, ...]]:
    """The cheapest few choices of one finite cost for each leg, from the cheapest on."""
    orders = [
        np.argsort(each, kind="stable")[: np.count_nonzero(np.isfinite(each))].tolist() for each in costs
    ]
    waiting = [(0.0, (0,) * len(costs), 0)] if all(orders) else []
    for _ in range(max(_MOST_CHOICES // len(costs), 1)):
        if not waiting:
            return
        more, ranks, first = heapq.heappop(waiting)
        yield tuple(order[rank] for order, rank in zip(orders, ranks, strict=True))
        for leg in range(first, len(costs)):
            if ranks[leg] + 1 < len(orders[leg]):
                now, then = costs[leg][orders[leg][ranks[leg] : ranks[leg] + 2]]
                heapq.heappush(
                    waiting, (more + then - now, (*ranks[:leg], ranks[leg] + 1, *ranks[leg + 1 :]), leg)
                )


def _tightening(corridors: Sequence[Corridor], downtime: float) -> Iterator[Menus]:
    """Until each leg has only its most reliable patterns."""
    least = [float(corridor.downtime.min()) for corridor in corridors]
    floor = max(min(least), downtime * 1e-3 / len(corridors))
    while True:
        yield tuple(
            Menu.of(corridor, max(downtime, own)) for corridor, own in zip(corridors, least, strict=True)
        )
        if downtime <= floor:
            return
        downtime *= _TIGHTENING
