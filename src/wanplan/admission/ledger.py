"""What is reserved on each arc, over time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import numpy as np

from wanplan.admission.booking import Booking
from wanplan.model.arrays import Floats
from wanplan.model.requests import Request

_ROUNDING = 1e-9
"""Of a link's capacity, so that ten rates of 0.1 fit into 1."""


class Ledger:
    """Time is cut into slots wherever a booking starts or ends.

    A ledger that `is_live` knows only the present: it has one slot, and its user releases what has ended.
    """

    def __init__(self, capacity: Floats, *, is_live: bool = False) -> None:
        self.capacity = capacity
        self.room = self.capacity[None] * (1 + _ROUNDING)
        """What is spare, with a row for each slot."""
        self.bookings: dict[Request, Booking] = {}
        self.is_live = is_live
        self._starts = [-math.inf]

    def slots(self, request: Request) -> tuple[int, int]:
        """The first that it touches, and the one after the last."""
        if len(self._starts) == 1:
            return 0, 1
        return bisect_right(self._starts, request.start) - 1, bisect_left(self._starts, request.end)

    def spare(self, request: Request) -> Floats:
        """For all of its time."""
        least: Floats = self.room[slice(*self.slots(request))].min(axis=0)
        return least

    def fullness(self, spare: Floats) -> Floats:
        """From 0 to 1, for arcs with this much to spare."""
        return 1 - np.clip(spare / np.maximum(self.capacity, 1e-300), 0, 1)

    def beside(self, request: Request) -> list[Booking]:
        """The bookings that stand during some of its time."""
        return [
            booking
            for other, booking in self.bookings.items()
            if self.is_live or (other.start < request.end and request.start < other.end)
        ]

    def hold(self, bookings: Iterable[Booking]) -> None:
        """Each takes the place of any earlier one for its request."""
        for booking in bookings:
            request = booking.request
            for time in () if self.is_live else (request.start, request.end):
                at = bisect_right(self._starts, time)
                if self._starts[at - 1] < time < math.inf:
                    self._starts.insert(at, time)
                    self.room = np.insert(self.room, at, self.room[at - 1], axis=0)
            if request in self.bookings:
                self._add(self.room, self.bookings[request], 1)
            self.bookings[request] = booking
            self._add(self.room, booking, -1)

    def release(self, request: Request) -> None:
        self._add(self.room, self.bookings.pop(request), 1)

    def without(self, bookings: Iterable[Booking]) -> "Ledger":
        """A ledger to try things on, which has the room of these bookings and lists none."""
        trial = Ledger(self.capacity, is_live=self.is_live)
        trial.room, trial._starts = self.room.copy(), list(self._starts)
        for booking in bookings:
            self._add(trial.room, booking, 1)
        return trial

    def _add(self, room: Floats, booking: Booking, sign: int) -> None:
        arcs, load = booking.usage
        room[slice(*self.slots(booking.request)), arcs] += sign * load
