"""The patterns that a request's legs may choose from: those that are just reliable enough."""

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
    the promise; under the last, any choices do.
    """
    allowed = 1 - request.availability + ROUNDING
    if any(corridor.downtime.min(initial=np.inf) > allowed for corridor in corridors):
        return []
    if len(corridors) < 2:
        return [tuple(Menu.of(corridor, allowed) for corridor in corridors)]
    found: list[Menus] = []
    for menus in _tightening(corridors, allowed):
        if sum(menu.downtime.max() for menu in menus) <= allowed:
            return [*found, menus]
        if not found and Booking(request, tuple(corridors), tuple(menu.shares[0] for menu in menus)).is_kept:
            found.append(menus)
    return [*found, menus] if found else []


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
