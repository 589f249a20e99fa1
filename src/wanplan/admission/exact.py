"""TEDAT's admission MILP (appendix A): can the standing requests and the new one all be kept?"""

from collections.abc import Sequence

import numpy as np

from wanplan.admission.booking import ROUNDING, Booking, merged_cuts, states_of
from wanplan.admission.corridors import Corridor
from wanplan.admission.desk import Cause, Desk, Verdict
from wanplan.admission.expected import cap_by_survivors, survivors
from wanplan.admission.menus import menus_of
from wanplan.admission.program import Program, shares_from
from wanplan.model.arrays import Ints
from wanplan.model.errors import InputError
from wanplan.model.requests import Request

_MOST_STATES = 20_000
_MOST_NODES = 2000
_RARE = 1e-5
"""Of the downtime that a request allows. Rarer cases count as failures."""


class ExactDesk(Desk):
    def _decide(self, request: Request, corridors: Sequence[Corridor]) -> Verdict:
        standing = [each for each in self.ledger.beside(request) if each.shares]
        everyone = [request, *(each.request for each in standing)]
        program, columns, size = Program(self.ledger.without(standing), self.run), [], 0
        for each in everyone:
            own, states = _add(program, each, self.corridors.of(each))
            columns.append(own)
            if (size := size + states) > _MOST_STATES:
                raise InputError(
                    f"At request {request.name!r}, --method exact is past its limit of {_MOST_STATES:,} "
                    "failure cases. Give fewer tunnels, such as --tunnels shortest:4, or use --method auto."
                )
        answer = program.solve(most_nodes=_MOST_NODES, gap=1e9)  # any answer will do
        if answer.is_feasible:
            bookings = []
            for each, own in zip(everyone, columns, strict=True):
                its = self.corridors.of(each)
                bookings.append(Booking(each, its, shares_from(answer, own, its, _all_tunnels(its))))
            if all(each.is_kept for each in bookings):
                return bookings
        if not answer.is_impossible:
            return Cause.UNDECIDED
        return Cause.NO_ROOM if menus_of(request, corridors) else Cause.UNRELIABLE


def _all_tunnels(corridors: Sequence[Corridor]) -> list[Ints]:
    return [np.arange(len(corridor)) for corridor in corridors]


def _add(program: Program, request: Request, corridors: Sequence[Corridor]) -> tuple[list[Ints], int]:
    """A column says for each set of tunnels that may be down whether the request survives it."""
    tunnels, allowed = _all_tunnels(corridors), 1 - request.availability + ROUNDING
    columns = program.reserve_freely(
        request, corridors, tunnels, request.rate / program.ledger.capacity.max()
    )
    states = states_of(merged_cuts(corridors, tunnels), _RARE * allowed, np.inf)
    chance = np.array(list(states.values()))
    is_safe = program.columns(np.zeros(len(chance)), 1.0, whole=True)
    cap_by_survivors(program, is_safe, survivors(list(states), tunnels), columns)
    for own in columns:
        program.put(program.rows(1.0), own, 1.0)
    # In shares of the allowed downtime, since the solver's tolerance would swallow a few nines.
    optional = chance <= allowed
    program.put(program.rows(np.ones(np.count_nonzero(~optional))), is_safe[~optional], 1.0)
    needed = (1 - chance[~optional].sum() - allowed) / allowed
    program.put(program.rows(needed), is_safe[optional], chance[optional] / allowed)
    return columns, len(states)
