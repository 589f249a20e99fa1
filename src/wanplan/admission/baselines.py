"""FFC and TeaVaR. Each shares the network among the admitted requests, and knows nothing of their targets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import islice
from operator import or_

import numpy as np

from wanplan.admission.booking import Booking, event_cuts, merged_cuts, states_of
from wanplan.admission.desk import Desk, Verdict
from wanplan.admission.expected import cap_by_survivors, survivors
from wanplan.admission.program import Program, shares_from
from wanplan.model.arrays import Floats, Ints
from wanplan.model.errors import PlanError
from wanplan.model.requests import Request
from wanplan.model.risks import likeliest_states

_INTACT, _HOP = 1e-3, 1e-6
"""Among equally good answers: first whole rates while nothing is down, then little capacity."""

_FIRST_TUNNELS = 4
"""Of each corridor, beside those that a request was admitted on."""

_MORE_SCENARIOS = 50
"""Beyond one for each event."""


class _SharingDesk(Desk):
    """Admits as `fixed` does, but what is put in force is the answer of one LP."""

    _shared: dict[Request, Booking] | None = None

    def settle(self, request: Request, verdict: Verdict) -> None:
        super().settle(request, verdict)
        self._shared = None if isinstance(verdict, list) else self._shared

    def release(self, request: Request) -> None:
        super().release(request)
        if self._shared is not None:
            del self._shared[request]

    def bookings(self) -> dict[Request, Booking]:
        if self._shared is None:
            needing = [each for each in self.ledger.bookings.values() if each.shares]
            self._shared = self.ledger.bookings | {each.request: each for each in self._share(needing)}
        return self._shared

    def _share(self, bookings: list[Booking]) -> list[Booking]:
        if not bookings:
            return []
        program = Program(self.ledger.without(bookings), self.run)
        tunnels: list[list[Ints]] = [
            [
                np.flatnonzero((shares > 0) | (np.arange(len(shares)) < _FIRST_TUNNELS))
                for shares in each.shares
            ]
            for each in bookings
        ]
        columns = [
            program.reserve_freely(each.request, each.corridors, own, _HOP)
            for each, own in zip(bookings, tunnels, strict=True)
        ]
        for own, some in zip(columns, tunnels, strict=True):
            cap_by_survivors(program, program.columns(-_INTACT, 1.0), survivors([0], some), own)
        self._protect(program, bookings, tunnels, columns)
        answer = program.solve()
        if not answer.is_feasible and not self.run.must_stop:
            raise PlanError("The LP of the baseline failed. Try another --method.")
        return [
            replace(each, shares=shares_from(answer, own, each.corridors, some))
            if answer.is_feasible
            else each
            for each, own, some in zip(bookings, columns, tunnels, strict=True)
        ]

    def _protect(
        self,
        program: Program,
        bookings: list[Booking],
        tunnels: Sequence[list[Ints]],
        columns: Sequence[list[Ints]],
    ) -> None:
        raise NotImplementedError


class FfcDesk(_SharingDesk):
    """The most bandwidth that survives any `protection` failures (Liu et al., SIGCOMM 2014)."""

    def _protect(
        self,
        program: Program,
        bookings: list[Booking],
        tunnels: Sequence[list[Ints]],
        columns: Sequence[list[Ints]],
    ) -> None:
        mean = np.mean([each.request.rate for each in bookings])
        for booking, some, own in zip(bookings, tunnels, columns, strict=True):
            states = list(states_of(merged_cuts(booking.corridors, some), 0.0, self.terms.protection))
            granted = program.columns(-booking.request.rate / mean, 1.0)
            cap_by_survivors(program, granted.repeat(len(states)), survivors(states, some), own)


class TeavarDesk(_SharingDesk):
    """The least conditional value at risk of the worst request's loss (Bogle et al., SIGCOMM 2019)."""

    @cached_property
    def _scenarios(self) -> tuple[Floats, list[frozenset[int]]]:
        """The likeliest ones, as if there were no others."""
        risks = self.corridors.risks
        chance, events = zip(
            *islice(likeliest_states(risks.odds), len(risks.odds) + _MORE_SCENARIOS), strict=True
        )
        return np.array(chance) / sum(chance), list(events)

    def _protect(
        self,
        program: Program,
        bookings: list[Booking],
        tunnels: Sequence[list[Ints]],
        columns: Sequence[list[Ints]],
    ) -> None:
        chance, scenarios = self._scenarios
        at_risk = program.columns(len(bookings), 1.0)
        excess = program.columns(len(bookings) * chance / max(1 - self.terms.common_availability, 1e-9))
        # The loss with nothing down has a column of its own, which spares a row for each unharmed request.
        intact = program.columns(0.0)
        rows = program.rows(np.zeros(len(chance)))
        program.put(rows[:, None], np.column_stack(np.broadcast_arrays(excess, at_risk, intact)), [1, 1, -1])
        for booking, some, own in zip(bookings, tunnels, columns, strict=True):
            cuts = event_cuts(booking.corridors, some)
            states = [reduce(or_, (cuts.get(event, 0) for event in events), 0) for events in scenarios]
            harmed = [at for at, state in enumerate(states) if state]
            for up, leg in zip(survivors([states[at] for at in harmed], some), own, strict=True):
                program.put(program.rows(1.0), np.append(leg, intact), 1.0)
                rows = program.rows(np.ones(len(harmed)))
                program.put(rows[:, None], leg, up)
                program.put(rows, excess[harmed], 1.0)
                program.put(rows, at_risk, 1.0)
