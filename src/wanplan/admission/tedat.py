"""TEDAT: spare capacity first, else everyone placed anew, and now and then an LP that raises availability."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wanplan.admission.booking import WHOLE, Booking
from wanplan.admission.corridors import Corridor
from wanplan.admission.desk import Cause, Desk, Verdict
from wanplan.admission.expected import cap_by_survivors, pruned_states
from wanplan.admission.menus import menus_of
from wanplan.admission.placing import on_spare
from wanplan.admission.program import Program, shares_from
from wanplan.model.arrays import Bools, Floats, Ints
from wanplan.model.requests import Request

_MOST_SOLVES = 6
_SHORTEST = 4


class TedatDesk(Desk):
    _arrivals = 0

    def settle(self, request: Request, verdict: Verdict) -> None:
        super().settle(request, verdict)
        self._arrivals += 1
        if self._arrivals % self.terms.period == 0:
            self.ledger.hold(self._scheduled([each for each in self.ledger.beside(request) if each.shares]))

    def probe(self, request: Request) -> Verdict:
        """On spare capacity, which is tried first. Readmission is too slow to probe with."""
        return super()._decide(request, self.corridors.of(request))

    def _decide(self, request: Request, corridors: Sequence[Corridor]) -> Verdict:
        verdict = super()._decide(request, corridors)
        return self._readmitted(request) or verdict if verdict is Cause.NO_ROOM else verdict

    def _readmitted(self, new: Request) -> list[Booking] | None:
        """Algorithm 1: from an empty network, the smallest product of rate and target first."""
        standing = [each for each in self.ledger.beside(new) if each.shares]
        trial = self.ledger.without(standing)
        for request in sorted(
            [new, *(each.request for each in standing)], key=lambda each: each.rate * each.availability
        ):
            corridors, spare = self.corridors.of(request), trial.spare(request)
            booking = _widest_first(request, corridors, spare)
            if booking is None and self.terms.criterion == "exact":
                found = (
                    on_spare(request, menus, spare, np.ones(len(spare)))
                    for menus in menus_of(request, corridors)
                )
                booking = next(filter(None, found), None)
            if booking is None:
                return None
            trial.hold([booking])
        return [trial.bookings.pop(new), *trial.bookings.values()]

    def _scheduled(self, bookings: list[Booking]) -> list[Booking]:
        """Problem 8. A request that the answer would leave short of its promise stays as it is."""
        for _ in range(_MOST_SOLVES):
            if not bookings:
                break
            program = Program(self.ledger.without(bookings), self.run)
            added = [self._add(program, booking) for booking in bookings]
            answer = program.solve()
            if not answer.optimal:
                break
            after = [
                replace(booking, shares=shares_from(answer, columns, booking.corridors, tunnels))
                for booking, (tunnels, columns) in zip(bookings, added, strict=True)
            ]
            if self.terms.criterion != "exact" or all(each.is_kept for each in after):
                return after
            bookings = [booking for booking, each in zip(bookings, after, strict=True) if each.is_kept]
        return []

    def _add(self, program: Program, booking: Booking) -> tuple[list[Ints], list[Ints]]:
        """Equation 4 would forbid protection, so each leg may keep the total that it has."""
        request, tunnels = booking.request, _working_tunnels(booking)
        columns = program.reserve_freely(request, booking.corridors, tunnels, 1e-4)
        for own, shares in zip(columns, booking.shares, strict=True):
            program.put(program.rows(min(shares.sum(), 1.0), shares.sum()), own, 1.0)
        up, chance = pruned_states(booking.corridors, tunnels, self.terms.most_failures)
        levels = program.columns(-1e3 * chance, 1.0)
        cap_by_survivors(program, levels, up, columns)
        now = np.min(
            [own @ shares[some] for own, shares, some in zip(up, booking.shares, tunnels, strict=True)],
            axis=0,
        )
        program.put(
            program.rows(min(request.availability, chance @ np.minimum(now, 1)) - 1e-9), levels, chance
        )
        return tunnels, columns


def _working_tunnels(booking: Booking) -> list[Ints]:
    """Each leg's shortest tunnels, as in the paper, and those that it uses."""
    return [
        np.flatnonzero((shares > 0) | _is_short(own))
        for own, shares in zip(booking.corridors, booking.shares, strict=True)
    ]


def _is_short(corridor: Corridor) -> Bools:
    return np.argsort(np.argsort(corridor.hops, kind="stable")) < _SHORTEST


def _widest_first(request: Request, corridors: Sequence[Corridor], spare: Floats) -> Booking | None:
    """Fill the tunnels by falling product of room and availability, if that keeps the promise."""
    spare, shares = spare.copy(), tuple(np.zeros(len(corridor)) for corridor in corridors)
    for leg, corridor, own in zip(request.legs, corridors, shares, strict=True):
        while (left := 1 - own.sum()) > (1 - WHOLE) / 10:
            room = corridor.paths.least(spare) * (own == 0) * _is_short(corridor)
            best = (room * (1 - corridor.downtime[: len(own)])).argmax()
            if room[best] <= 1e-6 * leg.rate:
                return None
            own[best] = min(left, room[best] / leg.rate)
            spare[corridor.arcs] -= own[best] * leg.rate * corridor.crossing[best]
    booking = Booking(request, tuple(corridors), shares)
    return booking if booking.is_kept else None
