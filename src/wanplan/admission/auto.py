"""Our method: the least protection that keeps the promise, link prices, and moving others to make room."""

from collections.abc import Sequence

import numpy as np

from wanplan.admission.booking import Booking
from wanplan.admission.corridors import Corridor, Corridors
from wanplan.admission.desk import Cause, Desk, Terms, Verdict
from wanplan.admission.menus import Menus, menus_of
from wanplan.admission.placing import Moves, on_spare
from wanplan.admission.pricing import LinkPrices
from wanplan.model.requests import Request
from wanplan.model.run import Run


class AutoDesk(Desk):
    def __init__(self, corridors: Corridors, terms: Terms, run: Run, *, is_live: bool = False) -> None:
        super().__init__(corridors, terms, run, is_live=is_live)
        self._prices = LinkPrices(self.ledger, corridors, terms.outlook, run)
        self._moves: dict[Request, Moves] = {}

    def settle(self, request: Request, verdict: Verdict) -> None:
        super().settle(request, verdict)
        if not self.terms.outlook or not request.legs or verdict in (Cause.NO_PATH, Cause.UNRELIABLE):
            return
        if not self._prices.is_scarce and (isinstance(verdict, Cause) or len(verdict) > 1):
            idle, levels = self.ledger.capacity, menus_of(request, self.corridors.of(request))
            self._prices.is_scarce = bool(levels and on_spare(request, levels[0], idle, np.ones(len(idle))))
        self._prices.note(request)

    def release(self, request: Request) -> None:
        super().release(request)
        self._moves.pop(request, None)

    def least_price(self, request: Request) -> float:
        """For a request that has room."""
        levels = menus_of(request, self.corridors.of(request))
        bookings = self._with_room(request, levels)
        return max(self._cheapest(request, levels[0]), self._cost(bookings)) if bookings else np.inf

    def _decide(self, request: Request, corridors: Sequence[Corridor]) -> Verdict:
        if not (levels := menus_of(request, corridors)):
            return Cause.UNRELIABLE
        if request.price < self._cheapest(request, levels[0]):
            return Cause.PRICE
        if not (bookings := self._with_room(request, levels)):
            return Cause.NO_ROOM
        return Cause.PRICE if request.price < self._cost(bookings) else bookings

    def _with_room(self, request: Request, levels: list[Menus]) -> list[Booking] | None:
        spare = self.ledger.spare(request)
        worth = self._prices.of(request)
        # Even where it is free, a link gets dearer as it fills, so that fewer bookings have to move later.
        price = 1 + self.ledger.fullness(spare) ** 4 + 100 * worth / (worth.max() or 1.0)
        if bookings := self._on_spare(request, levels, price):
            return bookings
        wider = [
            self.corridors.with_detours(leg.source, leg.target, spare >= leg.rate) for leg in request.legs
        ]
        levels = menus_of(request, wider) or levels
        return self._by_lp(request, levels, self._movable(request)) or self._on_spare(request, levels, price)

    def _cheapest(self, request: Request, menus: Menus) -> float:
        """What its patterns cost at the least, whether or not they have room."""
        worth, legs = self._prices.of(request), zip(request.legs, menus, strict=True)
        return float(sum(leg.rate * (menu.load @ worth[menu.corridor.arcs]).min() for leg, menu in legs))

    def _cost(self, bookings: list[Booking]) -> float:
        """The worth of all the capacity that they take more than now."""
        worth = self._prices.of(bookings[0].request)
        before = [self.ledger.bookings[each.request] for each in bookings[1:]]
        then, now = (
            sum(worth[each.usage[0]] @ each.usage[1] for each in some) for some in (before, bookings)
        )
        return float(now - then)

    def _movable(self, request: Request) -> list[Moves]:
        """A booking from before the links' odds changed may have no menu, and then stays as it is."""
        movable = []
        for each in (each for each in self.ledger.beside(request) if each.shares):
            if each.request not in self._moves or self._moves[each.request].booking is not each:
                if not (levels := menus_of(each.request, each.corridors)):
                    continue
                self._moves[each.request] = Moves.of(each, tuple(menu.short for menu in levels[0]))
            movable.append(self._moves[each.request])
        return movable
