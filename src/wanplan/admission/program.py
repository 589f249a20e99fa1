"""A linear program whose columns take room in a ledger."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wanplan.admission.corridors import Corridor
from wanplan.admission.ledger import Ledger
from wanplan.flow.builder import Blocks, Builder
from wanplan.flow.highs import Answer, minimize
from wanplan.model.arrays import Bools, Floats, Ints
from wanplan.model.requests import Request
from wanplan.model.run import Run

_TOLERANCE = 5e-9
"""Of a link's capacity."""

_MOST_NEW_ROWS = 2000


class Program(Builder):
    """There could be a row for every arc in every slot, so each is added only once an answer breaks it."""

    def __init__(self, ledger: Ledger, run: Run) -> None:
        super().__init__()
        self.ledger, self._run = ledger, run
        self._usage = Blocks(np.int32, np.int32, float, np.int32, np.int32)
        self._scale = 1 / np.where(ledger.capacity > 0, ledger.capacity, 1.0)
        self._has_row = np.zeros(ledger.room.shape, bool)
        self._arc_rows = Blocks(np.int32, np.int32)

    def use(
        self, columns: ArrayLike, arcs: ArrayLike, load: ArrayLike, first: ArrayLike, last: ArrayLike
    ) -> None:
        """Each unit of a column puts this load on an arc, from the slot `first` up to `last`."""
        self._usage.add(columns, arcs, load, first, last)

    def reserve(
        self,
        request: Request,
        rate: float,
        corridor: Corridor,
        shares: Floats,
        cost: ArrayLike,
        most: float = 1.0,
    ) -> Ints:
        """A column for each row of shares on the corridor's tunnels."""
        columns, load = (
            self.columns(np.broadcast_to(cost, len(shares)), most),
            shares @ corridor.crossing * rate,
        )
        option, arc = np.nonzero(load)
        self.use(columns[option], corridor.arcs[arc], load[option, arc], *self.ledger.slots(request))
        return columns

    def reserve_freely(
        self, request: Request, corridors: Sequence[Corridor], tunnels: Sequence[Ints], cost_a_hop: float
    ) -> list[Ints]:
        """For each leg, a column for its share on each of these tunnels."""
        return [
            self.reserve(
                request, leg.rate, corridor, np.eye(len(corridor))[own], cost_a_hop * corridor.hops[own]
            )
            for leg, corridor, own in zip(request.legs, corridors, tunnels, strict=True)
        ]

    def solve(self, **options: Any) -> Answer:
        """Takes the options of `minimize`."""
        room = np.maximum(self.ledger.room, 0) * self._scale
        column, arc, load, first, last = self._usage.joined()
        if not self._has_row.any():
            used = np.flatnonzero(np.bincount(arc))
            slots = slice(int(first.min(initial=len(room) - 1)), int(last.max(initial=len(room))))
            self._add_rows(slots.start + room[slots, used].argmin(axis=0), used, room)
        while True:
            answer = minimize(self.program(), self._run, **options)
            if len(room) == 1 or not answer.is_feasible:
                return answer
            steps, amount = np.zeros((len(room) + 1, room.shape[1])), load * answer.values[column]
            np.add.at(steps, (first, arc), amount)
            np.subtract.at(steps, (last, arc), amount)
            excess = (steps.cumsum(axis=0)[:-1] * self._scale - room) * ~self._has_row
            broken = np.flatnonzero(_peaks(excess) & (excess > _TOLERANCE))
            if not len(broken):
                return answer
            worst = broken[np.argsort(-excess.ravel()[broken])[:_MOST_NEW_ROWS]]
            self._add_rows(*np.divmod(worst, room.shape[1]), room)

    def prices(self, answer: Answer) -> Floats:
        """For each arc, the cost that one more Mbit/s of room would save."""
        row, arc = self._arc_rows.joined()
        return np.bincount(arc, np.maximum(-answer.row_duals[row], 0), len(self._scale)) * self._scale

    def _add_rows(self, slots: Ints, arcs: Ints, room: Floats) -> None:
        column, arc, load, first, last = self._usage.joined()
        rows, self._has_row[slots, arcs] = self.rows(high=room[slots, arcs]), True
        self._arc_rows.add(rows, arcs)
        for slot in np.unique(slots):
            row_of = np.full(len(self._scale), -1)
            row_of[arcs[slots == slot]] = rows[slots == slot]
            own = np.flatnonzero((row_of[arc] >= 0) & (first <= slot) & (slot < last))
            self.put(row_of[arc[own]], column[own], load[own] * self._scale[arc[own]])


def _peaks(excess: Floats) -> Bools:
    """The first slot of each stretch in which an arc's excess is at a height."""
    around = np.pad(excess, ((1, 1), (0, 0)), constant_values=-np.inf)
    return (excess > around[:-2]) & (excess >= around[2:])


def shares_from(
    answer: Answer, columns: Sequence[Ints], corridors: Sequence[Corridor], tunnels: Sequence[Ints]
) -> tuple[Floats, ...]:
    """For the columns of `reserve_freely`."""
    shares = tuple(np.zeros(len(corridor)) for corridor in corridors)
    for own, some, column in zip(shares, tunnels, columns, strict=True):
        own[some] = without_dust(answer.values[column])
    return shares


def without_dust(shares: Floats) -> Floats:
    return np.where(shares > 2e-9, shares.round(12), 0.0)
