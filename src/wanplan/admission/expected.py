"""TEDAT's own constraint: the expected share of the rate that survives is at least the target.

That is weaker than the promise. Two halves that are each up 99% of the time make 99% in expectation, but the
whole rate is there only 98% of the time.
"""

from collections.abc import Sequence

import numpy as np

from wanplan.admission.booking import Booking, merged_cuts, states_of
from wanplan.admission.corridors import Corridor
from wanplan.admission.ledger import Ledger
from wanplan.admission.program import Program, shares_from
from wanplan.model.arrays import Bools, Floats, Ints
from wanplan.model.requests import Request
from wanplan.model.run import Run


def survivors(states: Sequence[int], tunnels: Sequence[Ints]) -> list[Bools]:
    """For each leg, a row per state that marks its tunnels that are up."""
    bits = sum(map(len, tunnels))
    up = np.array([[not state >> bit & 1 for bit in range(bits)] for state in states], bool).reshape(-1, bits)
    return np.split(up, np.cumsum([len(own) for own in tunnels])[:-1], axis=1)


def cap_by_survivors(program: Program, levels: Ints, up: Sequence[Bools], columns: Sequence[Ints]) -> None:
    """Each state's level is no more than the share that survives of any leg."""
    for own_up, own in zip(up, columns, strict=True):
        rows = program.rows(np.zeros(len(levels)))
        program.put(rows[:, None], own, own_up)
        program.put(rows, levels, -1.0)


def pruned_states(
    corridors: Sequence[Corridor], tunnels: Sequence[Ints], most_failures: int
) -> tuple[list[Bools], Floats]:
    states = states_of(merged_cuts(corridors, tunnels), 0.0, most_failures)
    return survivors(list(states), tunnels), np.array(list(states.values()))


def by_expected_share(
    request: Request, corridors: Sequence[Corridor], ledger: Ledger, most_failures: int, run: Run
) -> list[Booking] | None:
    """On spare capacity, with no more reserved than the rate (equations 4 to 7)."""
    program, tunnels = Program(ledger, run), [np.arange(len(corridor)) for corridor in corridors]
    columns = program.reserve_freely(request, corridors, tunnels, 1.0)
    for own in columns:
        program.put(program.rows(1.0, 1.0), own, 1.0)
    up, chance = pruned_states(corridors, tunnels, most_failures)
    levels = program.columns(np.zeros(len(chance)), 1.0)
    cap_by_survivors(program, levels, up, columns)
    program.put(program.rows(request.availability), levels, chance)
    answer = program.solve()
    if not answer.optimal:
        return None
    return [Booking(request, tuple(corridors), shares_from(answer, columns, corridors, tunnels))]
