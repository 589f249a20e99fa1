"""What every method of admission has in common, and the simplest one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from wanplan.admission.booking import Booking
from wanplan.admission.corridors import Corridor, Corridors
from wanplan.admission.expected import by_expected_share
from wanplan.admission.ledger import Ledger
from wanplan.admission.menus import Menus, menus_of
from wanplan.admission.placing import Moves, making_room, most_that_fits, on_spare
from wanplan.model.arrays import Floats
from wanplan.model.choices import Criterion
from wanplan.model.requests import Request
from wanplan.model.run import Run


class Cause(Enum):
    NO_PATH = "no path"
    UNRELIABLE = "too unreliable"
    NO_ROOM = "no room"
    PRICE = "price too low"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Terms:
    """The options of single methods."""

    criterion: Criterion = "exact"
    outlook: int = 250
    period: int = 25
    most_failures: int = 2
    protection: int = 1
    common_availability: float = 0.999


Verdict = list[Booking] | Cause
"""The request's booking and then those that change with it, or why there is none."""


class Desk:
    """`fixed`: a request gets spare capacity or nothing, and no booking ever changes."""

    def __init__(self, corridors: Corridors, terms: Terms, run: Run, *, is_live: bool = False) -> None:
        network = corridors.risks.network
        capacity = np.maximum(network.capacity - network.background, 0)[network.arcs.link]
        self.ledger, self.corridors, self.terms, self.run = (
            Ledger(capacity, is_live=is_live),
            corridors,
            terms,
            run,
        )

    def decide(self, request: Request) -> Verdict:
        """Changes nothing."""
        if not request.legs:
            return [Booking(request, (), ())]
        corridors = self.corridors.of(request)
        if not all(map(len, corridors)):
            return Cause.NO_PATH
        return self._decide(request, corridors)

    def settle(self, request: Request, verdict: Verdict) -> None:
        if not isinstance(verdict, Cause):
            self.ledger.hold(verdict)

    def release(self, request: Request) -> None:
        self.ledger.release(request)

    def bookings(self) -> dict[Request, Booking]:
        """As they are to be put in force."""
        return self.ledger.bookings

    def probe(self, request: Request) -> Verdict:
        """For an offer: what passes here must pass `decide`."""
        return self.decide(request)

    def most_that_fits(self, request: Request) -> float:
        """A first guess at the share of a refused request that would pass."""
        levels = menus_of(self._as_judged(request), self.corridors.of(request))
        return (
            most_that_fits(request, levels[0], self._movable(request), self.ledger, self.run)
            if levels
            else 0.0
        )

    def least_price(self, request: Request) -> float:
        return 0.0

    def _decide(self, request: Request, corridors: Sequence[Corridor]) -> Verdict:
        if self.terms.criterion == "expected":
            return (
                by_expected_share(request, corridors, self.ledger, self.terms.most_failures, self.run)
                or Cause.NO_ROOM
            )
        judged = self._as_judged(request)
        levels, spare = menus_of(judged, corridors), self.ledger.spare(request)
        if not levels:
            return Cause.UNRELIABLE
        bookings = self._on_spare(judged, levels, np.ones(len(spare))) or self._by_lp(judged, levels, [])
        return [replace(bookings[0], request=request)] if bookings else Cause.NO_ROOM

    def _as_judged(self, request: Request) -> Request:
        return request if self.terms.criterion == "exact" else replace(request, availability=0.0)

    def _movable(self, request: Request) -> list[Moves]:
        return []

    def _on_spare(self, request: Request, levels: list[Menus], price: Floats) -> list[Booking] | None:
        spare = self.ledger.spare(request)
        return next(([found] for menus in levels if (found := on_spare(request, menus, spare, price))), None)

    def _by_lp(self, request: Request, levels: list[Menus], movable: list[Moves]) -> list[Booking] | None:
        found = (making_room(request, menus, movable, self.ledger, self.run) for menus in levels)
        return next(filter(None, found), None)
